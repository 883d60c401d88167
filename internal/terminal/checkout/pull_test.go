package checkout

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestPull(t *testing.T) {
	t.Parallel()
	testbed.EachShell(t, func(t *testing.T, program string, flags []string) {
		t.Parallel()
		w := newWorld(t)
		w.shell = append([]string{program}, flags...)
		w.sh("job", `echo c >c; save "$(printf 'add \033[2Jc')"; git tag v1
			echo staged >>a; git add a; rm b; echo n >"$(printf 'new\n"é" file')"; echo secret >.env`)
		w.sh("desk", "echo mine >>sub/s; echo mine >untracked")
		desk, job := w.checkoutOf("desk"), w.checkoutOf("job")

		p := w.pull()
		if p.Branch != jobBranch || !p.Moved || p.CommitCount != 2 || p.FileCount != 4 || p.Commits[1].Subject != `add \x1b[2Jc` || len(p.LeftOut)+len(p.Notes) > 0 {
			t.Fatalf("%+v", p)
		}
		w.want("desk", "git rev-parse "+jobBranch+"^", w.sh("job", "git rev-parse HEAD"))
		w.want("desk", "git show --format=%s --name-status "+jobBranch, "iris: uncommitted work\n\nM\ta\nD\tb\nA\t"+`"new\n\"\303\251\" file"`)
		w.want("desk", "git for-each-ref --format='%(refname)' refs/heads refs/tags; git fsck --strict; ls .git | grep -c FETCH_HEAD || :", "refs/heads/"+jobBranch+"\nrefs/heads/main\n0")
		if w.checkoutOf("desk") != desk || w.checkoutOf("job") != job {
			t.Fatal("a checkout has changed")
		}
		before := w.gitFolderOf("desk")
		if again := w.pull(); again.Moved || again.Uncommitted != p.Uncommitted || w.gitFolderOf("desk") != before {
			t.Fatalf("a second pull: %+v", again)
		}
		w.want(".", "ls -A tmp", "")
	})
}

func TestPullFollowsRewrittenHistory(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh("main", "echo m >m; save upstream")
	w.sh("job", "head -c 300000 /dev/urandom >big")
	w.pull()
	for _, step := range []string{"echo 1 >c", "save one", "echo 2 >c; git commit -qa --amend -m two", "git rebase -q main", "git reset -q --hard HEAD^"} {
		w.sh("job", step)
		if p := w.pull(); p.Branch != jobBranch || !p.Moved || p.Bytes > 5000 {
			t.Fatalf("after %s: %+v", step, p)
		}
		w.want("desk", "git rev-parse "+jobBranch+"^{tree}", w.sh("job", "export GIT_INDEX_FILE=../all; git add -A; git write-tree"))
	}
}

func TestPullLeavesTheUsersBranch(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ step, why string }{
		"checked out":           {"git switch -q " + jobBranch, "is checked out"},
		"in another worktree":   {"git worktree add -q ../other " + jobBranch, "is checked out"},
		"being rebased":         {"git worktree add -q ../other " + jobBranch + "; cd ../other; git rebase -x false main || :", "is being rebased"},
		"committed on":          {"git switch -q " + jobBranch + "; echo u >u; save mine; git switch -q main", "has commits of yours"},
		"with no reflog":        {"git reflog expire --expire=now --all", "has commits of yours"},
		"a link to another one": {"git symbolic-ref refs/heads/" + jobBranch + " refs/heads/main", "has commits of yours"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			w.sh("job", "echo 1 >c")
			w.pull()
			w.sh("desk", c.step)
			before := w.sh("desk", "git rev-parse "+jobBranch)
			for _, step := range []string{"echo 2 >c", "echo 3 >c"} {
				w.sh("job", step)
				p := w.pull()
				wantParts(t, strings.Join(p.Notes, ""), jobBranch+" "+c.why)
				w.want("desk", "git rev-parse "+jobBranch+" "+jobBranch+"+2", before+"\n"+p.Uncommitted)
			}
		})
	}
}

