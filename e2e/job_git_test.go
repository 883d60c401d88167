package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/terminal/checkout"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

// internal/terminal/checkout tests what git does. These test the way there, through the daemon and SSH.

func TestCommitsTravelBothWays(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.SSH(sshhost.Options{})
	dir := r.Remote("build", host)
	r.Git(dir, "git init -q -b main; seq 30 >a; save first")
	r.Git(r.Home, "git clone -q '"+dir+"' desk")
	desk := filepath.Join(r.Home, "desk")
	iris := func(args ...string) string {
		t.Helper()
		out := r.TryIn(desk, args...)
		if out.Code != 0 {
			t.Fatalf("iris %q: %s", args, out)
		}
		return out.Stdout + out.Stderr
	}
	rig.Contains(t, r.Fail("job", "pull", "build"), "is not in a git checkout")
	rig.Contains(t, iris("job", "pull", "build"), "no commit that is new to you", "iris/build/+team")

	r.Git(desk, "echo u >u; save unpushed; echo draft >draft")
	rig.Contains(t, iris("job", "new", "build/fix", "--from", "."), "desk: 1 commit, 0 changed files and 1 untracked file")
	job := dir + ".jobs/fix"
	r.Git(desk, "save 'the same work'")
	rig.Contains(t, iris("job", "push", "build/fix"), "pushed 1 commit to build/fix", "the same work", "A draft")
	rig.Contains(t, r.TryIn(desk, "job", "pull", "build/fxi").Stderr, `did you mean "build/fix"`)

	r.Git(job, "echo c >c; save 'fix the retry'; echo more >>a; git init -q nested; echo n >nested/n")
	rig.Contains(t, iris("job", "pull", "build/fix"), "pulled 2 commits from build/fix to the branch iris/build/fix",
		"fix the retry", "iris: uncommitted work", "git merge iris/build/fix", "left out: the nested repository nested")
	rig.Contains(t, r.Fail("job", "remove", "build/fix"), "nested")
	rig.Must(t, os.RemoveAll(filepath.Join(job, "nested")))
	var pulled checkout.Pulled
	rig.Must(t, json.Unmarshal([]byte(iris("job", "pull", "build/fix", "--json")), &pulled))
	rig.Equal(r, "moved", pulled.Moved, false)
	rig.Equal(r, "the team's status", r.Team("build").Status, "asleep")

	r.Git(desk, "git merge -q iris/build/fix; echo mine >>a; save mine")
	working := r.Start("tell", "build/fix", ":hold turn")
	testbed.Eventually(t, "the job's turn", func() bool { return strings.Contains(r.Run("team", "status", "build/fix"), "busy") })
	rig.Contains(t, r.TryIn(desk, "job", "push", "build/fix").Stderr, "build/fix is at work")
	rig.Contains(t, iris("job", "pull", "build/fix"), "nothing new")
	r.Model.Release("turn")
	<-working
	iris("job", "push", "build/fix")
	rig.Equal(r, "the job's files", r.Git(job, "git status --porcelain; tail -n 2 a"), "more\nmine")
	r.Run("job", "remove", "build/fix")

	rig.Contains(t, r.Run("audit-query", "--json", "--limit", "0"), `"git_pull"`, `"git_push"`, `"git_from"`,
		"job=fix head="+pulled.Head+" uncommitted="+pulled.Uncommitted, "job=fix head="+pulled.Head+" commit="+r.Git(desk, "git rev-parse HEAD"))

	r.Git(r.Home, "git init -q other; cd other; echo x >x; save other")
	rig.Contains(t, r.Fail("job", "new", "build/other", "--from", "other"), "shares no history", "1 commit", "--yes")
	r.Run("job", "new", "build/other", "--from", "other", "--yes")
}

