package checkout

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestPullCommitPushPull(t *testing.T) {
	t.Parallel()
	roundTrip := func(t *testing.T, w *world) {
		w.sh("job", `echo c >c; save c; echo theirs >>a; rm b; echo n >'new "é" file'; echo 1 >draft`)
		w.pull()
		w.sh("desk", "git switch -q "+jobBranch+"; echo mine >>a; echo u >u; save mine")
		w.sh("job", "echo 2 >>draft; echo later >later; echo staged >>sub/s; git add sub/s")
		if p := w.push(); p.CommitCount != 2 || p.Branch != "iris/fix" {
			t.Fatalf("%+v", p)
		}
		w.want("job", "git status --porcelain; tail -n 2 a; cat draft u", " M draft\nM  sub/s\n?? later\ntheirs\nmine\n1\n2\nu")
		if p := w.push(); p.From != p.To {
			t.Fatalf("%+v", p)
		}
		w.sh("desk", "git merge -q --ff-only "+w.pull().Branch)
		w.push()
		w.want("job", "git status --porcelain; git fsck --no-dangling; ls -A ../tmp", "")
		if p := w.pull(); p.Moved || !p.Merged || p.Branch != jobBranch {
			t.Fatalf("%+v", p)
		}
	}
	testbed.EachShell(t, func(t *testing.T, program string, flags []string) {
		t.Parallel()
		w := newWorld(t)
		w.shell = append([]string{program}, flags...)
		roundTrip(t, w)
	})
	t.Run("SHA-256", func(t *testing.T) {
		t.Parallel()
		roundTrip(t, newWorld(t, "--object-format=sha256"))
	})
}

func TestPushLosesNothing(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ host, desk, want string }{
		"a commit of the host's":   {"echo c >c; save c", "echo u >u", "only moves forward"},
		"a change on both sides":   {"echo theirs >>a", "echo mine >>a", "has uncommitted work: a"},
		"a file that is deleted":   {"echo theirs >>a", "rm a", "has uncommitted work: a"},
		"an untracked file":        {"echo theirs >'n w'", "echo mine >'n w'", "has uncommitted work: n w"},
		"an untracked folder":      {"mkdir n; echo theirs >n/x", "echo mine >n", "has uncommitted work: n/x"},
		"a file for a folder":      {"echo theirs >n", "mkdir n; echo mine >n/x", "has uncommitted work: n"},
		"an ignored file":          {"echo theirs >.env", "echo mine >.env; git add -f .env", "outside git: .env"},
		"an ignored folder":        {"mkdir n; echo theirs >n/x.log", "echo mine >n", "outside git: n/x.log"},
		"a nested repository":      {"git init -q sub/n; (cd sub/n; echo x >x; save x)", "rm -r sub; echo mine >sub", "nothing was pushed"},
		"ignored, in a folder":     {"echo theirs >sub/x.log", "rm -r sub; echo mine >sub", "outside git: sub/x.log"},
		"a merge":                  {"git switch -qc side; echo c >c; save c; git switch -q -; git merge --no-ff --no-commit side", "echo u >u", "a merge is under way"},
		"another command's lock":   {`: >"$(git rev-parse --git-path index.lock)"`, "echo u >u", "has locked the index"},
		"a change that is staged":  {"echo theirs >>a; git add a; git show HEAD:a >a", "echo mine >>a", "only in its index"},
		"staged, then as pushed":   {"echo staged >b; git add b; echo disk >b", "echo disk >b", "b, of which build/fix has a version that is only in its index"},
		"staged, in a folder":      {"mkdir n; echo x >n/x; git add n; rm -r n", "echo mine >n", "n/x, of which"},
		"an assume-unchanged file": {"git update-index --assume-unchanged b; echo local >b", "rm b", "change b, which build/fix has edited and marked"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			w.sh("job", c.host)
			w.sh("desk", c.desk+"; save mine")
			locks := w.sh("main", "find .git -name '*.lock'")
			w.pushFails(c.want)
			w.want("main", "find .git -name '*.lock' -o -name 'tmp_*'", locks)
		})
	}
}