func TestPullKeepsAPushedCommitThatTheHostDrops(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.pull()
	w.sh("desk", "git switch -q "+jobBranch+"; echo u >u; save mine")
	w.push()
	w.sh("desk", "git switch -q main")
	w.sh("job", "echo c >c; save theirs")
	if p := w.pull(); p.Branch != jobBranch || p.CommitCount != 1 {
		t.Fatalf("%+v", p)
	}
	w.sh("job", "git reset -q --hard HEAD~2; echo d >d; save other")
	if p := w.pull(); p.Branch != jobBranch+"+2" {
		t.Fatalf("%+v", p)
	}
	w.want("desk", "git log --format=%s "+jobBranch, "theirs\nmine\nfirst")
}

func TestBranchNames(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	for _, c := range []struct{ team, job, first, want string }{
		{"build", "", "", "iris/build/+team"},
		{"build", "fix", "", "iris/build/fix"},
		{".my team..x:é", "v1.2.lock", "", "iris/%2emy%20team%2e.x%3a%c3%a9/v1.2%2elock"},
		{"web", "fix", "git branch iris/web", "iris+web+fix"},
		{"db", "fix", "git branch iris/db/fix/mine", "iris+db+fix"},
	} {
		w.team, w.job = c.team, c.job
		w.sh("desk", c.first)
		if p := w.pull(); p.Branch != c.want {
			t.Errorf("%s/%s went to %s", c.team, c.job, p.Branch)
		}
	}
}

func TestPullNamesWhatItLeavesOut(t *testing.T) {
	t.Parallel()
	const submodule = "git submodule -q add ../desk lib; save lib; "
	for name, c := range map[string]struct{ step, leftOut, note string }{
		"a clean submodule":    {submodule, "", ""},
		"a changed submodule":  {submodule + "echo x >lib/x", "work in the submodule lib", ""},
		"a submodule's commit": {submodule + "(cd lib; echo x >x; save x); save bump", "work in the submodule lib", ""},
		"a nested repository":  {"git init -q 'in ner'; echo x >'in ner/x'", "the nested repository in ner", ""},
		"another branch":       {"echo c >c; save c; git switch -qc side main", "commits on the branch iris/fix, which is not checked out", "has side checked out"},
		"a detached HEAD":      {"git switch -q --detach; echo c >c; save c", "", "has a detached HEAD checked out"},
		"conflicts":            {"echo 1 >b; save one; (cd ../main; echo 2 >b; save two); git merge main || :", "", "a merge is under way"},
		"LFS":                  {"git lfs install --local; git lfs track '*.bin'; echo x >x.bin; save x", "the Git LFS content of x.bin", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if name == "LFS" {
				testbed.Need(t, "git-lfs")
			}
			w := newWorld(t)
			w.sh("job", c.step)
			for range 2 {
				p := w.pull()
				if strings.Join(p.LeftOut, "; ") != c.leftOut {
					t.Fatalf("left out: %q", p.LeftOut)
				}
				wantParts(t, strings.Join(p.Notes, ""), c.note)
				w.want("job", "git rev-parse HEAD", p.Head)
			}
		})
	}
}

func TestPullOfATeamInASubfolder(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.ownFolder("main/sub")
	w.sh("main", "echo x >sub/x; echo private >outside")
	p := w.pull()
	wantParts(t, strings.Join(p.LeftOut, ""), "outside the team's folder")
	w.want("desk", "git diff --name-only main "+p.Branch, "sub/x")

	w.sh("main", "mkdir out.log ../bare")
	w.ownFolder("main/out.log")
	w.pullFails("is ignored by the git repository around it")
	w.ownFolder("bare")
	w.pullFails("not in a git repository")
	w.sh("bare", "git init -q")
	w.pullFails("has no commit yet")
}

func TestPullIntoOtherRepositories(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	_, err := Open(t.Context(), filepath.Join(w.root, "tmp"))
	wantError(t, err, "is not in a git checkout")
	w.sh("job", "echo more >>a; save more; echo c >c")
	w.sh(".", "rm -rf desk; git init -q desk; cd desk; echo x >x; save unrelated")
	w.pullFails("shares no history")
	w.sh(".", "rm -rf desk; git init -q --object-format=sha256 desk")
	w.pullFails("by sha1, and this one by sha256")

	w.sh("main", "git config uploadpack.allowFilter true")
	for _, clone := range []string{"git init -q", `git clone -q --depth 1 "file://$PWD/main"`, `git clone -q --no-checkout --single-branch --filter=blob:none "file://$PWD/main"`} {
		w.sh(".", "rm -rf desk; "+clone+" desk")
		w.pull()
		w.want("desk", "git show "+jobBranch+":a | tail -n 1; git fsck --no-dangling", "more")
	}
	w.sh(".", `(cd main; echo m >m; save newer); rm -rf desk; git clone -q --depth 1 "file://$PWD/main" desk`)
	w.pullFails("git fetch --unshallow")
}

