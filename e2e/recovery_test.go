package e2e

import (
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// survives breaks something while a team is in a turn and has another queued.
// The turn must finish in the same process, and the queued message must find
// the history and a working door.
func survives(r *rig.Rig, name, fault string, inflict func()) {
	r.T.Helper()
	before, after := outlasts(r, name, fault, func(running string) {
		inflict()
		r.Model.Release(fault)
		r.Ends(running, wire.Done)
	})
	rig.Equal(r, "the process after "+fault, after.PID, before.PID)
}

// interrupts is survives for a process that can't outlive the fault. The turn
// must not run again, and its process must end.
func interrupts(r *rig.Rig, name, fault string, inflict func()) {
	r.T.Helper()
	before, _ := outlasts(r, name, fault, func(running string) {
		inflict()
		rig.Contains(r.T, r.Ends(running, wire.Interrupted).Error, "may have had effects")
	})
	rig.Equal(r, "whether the old process outlived "+fault, rig.Alive(before.PID), false)
}

func outlasts(r *rig.Rig, name, fault string, during func(running string)) (before, after wire.TeamOverview) {
	r.T.Helper()
	running, queued := r.Post(name, "before "+fault, ":hold "+fault), r.Post(name, ":recall", ":call get_date {}")
	r.Reaches(fault, 1)
	before = r.Team(name)
	during(running)
	rig.Contains(r.T, r.Ends(queued, wire.Done).Response, "before "+fault, `"iso"`)
	after = r.Team(name)
	rig.Equal(r, "the session after "+fault, after.SessionID, before.SessionID)
	rig.Equal(r, "the messages delivered after "+fault, after.MessageCount, before.MessageCount+1)
	return before, after
}

func TestRecoversFromALostLink(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.SSH(sshhost.Options{})
	r.Remote("inanna", host, rig.Allow("get_date", ""), rig.M{"reverseMcpPort": testbed.FreePort(t)})
	r.Remote("bystander", host)
	proxy := r.Through("inanna", host)
	bystander, _ := strconv.Atoi(r.Tell("bystander", ":pid"))

	survives(r, "inanna", "cut", proxy.Cut)

	// The host still holds the old forward's port, and the old Claude.
	r.Edit("inanna", rig.M{"remoteOptions": rig.M{"serverAliveInterval": 1, "serverAliveCountMax": 4}})
	survives(r, "inanna", "stranding", proxy.Strand)
	r.Edit("inanna", rig.M{"remoteOptions": nil})
	rig.Equal(r, "whether another team's process lives", rig.Alive(bystander), true)

	survives(r, "inanna", "restart", func() {
		host.Stop()
		rig.Contains(t, r.Becomes("inanna", "offline").Reason, "inanna")
		rig.Contains(t, r.Run("status"), "offline: ", "hint: ")
		rig.Must(t, host.Restart())
	})
	r.Becomes("bystander", "awake") // an idle team comes back unasked
}

func TestSecurityForwardIsVerifiedAgainOnReconnecting(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	more := r.WriteFile("sshd_more", "")
	host := r.SSH(sshhost.Options{Config: []string{"Include " + more}})
	r.Remote("inanna", host, rig.Allow("get_date", ""))
	r.Run("team", "wake", "inanna")
	r.WriteFile("sshd_more", "AllowTcpForwarding no\n")
	rig.Must(t, host.Restart())
	testbed.Eventually(t, "the forward to be refused", func() bool { return strings.Contains(r.Team("inanna").Hint, "AllowTcpForwarding") })
	if s := r.Team("inanna"); s.Status != "offline" || s.Door != "closed" {
		t.Fatalf("with no forward, the team is %+v", s)
	}
}

func TestRecoversFromAKilledDaemon(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	host := r.SSH(sshhost.Options{})
	r.Remote("inanna", host, rig.Allow("get_date", ""))
	r.Local("alpha", rig.M{"claudePath": testbed.Build(t, "./internal/testbed/standin")})
	survives(r, "inanna", "a-crash", r.Crash)
	survives(r, "alpha", "another-crash", r.Crash)
	r.Edit("alpha", rig.M{"detachTimeout": 0})
	interrupts(r, "alpha", "a-third-crash", r.Crash)

	r.Becomes("inanna", "awake")
	r.Run("team", "sleep", "inanna")
	rig.Must(t, os.RemoveAll(host.Home+"/.claude/projects"))
	afresh := r.Try("team", "tell", "inanna", ":recall\n:say hello")
	rig.Contains(t, afresh.Stderr, "started afresh")
	rig.Equal(r, "the reply with no transcript", afresh.Stdout, "hello\n")
	rig.Equal(r, "the next notice", rig.JSON[wire.Reply](r, "team", "tell", "inanna", "again").Notice, "")
}

func TestRecoversFromBeingSuspended(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.SSH(sshhost.Options{})
	r.Remote("inanna", host, rig.Allow("get_date", ""))
	r.Local("alpha")
	proxy := r.Through("inanna", host)
	r.Run("team", "wake", "--all")
	daemon, local := r.PID(), r.Team("alpha").PID
	t.Cleanup(func() { r.SignalNamed(daemon, "CONT") })

	// It wakes on another network. The usual keepalives would take minutes to
	// notice, and a local Claude that finished meanwhile was not silent.
	r.Edit("inanna", rig.M{"remoteOptions": rig.M{"serverAliveInterval": 5, "serverAliveCountMax": 100}})
	finishing := r.Post("alpha", ":hold local", ":say finished meanwhile")
	r.Reaches("local", 1)
	survives(r, "inanna", "sleep", func() {
		r.SignalNamed(daemon, "STOP")
		proxy.Strand()
		r.Model.Release("local")
		time.Sleep(9 * time.Second) // long enough to be told from a busy machine
		r.SignalNamed(daemon, "CONT")
	})
	r.Ends(finishing, wire.Done)
	rig.Equal(r, "the local process", r.Team("alpha").PID, local)
}
