//go:build linux

package e2e

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// farTeam is the remote team-far, with the real Claude, behind a link that can be broken.
type farTeam struct {
	*rig.Rig
	host  *sshhost.Host
	proxy *sshhost.Proxy
	tmp   string // the host's TMPDIR
}

func newFarTeam(t *testing.T, start func(testing.TB, sshhost.Options) *sshhost.Host, env ...string) *farTeam {
	f := &farTeam{Rig: rig.Real(t), tmp: t.TempDir()}
	f.host = start(t, sshhost.Options{Env: slices.Concat(f.Model.Vars(), env, []string{"TMPDIR=" + f.tmp})})
	t.Cleanup(func() { f.Try("daemon", "stop") }) // before the host goes
	f.Remote("team-far", f.host, rig.Allow("send_message list_teams", "team-*"), rig.M{"grantPermission": "yes"})
	f.proxy = f.Through("team-far", f.host)
	return f
}

func (f *farTeam) cut() {
	f.T.Helper()
	f.proxy.Blackhole()
	f.proxy.Cut()
	testbed.Eventually(f.T, "status to show unattended work", func() bool { return strings.Contains(f.Run("status"), "unattended since") })
}

func (f *farTeam) spools() []string {
	list, _ := filepath.Glob(filepath.Join(f.tmp, "iris.*", "out"))
	return list
}

// written waits until Claude has written some words to its spool.
func (f *farTeam) written(words string) {
	f.T.Helper()
	testbed.Eventually(f.T, "the spool to hold "+words, func() bool {
		return slices.ContainsFunc(f.spools(), func(path string) bool {
			text, _ := os.ReadFile(path)
			return strings.Contains(string(text), words)
		})
	})
}

func (f *farTeam) isClean() {
	f.T.Helper()
	testbed.Eventually(f.T, "the host to be clean", func() bool {
		kept, _ := filepath.Glob(filepath.Join(f.host.Home, ".local/state/iris/unread/*"))
		return len(f.host.Processes())+len(f.spools())+len(kept) == 0
	})
}

// busyboxPath returns a PATH with nothing but busybox's tools, and bash for Claude's commands.
func busyboxPath(t *testing.T) string {
	dir, busybox := t.TempDir(), testbed.Need(t, "busybox")
	for tool := range strings.FieldsSeq("awk cat dd env find grep ls mkdir mkfifo mktemp mv netstat ps readlink realpath rm rmdir sh sleep tail tee tr uname") {
		rig.Must(t, os.Symlink(busybox, filepath.Join(dir, tool)))
	}
	rig.Must(t, os.Symlink(testbed.Need(t, "bash"), filepath.Join(dir, "bash")))
	return "PATH=" + dir
}

func TestTurnSurvivesOutages(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) *farTeam{
		"openssh":              func(t *testing.T) *farTeam { return newFarTeam(t, sshhost.OpenSSH) },
		"dropbear and busybox": func(t *testing.T) *farTeam { return newFarTeam(t, sshhost.Dropbear, busyboxPath(t)) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			surviveOutages(start(t))
		})
	}
}

func surviveOutages(f *farTeam) {
	t := f.T
	rig.Equal(f.Rig, "text in other scripts", f.Tell("far", `:say naïve Ж 日本語 😀 \ $HOME`), `naïve Ж 日本語 😀 \ $HOME`)
	claude := f.Team("far").PID
	outages := []struct {
		name       string
		begin, end func()
	}{
		{"the link", f.cut, f.proxy.Resume},
		{"sshd", f.host.Stop, func() { rig.Must(t, f.host.Restart()) }},
		{"kill -9", f.Crash, func() {}}, // the waiting command starts another
		{"SIGTERM", func() {
			pid := f.PID()
			f.Signal(pid, syscall.SIGTERM)
			testbed.Eventually(t, "the daemon to stop", func() bool { return !rig.Alive(pid) })
		}, func() { f.Run("daemon", "start") }},
		{"restart", func() { f.Run("daemon", "restart") }, func() {}},
	}
	for _, outage := range outages {
		build := newGatedCommand(t)
		told := f.Start("team", "tell", "far", model.Script(build.step(false), model.Call("list_teams", rig.M{})))
		build.pid()
		outage.begin()
		build.finish()
		outage.end()
		if out := <-told; out.Code != 0 || !strings.HasPrefix(out.Stdout, "built\n") || !strings.Contains(out.Stdout, `"totalTeams":1`) {
			t.Fatalf("after an outage of %s: %s", outage.name, out)
		}
		build.pid() // it ran once
	}

	status := f.Team("far")
	rig.Equal(f.Rig, "Claude's process", status.PID, claude)
	rig.Equal(f.Rig, "the tokens spent", status.Usage.OutputTokens, int64(f.Model.Count()*model.OutputTokens))
	for _, entry := range rig.JSON[wire.Report](f.Rig, "team", "report", "far").Entries[1:] {
		rig.Equal(f.Rig, "the steps of a message", entry.MessageCount, 5)
	}
	rig.Equal(f.Rig, "failed logins", len(f.Audit("--event", "auth_failure")), 0)

	build := newGatedCommand(t)
	id := f.Post("far", build.step(false))
	build.pid()
	rig.Contains(t, f.Try("daemon", "stop").Stderr, "interrupts the message that team-far is working on")
	build.isKilled()
	f.isClean()
	f.Ends(id, wire.Interrupted)
}

