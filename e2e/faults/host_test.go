//go:build linux

package faults

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
)

// farHost is withRemote, behind a link that can be broken.
type farHost struct {
	*desktop
	host  *sshhost.Host
	proxy *sshhost.Proxy
	turns int
}

func newFarHost(t *testing.T, env ...string) *farHost {
	d, host := withRemote(t, env...)
	return &farHost{desktop: d, host: host, proxy: d.Through("team-far", host)}
}

// turn is a message that team-far has begun, and that waits for release.
type turn struct {
	id      string
	claude  int
	release func()
}

func (f *farHost) begin(then ...string) turn {
	f.T.Helper()
	f.turns++
	name, claude := fmt.Sprint("turn", f.turns), f.pidOf("team-far")
	id := f.post("team-far", append([]string{":hold " + name, ":say finished"}, then...)...)
	f.Reaches(name, 1)
	return turn{id, claude, func() { f.Model.Release(name) }}
}

// whileAway does something while the link is down.
func (f *farHost) whileAway(do func()) {
	f.T.Helper()
	f.proxy.Blackhole()
	f.proxy.Cut()
	testbed.Eventually(f.T, "the outage to be noticed", func() bool { return f.warns("team_offline") })
	do()
	f.proxy.Resume()
}

// file returns a file in the folder of the one Claude on the host.
func (f *farHost) file(name string) string {
	f.T.Helper()
	spools, _ := filepath.Glob(filepath.Join(f.Home, "tmp", "iris.*", "out"))
	if len(spools) != 1 {
		f.T.Fatalf("want one spool, got %q", spools)
	}
	return filepath.Join(filepath.Dir(spools[0]), name)
}

func (f *farHost) killEverything() {
	testbed.Eventually(f.T, "the host's processes to end", func() bool {
		pids := f.host.Processes()
		for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL} { // so that none gets to tidy up
			for _, pid := range pids {
				_ = syscall.Kill(pid, signal)
			}
		}
		return len(pids) == 0
	})
}

// isInterrupted requires a true status, the end of the process, and a working conversation.
func (f *farHost) isInterrupted(t turn, cause string) {
	f.T.Helper()
	rig.Contains(f.T, f.ends(t.id, wire.Interrupted).Error, cause, "was not sent again")
	f.works("team-far")
	rig.Equal(f.Rig, "whether the old Claude lives", rig.Alive(t.claude), false)
}

func TestFaultSpoolIsDamaged(t *testing.T) {
	t.Parallel()
	f := newFarHost(t)
	for _, damage := range []func(){
		func() { rig.Must(t, os.Remove(f.file("out"))) },
		func() { rig.Must(t, os.Truncate(f.file("out"), 20)) },
		func() { rig.Must(t, os.WriteFile(f.file("out"), []byte(strings.Repeat("{}\n", 1<<16)), 0o600)) },
		func() { rig.Must(t, os.RemoveAll(f.file(""))) },
	} {
		turn := f.begin()
		f.whileAway(damage)
		f.isInterrupted(turn, "deleted or cut short")
	}

	// The host notices by itself, while iris is attached.
	f.Edit("team-far", rig.M{"idleTimeout": "7s"}) // which makes it look every second
	f.sleepAll()
	turn := f.begin()
	rig.Must(t, os.Truncate(f.file("out"), 0))
	f.isInterrupted(turn, "deleted or cut short")
	f.sleepAll()
}

func TestFaultHostChangesWhileAway(t *testing.T) {
	t.Parallel()
	f := newFarHost(t)

	turn := f.begin()
	f.whileAway(func() { f.killEverything(); rig.Must(t, os.RemoveAll(f.file(""))) })
	f.isInterrupted(turn, "it has restarted")

	// After a reboot the folder is still there, and another process has Claude's id.
	turn = f.begin()
	f.Crash()
	f.killEverything()
	bystander := exec.Command("sleep", "1000")
	bystander.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	rig.Must(t, bystander.Start())
	defer func() { _ = bystander.Process.Kill(); _ = bystander.Wait() }()
	for _, table := range []string{"processes", "attachments"} {
		handle := strings.SplitN(rows[string](f.desktop, `SELECT handle FROM `+table)[0], " ", 3)
		rows[int](f.desktop, `UPDATE `+table+` SET handle = ? RETURNING 1`, fmt.Sprintf("%d %[1]d %s", bystander.Process.Pid, handle[2]))
	}
	f.Run("daemon", "start")
	f.isInterrupted(turn, "it has restarted")
	rig.Equal(f.Rig, "whether the other process lives", rig.Alive(bystander.Process.Pid), true)

	// Half a line reached the host, and somebody else takes the door's port.
	turn = f.begin(":call get_date")
	port := f.team("team-far").DoorPort
	f.whileAway(func() {
		rig.Must(t, os.WriteFile(f.file("in"), []byte(`{"type":"user","mess`), 0o600))
		var squatter net.Listener
		testbed.Eventually(t, "the port to be free", func() bool {
			squatter, _ = net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
			return squatter != nil
		})
		t.Cleanup(func() { _ = squatter.Close() })
		turn.release()
	})
	rig.Contains(t, f.ends(turn.id, wire.Done).Response, "finished", `"iso"`)
	rig.Equal(f.Rig, "the process", f.pidOf("team-far"), turn.claude)
	f.sleepAll()
}