func TestGitRunsInClaudesEnvironment(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	bin := r.Mkdir("filters")
	rig.Must(t, os.WriteFile(filepath.Join(bin, "rot"), []byte("#!/bin/sh\nexec tr a-z \"$KEY\"\n"), 0o755))
	dir := r.Local("build", rig.M{"env": rig.M{"PATH": bin + ":$PATH", "KEY": "n-za-m"}, "jobSetup": "echo lock >>a"})
	r.Git(dir, `git init -q -b main; echo a >a; echo 'secret filter=e' >.gitattributes; save first
		git config filter.e.clean rot; git config filter.e.smudge rot; echo abc >secret`)
	r.Git(r.Home, "git clone -q '"+dir+"' desk")
	desk := filepath.Join(r.Home, "desk")
	rig.Contains(t, r.TryIn(desk, "job", "pull", "build").String(), "exit 0")
	rig.Equal(r, "what was pulled", r.Git(desk, "git show iris/build/+team:secret"), "nop")

	r.Run("job", "new", "build/fix")
	r.Git(desk, "echo opq >secret; save secret")
	rig.Contains(t, r.TryIn(desk, "job", "push", "build/fix").String(), "and its files have followed")
	rig.Equal(r, "what was pushed", r.Git(dir+".jobs/fix", "cat secret"), "bcd")
	r.Run("job", "remove", "build/fix") // what jobSetup changed is still no work

	r.Run("job", "new", "build/fix")
	r.Git(dir+".jobs/fix", "echo c >c; git init -q nested")
	rig.Contains(t, r.TryIn(desk, "job", "pull", "build/fix").Stderr, "left out")
	r.Git(dir+".jobs/fix", "rm -rf nested")
	r.Run("job", "remove", "build/fix") // the rest of that pull counts

	r.Run("job", "new", "build/fix")
	rig.Contains(t, r.TryIn(desk, "job", "pull", "build/fix").String(), "iris/build/fix+2", "from an earlier job")
}

// misbehavingGit is a host's git that runs the file ~/packing in place of "git pack-objects".
const misbehavingGit = `#!/bin/sh
case "$*" in *pack-objects*) . "$HOME/packing"; exit ;; esac
PATH=${PATH#*:} exec git "$@"
`

// endlessPack announces a million objects, and sends the same one for ever.
const endlessPack = `printf 'PACK\0\0\0\2\0\20\0\0'; while cat "$HOME/object"; do :; done`

func TestAPullFromAHostThatMisbehaves(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	bin, err := os.MkdirTemp("", "bin")
	rig.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(bin) })
	rig.Must(t, os.Chmod(bin, 0o755))
	rig.Must(t, os.WriteFile(filepath.Join(bin, "git"), []byte(misbehavingGit), 0o755))
	host := r.SSH(sshhost.Options{Env: []string{"PATH=" + bin + ":" + os.Getenv("PATH")}})
	dir := r.Remote("build", host)
	link := r.Through("build", host)
	r.Git(dir, "git init -q; echo a >a; save first")
	r.Git(r.Home, "git clone -q '"+dir+"' desk")
	r.Git(dir, `head -c 100000 /dev/urandom >b; save second
		git rev-parse HEAD:b | git pack-objects -q --stdout >../pack; tail -c +13 ../pack | head -c $(($(wc -c <../pack) - 32)) >../object`)
	desk := filepath.Join(r.Home, "desk")
	before := r.Git(desk, "find .git | sort")
	refused := func(out rig.Output, parts ...string) {
		t.Helper()
		rig.Contains(t, out.String(), append(parts, "exit 1")...)
		rig.Lacks(t, out.String(), "\x1b")
		rig.Equal(r, "the git folder", r.Git(desk, "find .git | sort"), before)
	}
	pull := func(packing string) <-chan rig.Output {
		rig.Must(t, host.WriteFile("packing", packing))
		done := make(chan rig.Output, 1)
		go func() { done <- r.TryIn(desk, "job", "pull", "build") }()
		return done
	}
	// halfway starts a pull that stands still in its pack.
	halfway := func() <-chan rig.Output {
		done := pull(`head -c 50000 "$HOME/pack"; while [ -d "$HOME" ] && sleep 1; do printf x || exit; done`)
		testbed.Eventually(t, "a part of the pack", func() bool {
			parts, _ := filepath.Glob(filepath.Join(desk, ".git/objects/tmp_*/pack/tmp_*"))
			return len(parts) > 0
		})
		return done
	}

	r.Settings(rig.M{"limits": rig.M{"pullBytes": 2 << 20}})
	refused(<-pull(endlessPack), "more than 2 MB, which is settings.limits.pullBytes")
	refused(<-pull(`tr a b <"$HOME/pack"`), "did not accept")
	refused(<-pull(`printf '\033[2Jno room' >&2; false`), "no room")

	cut := halfway()
	link.Cut()
	refused(<-cut, "the connection was lost")

	withdrawn := halfway()
	r.Run("revoke-key", "build")
	refused(<-withdrawn, "has withdrawn the access of build")
	refused(<-pull(""), "revoked")
	refused(r.TryIn(desk, "job", "push", "build"), "revoked")
	r.Run("rotate-key", "build")

	r.Settings(rig.M{"responseTimeout": "2s"})
	refused(<-halfway(), "stalled")
	for _, e := range r.Audit("--tool", "stream") {
		if e.Event == "operator_call" && e.Result == "success" {
			t.Errorf("a failed stream is on record as %+v", e)
		}
	}
}