func TestPullFromAShallowOrPartialHost(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh("main", "git config uploadpack.allowFilter true; echo 2 >b; save two")
	w.sh(".", `git clone -q --depth 1 "file://$PWD/main" shallow; git clone -q --filter=blob:none "file://$PWD/main" partial; echo c | tee shallow/c >partial/c`)
	w.ownFolder("shallow")
	w.pullFails("the host's clone is shallow")
	w.sh("desk", "git pull -q")
	for _, host := range []string{"shallow", "partial"} {
		w.ownFolder(host)
		w.sh("desk", "git reset -q --hard origin/main; git merge -q "+w.pull().Branch+"; echo u >>a; save mine")
		w.push()
		w.want(host, "git status --porcelain; tail -n 1 a", "u")
	}
	w.want("desk", "git rev-parse --is-shallow-repository", "false")
}

func TestLongHistoriesAreNotSentAgain(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	many := func(branch string) string {
		return `{ echo "reset refs/heads/` + branch + `"; echo "from $(git rev-parse HEAD)"; for i in $(seq 600); do
			printf 'commit refs/heads/` + branch + `\ncommitter n <n@example.com> %d +0000\ndata 0\n' $((2000000000 + i)); done; } | git fast-import --quiet; `
	}
	w.sh("job", "head -c 500000 /dev/urandom >big; save big")
	w.pull()
	w.sh("job", many("iris/fix"))
	w.sh("desk", "git merge -q "+jobBranch+"; git branch -qD "+jobBranch)
	if p := w.pull(); p.CommitCount != 600 || len(p.Commits) != maxShown || p.Bytes > 200000 {
		t.Fatalf("%d commits, %d bytes", p.CommitCount, p.Bytes)
	}
	w.sh("desk", "git merge -q "+jobBranch+"; "+many("main"))
	if p := w.push(); p.CommitCount != 600 || p.Bytes > 200000 {
		t.Fatalf("%d commits, %d bytes", p.CommitCount, p.Bytes)
	}
}

// It can't run beside the others, since it sets variables.
func TestPullIgnoresTheUsersSettings(t *testing.T) {
	w := newWorld(t)
	w.sh("job", "echo c >c; save c; git tag -m v1 v1")
	w.sh("desk", `git config fetch.prune true; git config remote.origin.tagOpt --tags; git config submodule.recurse true; git config push.followTags true
		git config i18n.commitEncoding latin1; git config commit.gpgSign true; git config core.logAllRefUpdates false; git tag -m mine mine
		for hook in reference-transaction pre-push post-index-change; do printf '#!/bin/sh\nexit 1\n' >.git/hooks/$hook; chmod +x .git/hooks/$hook; done`)
	for _, name := range []string{"GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_NAMESPACE", "GIT_COMMON_DIR"} {
		t.Setenv(name, filepath.Join(w.root, "tmp"))
	}
	for _, step := range []string{"echo 1 >d", "echo 2 >d"} {
		w.sh("job", step)
		if p := w.pull(); p.Branch != jobBranch {
			t.Fatalf("%+v", p)
		}
	}
	w.want("desk", "git tag; git show "+jobBranch+":d; ls -A ../tmp", "mine\n2")
}

func TestPullKeepsAnEarlierJobsWork(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	pullAs := func(source, step string) *Pulled {
		w.source = source
		w.sh("job", step)
		return w.pull()
	}
	const anew = "git reset -q --hard main; "
	first := pullAs("first", "echo 1 >c; save one")
	pullAs("second", "echo 2 >c; save 'on top'")
	for _, step := range []string{anew + "echo 3 >c; save other", "git commit -q --amend -m reworded"} {
		p := pullAs("second", step)
		wantParts(t, strings.Join(p.Notes, ""), "unmerged work from an earlier job")
		w.want("desk", "git rev-parse "+jobBranch+"^ "+jobBranch+"+2", first.Head+"\n"+p.Head)
	}
	w.sh("desk", "git merge -q "+jobBranch)
	if p := pullAs("third", anew+"echo 4 >d; save third"); p.Branch != jobBranch {
		t.Fatalf("%+v", p)
	}
}