func TestSecurityRequestsWaitForIris(t *testing.T) {
	t.Parallel()
	f := newFarTeam(t, sshhost.OpenSSH)
	tap := f.Tap()
	f.Local("team-near", rig.M{"claudePath": testbed.Build(t, "./internal/testbed/standin")})
	f.Edit("team-far", rig.M{"claudePath": tap.Path, "grantPermission": "ask", "remoteOptions": rig.M{"serverAliveInterval": 1, "serverAliveCountMax": 5}})

	// An approval that is wanted while iris is away is asked when it is back, and after a crash again.
	file := filepath.Join(t.TempDir(), "note")
	id := f.Post("far", ":hold thinking", model.Call("Write", rig.M{"file_path": file, "content": "written"}))
	f.Reaches("thinking", 1)
	f.cut()
	f.Model.Release("thinking")
	f.written("can_use_tool")
	f.proxy.Resume()
	f.NextApproval()
	f.Crash()
	request := f.NextApproval()
	// The answer goes into a link that is already dead, and is not asked for twice.
	f.proxy.Strand()
	f.Run("approvals", "allow", request.ID)
	rig.Contains(t, f.Ends(id, wire.Done).Response, "created")

	// A message to another team goes on, and is collected instead of being sent again.
	id = f.Post("far", model.Ask("team-near", ":append "+f.Home+"/ran once", ":hold working", ":say from near"))
	f.Reaches("working", 1)
	f.cut()
	f.Model.Release("working")
	f.proxy.Resume()
	rig.Contains(t, f.Ends(id, wire.Done).Response, "from near")
	rig.Equal(f.Rig, "what the other team did", f.ReadFile("ran"), "once\n")

	// The dead link's sshd keeps the door's port. The main agent follows to the new
	// one, and a subagent, which can't, is told so at once.
	id = f.Post("far", subagent(":hold stranded", ":call list_teams {}"), ":then :call list_teams {}")
	f.Reaches("stranded", 1)
	f.written("Async agent launched")
	f.proxy.Strand()
	f.Model.Release("stranded")
	rig.Contains(t, f.Ends(id, wire.Done).Response, `"totalTeams":2`, "a running subagent can")

	// No credential is on the host's disk, and the spool is the account's alone.
	door := tap.Door()
	for _, root := range []string{f.tmp, f.host.Home} {
		rig.Must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() {
				text, _ := os.ReadFile(path)
				rig.Lacks(t, path+string(text), door.Key(), door.Header.Get("X-Iris-Session-Id"))
			}
			return nil
		}))
	}
	info, err := os.Stat(f.spools()[0])
	rig.Must(t, err)
	rig.Equal(f.Rig, "the spool's mode", info.Mode().Perm(), 0o600)
}

func TestHostEndsWhatIsLeftAlone(t *testing.T) {
	t.Parallel()
	f := newFarTeam(t, sshhost.OpenSSH)
	f.Edit("team-far", rig.M{"detachTimeout": "10s"})

	// The reply is finished in time. The server that the turn started is not.
	server := newGatedCommand(t)
	id := f.Post("far", server.step(true), ":hold thinking", ":say finished in time")
	f.Reaches("thinking", 1)
	f.cut()
	f.Model.Release("thinking")
	server.isKilled()
	testbed.Eventually(t, "the host to tidy up", func() bool { return len(f.host.Processes())+len(f.spools()) == 0 })

	f.proxy.Resume()
	rig.Contains(t, f.Ends(id, wire.Done).Response, "finished in time")
	rig.Contains(t, followUps(f.Rig, id)[0].Notice, "away for too long")
	f.isClean()
	f.Edit("team-far", rig.M{"detachTimeout": nil})
	rig.Contains(t, f.Tell("far", ":recall"), "finished in time")
}