func TestFaultHostsDiskFills(t *testing.T) {
	t.Parallel()
	disk := newSmallDisk(t)
	f := newFarHost(t)
	f.Edit("team-far", rig.M{"env": rig.M{"TMPDIR": disk.outside}})
	turn := f.begin(":huge 100000")
	disk.fill(t)
	turn.release()
	rig.Contains(t, f.ends(turn.id, wire.Interrupted).Error, "its disk is full")
	disk.free(t)
	f.works("team-far")
	rig.Equal(f.Rig, "whether the old Claude lives", rig.Alive(turn.claude), false)
	f.sleepAll()
}

func TestFaultIdleClaudeIsLeftAlone(t *testing.T) {
	t.Parallel()
	f := newFarHost(t)
	f.Edit("team-far", rig.M{"idleTimeout": "7s"})
	turn := f.begin()
	f.whileAway(func() {
		turn.release()
		testbed.Eventually(t, "the host to end it", func() bool { return len(f.host.Processes()) == 0 })
	})
	rig.Equal(f.Rig, "the reply", f.ends(turn.id, wire.Done).Response, "finished")
	f.tidy()
}

func TestSecurityNothingDoneWhileAwayOutlastsAWithdrawal(t *testing.T) {
	t.Parallel()
	f := newFarHost(t)
	lift := func() { f.Run("rotate-key", "far"); f.Run("enable-reverse-mcp", "far") }
	for _, command := range []string{"revoke-key", "disable-reverse-mcp", "lockdown"} {
		for _, away := range []func(func()){f.whileAway, func(do func()) { f.Crash(); do() }} {
			turn := f.begin(":ask team-near :append "+f.Home+"/acted x", `:call Bash {}`)
			away(func() {
				turn.release()
				f.Run(command, "far")
				lift() // even before iris is back
			})
			if r := f.ends(turn.id, wire.Cancelled); r.Response != "" {
				t.Fatalf("after %s: %+v", command, r)
			}
			f.works("team-far")
			rig.Equal(f.Rig, "whether the old Claude lives", rig.Alive(turn.claude), false)
		}
	}
	if asked := len(f.Audit("--event", audit.EventApproval)); f.ReadFile("acted") != "" || asked > 0 {
		t.Fatalf("a call was acted on, or an approval asked for (%d)", asked)
	}
}

func TestFaultGivingUpUnattendedWorkSaysThatItMayGoOn(t *testing.T) {
	t.Parallel()
	f := newFarHost(t)
	for _, command := range []string{"cancel far", "sleep --force far", "delete-session far"} {
		turn := f.begin()
		f.whileAway(func() {
			rig.Contains(t, f.Try("team", "remove", "far").Stderr, "has unfinished messages")
			rig.Contains(t, f.Run(strings.Fields("team "+command)...), "its Claude may work on there")
		})
		testbed.Eventually(t, "iris to end it after "+command, func() bool { return !rig.Alive(turn.claude) })
	}
	f.begin()
	f.whileAway(func() {
		rig.Contains(t, f.Try("team", "remove", "--force", "far").Stderr, "its Claude may work on there")
	})
	f.killEverything()
}

func TestFaultStopEndsWhatACrashLeft(t *testing.T) {
	t.Parallel()
	f := newFarHost(t)
	turn := f.begin()
	f.Crash()
	rig.Contains(t, f.Try("daemon", "stop").Stderr, "gives up the work that team-far was doing unattended")
	rig.Equal(f.Rig, "whether Claude lives", rig.Alive(turn.claude), false)
	f.Ends(turn.id, wire.Interrupted)
	rig.Equal(f.Rig, "the team's status", f.team("team-far").Status, "asleep")
	f.tidy()
}

func TestDoctorWarnsOfLogindAndRepliesNameTheirLimit(t *testing.T) {
	t.Parallel()
	bin := t.TempDir()
	writeScript(t, filepath.Join(bin, "busctl"), "echo b true")
	d, _ := withRemote(t, "PATH="+bin+":/usr/bin:/bin", "XDG_SESSION_ID=7")
	rig.Contains(t, d.Run("doctor", "far"), "KillUserProcesses=no")
	writeScript(t, filepath.Join(bin, "busctl"), "echo b false")
	rig.Lacks(t, d.Run("doctor", "far"), "KillUserProcesses")

	id := must(d, wire.SendMessage, message("team-far", wire.DoNotWait, ":repeat 5000 :say "+strings.Repeat("x", 1000))).MessageID
	viewer, _ := d.Operator("--role", "viewer")
	viewer.Want(viewer.Do("GET", "/api/messages/result?timeout=0&messageId="+id, ""), 200, "the limit is 4 MiB")
}