func TestPushReplacesFilesAndFolders(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh("desk", "rm -r sub b; echo file >sub; mkdir b; echo x >b/x; chmod +x a; ln -s a link; save mine")
	w.push()
	w.want("job", "git status --porcelain; cat sub b/x; test -x a; readlink link", "file\nx\na")
}

func TestPushPointsToTheJobsBranch(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh("job", "echo c >c; save c")
	w.pull()
	w.pushFails("git merge " + jobBranch)
	w.sh("desk", "git switch -q "+jobBranch+"; echo u >u; save mine; git switch -q main")
	w.pushFails("iris job push build/fix " + jobBranch)
	_, err := w.open("desk").Push(w.dial, jobBranch)
	testbed.Must(t, err)
	w.want("job", "cat u", "u")
	_, err = w.open("desk").Push(w.dial, "--all")
	wantError(t, err, `no commit "--all"`)
}

func TestPushToATeamInASubfolder(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.ownFolder("main/sub")
	w.sh("main", "echo theirs >>b; echo theirs >n")
	w.sh("desk", "echo mine >n; save n")
	w.pushFails("outside git: n")
	w.sh("desk", "git reset -q --hard HEAD^; echo mine >>a; echo mine >>sub/s; save mine")
	w.push()
	w.want("main", "git status --porcelain; tail -qn 1 a sub/s", " M b\n?? n\nmine\nmine")
}

func TestPushToASparseCheckout(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh("job", "git sparse-checkout set other")
	w.sh("desk", "echo mine >>a; echo mine >>sub/s; echo n >sub/n; save mine")
	w.push()
	w.want("job", "git status --porcelain; ls", "a\nb")
	if p := w.pull(); p.Uncommitted != "" {
		t.Fatalf("%+v", p)
	}

	// A change outside the cone is work, on either side.
	w.sh("job", "mkdir sub; echo changed >sub/s")
	w.sh("desk", "git sparse-checkout set other; mkdir sub; echo changed >sub/s")
	p := w.pull()
	w.want("desk", "git diff --name-status HEAD "+p.Branch, "M\tsub/s")
	if sent := w.sendCheckout(); sent.Changes != p.Uncommitted {
		t.Fatalf("%+v", sent)
	}
}

func TestPushOfLFSFiles(t *testing.T) {
	t.Parallel()
	testbed.Need(t, "git-lfs")
	w := newWorld(t)
	w.sh("job", "git lfs install --local")
	w.sh("desk", "git lfs install --local; git lfs track '*.bin'; echo x >x.bin; save x")
	wantParts(t, strings.Join(w.push().LeftOut, ""), "the Git LFS content of x.bin")
	w.want("job", "git status --porcelain; cut -c 1-7 x.bin | head -n 1", "version")

	// The desktop's remote has this one, so only the host can tell. It has the content of the other.
	w.sh("job", "echo had | git lfs clean; echo y >y.bin")
	w.sh("desk", "git merge -q "+w.pull().Branch+`; echo q >'q"%s\.bin'; echo had >had.bin; save q; git update-ref refs/remotes/origin/feature HEAD`)
	wantList(t, w.push().NotFollowed, `"q\"%s\\.bin" is only a Git LFS pointer there, since the host could not get its content`)

	w.sh("desk", "echo z >z.bin")
	w.folder.FromChanges = w.sendCheckout().Changes
	w.sh("job", "git show "+w.folder.FromChanges+":z.bin >z.bin")
	wantList(t, w.pull().LeftOut, "the Git LFS content of y.bin")
}

func TestPushFromAnotherRepository(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh(".", "rm -rf desk; git init -q desk; cd desk; echo x >x; save unrelated")
	w.pushFails("shares no history")
}
