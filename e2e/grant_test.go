//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
)

// notes is a file to which commands that need approval add a word each.
type notes string

func newNotes(t *testing.T) notes { return notes(filepath.Join(t.TempDir(), "notes")) }

func (n notes) add(word any) string {
	return model.Call("Bash", rig.M{"command": fmt.Sprintf("echo %v >>%s", word, n)})
}

func (n notes) read() string {
	text, _ := os.ReadFile(string(n))
	return strings.Join(strings.Fields(string(text)), " ")
}

// hostDecisions returns the audit log's entries for what hosts have decided.
func hostDecisions(r *rig.Rig) []audit.Entry {
	return slices.DeleteFunc(r.Audit("--event", "approval"), func(e audit.Entry) bool { return !strings.Contains(e.Detail, "its host decided") })
}

// leaveAt cuts the link while the model waits at a hold, and then lets it go on.
func (f *farTeam) leaveAt(hold string) {
	f.T.Helper()
	f.Reaches(hold, 1)
	f.cut()
	f.Model.Release(hold)
}

func TestGrantedWorkFinishesWhileIrisIsAway(t *testing.T) {
	t.Parallel()
	f, n := newFarTeam(t, sshhost.OpenSSH), newNotes(t)
	id := f.Post("far", n.add(1), ":hold lid", n.add(2), n.add(3), n.add(4), n.add(5), n.add(6), ":hold back")
	f.leaveAt("lid")
	rig.Contains(t, f.Run("status"), "working unattended since")
	f.Reaches("back", 1)
	rig.Equal(f.Rig, "what ran", n.read(), "1 2 3 4 5 6")

	// iris reads of those decisions, can't store how far it has read, and crashes.
	release := f.HoldWriteLock("iris.db")
	f.proxy.Resume()
	testbed.Eventually(t, "the host's decisions to be recorded", func() bool { return len(hostDecisions(f.Rig)) >= 5 })
	f.Crash()
	release()
	f.Model.Release("back")
	f.Ends(id, wire.Done)
	rig.Equal(f.Rig, "the records", len(f.Audit("--event", "approval")), 6)
}

func TestSecurityAGrantIsTakenBack(t *testing.T) {
	t.Parallel()
	f, n := newFarTeam(t, sshhost.OpenSSH), newNotes(t)
	id := f.Post("far", n.add("granted"), ":hold away", n.add("asked"), ":hold no", n.add("refused"), ":hold yes", n.add("again"), ":hold end")

	// While iris is away.
	f.Reaches("away", 1)
	f.cut()
	f.Edit("team-far", rig.M{"grantPermission": "ask"})
	rig.Contains(t, f.Run("status"), "still allows every permission request")
	f.proxy.Resume()
	f.Becomes("far", "awake")
	f.leaveAt("away")
	status := f.Run("status")
	rig.Contains(t, status, "will stop at its first approval", "set its grantPermission to yes")
	rig.Contains(t, f.Fail("team", "result", id, "--timeout", "1ms"), "will stop at its first approval", "set its grantPermission to yes")
	rig.Lacks(t, status, "working unattended", "still allows")
	f.written(`"input":{"command":"echo asked`)
	f.proxy.Resume()
	request := f.NextApproval()
	f.Edit("team-far", rig.M{"grantPermission": "no"})
	f.Run("approvals", "allow", request.ID)

	// While it is attached.
	f.leaveAt("no")
	f.Reaches("yes", 1)
	f.Edit("team-far", rig.M{"grantPermission": "yes"})
	f.proxy.Resume()
	f.Becomes("far", "awake")
	f.leaveAt("yes")
	f.Reaches("end", 1)
	f.Model.Release("end")
	f.proxy.Resume()
	rig.Contains(t, f.Ends(id, wire.Done).Response, "set to refuse every permission request")
	rig.Equal(f.Rig, "what ran", n.read(), "granted asked again")
	var results []audit.Result
	for _, e := range f.Audit("--event", "approval") {
		results = append(results, e.Result)
	}
	rig.Equal(f.Rig, "the records", fmt.Sprint(results), "[success success failure success]")
}

func TestAHostThatRefusesLetsClaudeReadItsInbox(t *testing.T) {
	t.Parallel()
	f := newFarTeam(t, sshhost.OpenSSH)
	f.Edit("team-far", rig.M{"grantPermission": "no"})
	f.Run("tell", "far", "keep this", "--file", f.WriteFile("trace.log", "it broke"))
	id := f.Post("far", ":hold lid", readStep(inboxFiles(f.host.Home, "trace.log")[0]), ":hold back")
	f.leaveAt("lid")
	f.Reaches("back", 1)
	f.Model.Release("back")
	f.proxy.Resume()
	rig.Contains(t, f.Ends(id, wire.Done).Response, "it broke")
}

func TestSecurityNoHostAllowsWhatAnAttachedIrisCannotRecord(t *testing.T) {
	t.Parallel()
	f, n := newFarTeam(t, sshhost.OpenSSH), newNotes(t)
	id := f.Post("far", ":hold locked", n.add(1), n.add(2), ":hold unlocked")
	f.Reaches("locked", 1)
	release := f.HoldWriteLock("audit.db")
	f.Model.Release("locked")
	f.Reaches("unlocked", 1)
	release()
	f.Model.Release("unlocked")
	testbed.Eventually(t, "the audit log to recover", func() bool { return f.Try("team", "result", id).Code == 0 })
	rig.Contains(t, f.Ends(id, wire.Done).Response, "the audit log cannot be written")
	// On a slow machine the host may answer the first before iris finds the log locked.
	rig.Lacks(t, n.read(), "2")
	testbed.Eventually(t, "all that ran to be recorded", func() bool { return len(hostDecisions(f.Rig)) == len(n.read()) })
}

func TestAsyncTellWarnsOfApprovals(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-asks", rig.M{"grantPermission": "ask"})
	r.Local("team-granted", rig.M{"grantPermission": "yes"})
	r.Local("team-unasked", rig.M{"grantPermission": "ask", "permissionMode": "dontAsk"})
	for name, warns := range map[string]bool{"asks": true, "granted": false, "unasked": false} {
		screen, _ := r.Terminal("tell", "--async", name, "hello").Wait()
		rig.Equal(r, "whether "+name+" warns", strings.Contains(screen, "will stop at its first approval"), warns)
		rig.Equal(r, "whether "+name+" says what to do", strings.Contains(screen, "grantPermission to yes"), warns)
	}
	rig.Equal(r, "what a script is told", r.Try("tell", "--async", "asks", "hello").Stderr, "")
}
