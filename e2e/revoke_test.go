package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
)

// holdOpenCall returns once a message from the door to team-alpha is being
// worked on. It is answered after the model's Release of name.
func holdOpenCall(r *rig.Rig, door *rig.Client, name string) <-chan rig.Answer {
	r.T.Helper()
	answer := make(chan rig.Answer, 1)
	go func() { answer <- door.Call("send_message", sendArguments("alpha", ":hold "+name+"\n:say released")) }()
	testbed.Eventually(r.T, "the call to be worked on", func() bool { return r.Model.Holding(name) > 0 })
	return answer
}

// wantHeldCallEnded lets the model go on, so that a message which had survived
// would now be answered, and checks that it was cancelled instead.
func wantHeldCallEnded(r *rig.Rig, open <-chan rig.Answer) {
	r.T.Helper()
	r.Model.Release("forever")
	rig.Lacks(r.T, (<-open).Body, `"response"`)
	entries := rig.JSON[wire.Report](r, "team", "report", "alpha", "--caller", "inanna").Entries
	if len(entries) != 1 || entries[0].Status != wire.Cancelled || !strings.Contains(entries[0].Error, "withdrawn") {
		r.T.Fatalf("the held message ended as %+v", entries)
	}
}

func wantLockedDown(r *rig.Rig, name string) {
	r.T.Helper()
	if s := r.Team(name); !s.Revoked || s.Door != "disabled" || !s.TunnelKilled || s.Processes > 0 {
		r.T.Fatalf("%s is not locked down: %+v", name, s)
	}
	remedy := "rotate-key" // if the three were withdrawn one by one
	if r.Team(name).LockedDown {
		remedy = "lockdown --lift"
	}
	rig.Contains(r.T, r.Fail("team", "wake", name), "revoked", remedy)
}

// awaitOneRecord waits until the log has the event, and returns its one entry.
func awaitOneRecord(r *rig.Rig, event string) audit.Entry {
	r.T.Helper()
	var entries []audit.Entry
	testbed.Eventually(r.T, event+" to be recorded", func() bool {
		entries = r.Audit("--event", event, "--target", "inanna")
		return len(entries) > 0
	})
	if len(entries) != 1 || entries[0].Result != audit.Success || entries[0].SourceTeam != "operator" {
		r.T.Fatalf("%s is recorded as %+v", event, entries)
	}
	return entries[0]
}

func TestSecurityRevokedKeyFailsAtOnce(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t)
	door := r.Door("inanna")
	open := holdOpenCall(r, door, "forever")
	effect := ":append " + filepath.Join(r.Home, "effects") + " ran"
	rig.Result[wire.Reply](door, "send_message", `{"toTeam":"alpha","timeout":-1,"message":"`+effect+`"}`)

	r.Run("revoke-key", "inanna")
	door.Want(door.Call("get_date", "{}"), 401, "revoked")
	rig.Contains(t, (<-open).Body, "withdrawn")
	testbed.Eventually(t, "the work for it to stop", func() bool { return r.Model.Holding("forever") == 0 })
	rig.Contains(t, r.Fail("team", "tell", "inanna", "hello"), "revoked", "rotate-key")

	r.Crash()
	wantCauseAndRemedy(t, r.Try("team", "wake", "inanna"), "revoked", "iris rotate-key team-inanna")
	rig.Contains(t, r.Try("enable-reverse-mcp", "inanna").Stderr, "still revoked")
	r.Run("rotate-key", "inanna")
	next := r.Door("inanna")
	next.Want(next.Call("send_message", sendArguments("alpha", "hello")), 200)
	next.Want(next.With("X-Iris-Api-Key", door.Key()).Call("get_date", "{}"), 401)
	if r.ReadFile("effects") != "" {
		t.Fatal("a message that was queued before the revocation ran")
	}

	r.Run("daemon", "stop")
	r.Run("revoke-key", "inanna")
	if entries := r.Audit("--event", "key_revoked"); len(entries) != 2 || r.PID() != 0 {
		t.Fatalf("with the daemon down, want two entries and no daemon, got %+v and pid %d", entries, r.PID())
	}
	wantCauseAndRemedy(t, r.Try("revoke-key", "inana"), "no team named", "iris team list")
	rig.Contains(t, r.Fail("team", "wake", "inanna"), "revoked")
}

func TestSecurityLockdownActsWhateverIsBroken(t *testing.T) {
	t.Parallel()
	replace := func(name string) func(*rig.Rig) func() {
		return func(r *rig.Rig) func() {
			path := filepath.Join(r.IrisHome, name)
			rig.Must(r.T, os.Rename(path, path+".good"))
			r.WriteFile(".iris/"+name, strings.Repeat("]not what it should be\n", 500))
			return func() { rig.Must(r.T, os.Rename(path+".good", path)) }
		}
	}
	hold := func(name string) func(*rig.Rig) func() {
		return func(r *rig.Rig) func() { return r.HoldWriteLock(name) }
	}
	for name, c := range map[string]struct {
		daemonUp bool
		breaks   func(*rig.Rig) (mend func())
		warns    string
	}{
		"config, daemon up":                {true, replace("config.yaml"), "config does not load"},
		"config, daemon down":              {false, replace("config.yaml"), "config does not load"},
		"audit log locked, daemon up":      {true, hold("audit.db"), "cannot record it yet"},
		"audit log locked, daemon down":    {false, hold("audit.db"), "cannot record it yet"},
		"audit log damaged, daemon down":   {false, replace("audit.db"), "cannot record it yet"},
		"keystore damaged, daemon down":    {false, replace("secrets.json"), "cannot record it yet"},
		"database locked, daemon up":       {true, hold("iris.db"), ""},
		"database locked, daemon down":     {false, hold("iris.db"), ""},
		"database damaged, daemon down":    {false, replace("iris.db"), "can't tell whether a Claude was left running"},
		"certificate damaged, daemon down": {false, replace("certs/iris-cert.pem"), ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, host := doorRig(t)
			door := r.Door("inanna")
			if !c.daemonUp {
				r.Run("daemon", "stop")
			}
			mend := c.breaks(r)
			out := r.Try("lockdown", "inanna")
			rig.Contains(t, out.String(), "exit 0", "team-inanna: locked down", c.warns)
			if a := door.Call("get_date", "{}"); a.Err == nil {
				t.Fatalf("the door still answers: %d", a.Status)
			}
			testbed.Eventually(t, "the host's processes to end", func() bool { return len(host.Processes()) == 0 })
			if c.daemonUp {
				r.Crash() // so that only what reached the disk counts
			}

			mend()
			wantLockedDown(r, "inanna")
			awaitOneRecord(r, "lockdown")
			r.Run("audit-verify")
		})
	}
}

func TestSecurityWithdrawalOutlivesTheDatabase(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t)
	r.Run("team", "wake", "inanna")
	r.Run("lockdown", "inanna")
	r.Run("revoke-key", "alpha")
	r.Run("rotate-key", "alpha")
	r.Run("daemon", "stop")
	path := r.WriteFile(".iris/iris.db", strings.Repeat("damaged\n", 1000))
	wantCauseAndRemedy(t, r.Try("status"), "iris.db", "move it aside")

	rig.Must(t, os.Remove(path))
	wantLockedDown(r, "inanna")
	r.Run("team", "wake", "alpha")
}

// With no config and no record of the team, a short name could mean two teams.
func TestSecurityWithdrawalsByShortNameWithoutAConfig(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.WriteFile(".iris/config.yaml", "teams: [")
	for _, command := range []string{"revoke-key", "disable-reverse-mcp", "kill-tunnel"} {
		rig.Contains(t, r.Try(command, "inanna").String(), "exit 0", "check its spelling")
	}
	r.Fail("revoke-key", "../inanna")
	r.Local("team-inanna")
	wantLockedDown(r, "inanna")
}

func TestSecurityWithdrawalsLastUntilLifted(t *testing.T) {
	t.Parallel()
	r, host := doorRig(t)
	churn := func() { // a reload, the team's removal and return, and a restart
		r.Edit("team-inanna", rig.M{"description": "edited", "enableReverseMcp": true})
		r.Run("team", "remove", "inanna")
		r.Edit("team-inanna", rig.M{"description": nil})
		r.Run("daemon", "stop")
	}
	door := r.Door("inanna")
	open := holdOpenCall(r, door, "forever")

	r.Run("disable-reverse-mcp", "inanna")
	wantHeldCallEnded(r, open)
	testbed.Eventually(t, "the door to close", func() bool { return !door.Listening() })
	for range 2 {
		rig.Contains(t, r.Tell("inanna", ":say awake", ":call get_date {}"), "awake", "no iris server")
		if s := r.Team("inanna"); s.Door != "disabled" || s.DoorPort != 0 {
			t.Fatalf("a disabled team has a door: %+v", s)
		}
		churn()
	}

	r.Run("enable-reverse-mcp", "inanna", "--strict")
	churn()
	door = r.Door("inanna")
	rig.Lacks(t, door.Want(door.RPC("tools/list", "{}"), 200, `"name":"team_status"`).Body, `"name":"send_message"`, `"name":"team_wake"`, `"name":"get_logs"`)
	door.Want(door.Call("team_status", "{}"), 200)
	door.Want(door.Call("send_message", sendArguments("alpha", "hello")), 403, "read-only")
	r.Run("enable-reverse-mcp", "inanna")
	door.Want(door.Call("send_message", sendArguments("alpha", "hello")), 200)

	r.Run("kill-tunnel", "inanna")
	testbed.Eventually(t, "the tunnel to go", func() bool { return !door.Listening() && len(host.Processes()) == 0 })
	churn()
	rig.Contains(t, r.Fail("team", "tell", "inanna", "hello"), "killed", "iris team wake team-inanna")
	rig.Contains(t, r.Tell("alpha", `:call team_wake {"team":"inanna"}`), "error: ", "killed")
	r.Run("team", "wake", "inanna")
	rig.Contains(t, r.Tell("inanna", ":call get_date {}"), `"iso"`)
	r.Run("daemon", "stop")
	if slices.ContainsFunc(r.Status().Health, func(f wire.Finding) bool { return f.Team == "team-inanna" && f.Severity != "info" }) || r.Team("inanna").TunnelKilled {
		t.Fatalf("something lifted has come back: %+v", r.Status().Health)
	}
}

func TestSecurityWithdrawalsDoNotWaitForASilentHost(t *testing.T) {
	t.Parallel()
	for _, command := range []string{"lockdown", "disable-reverse-mcp", "revoke-key"} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			// Only the command can end the link.
			r, host := doorRig(t, rig.M{"remoteOptions": rig.M{"serverAliveInterval": 900}})
			proxy := r.Through("team-inanna", host)
			door := r.Door("inanna")
			open := holdOpenCall(r, door, "forever")
			r.Run("team", "tell", "inanna", "--async", ":hold remote")
			testbed.Eventually(t, "the remote turn", func() bool { return r.Model.Holding("remote") > 0 })
			old := host.Processes()
			proxy.Blackhole()

			r.Run(command, "inanna")
			testbed.Eventually(t, "the work for it to stop", func() bool { return r.Model.Holding("forever") == 0 })
			if command == "lockdown" {
				wantLockedDown(r, "inanna")
			} else {
				r.Run("kill-tunnel", "inanna")
			}
			proxy.Resume()
			wantHeldCallEnded(r, open)

			r.Run("rotate-key", "inanna")
			r.Run("enable-reverse-mcp", "inanna")
			rig.Contains(t, r.Tell("inanna", ":call get_date {}"), `"iso"`)
			testbed.Eventually(t, "the old Claude to end", func() bool { return !slices.ContainsFunc(old, rig.Alive) })
		})
	}
}

func TestSecurityLockdownEndsAWakeInProgress(t *testing.T) {
	t.Parallel()
	r, host := doorRig(t, rig.M{"remoteOptions": rig.M{"connectTimeout": 900_000}})
	r.Settings(rig.M{"spawnTimeout": "15m"})
	proxy := r.Through("team-inanna", host)
	proxy.Blackhole()
	wake := r.Start("team", "wake", "inanna")
	testbed.Eventually(t, "the wake to begin", func() bool {
		return slices.ContainsFunc(r.Team("inanna").Conversations, func(c wire.ConversationInfo) bool { return c.State == wire.Waking })
	})

	r.Run("lockdown", "inanna")
	rig.Contains(t, (<-wake).String(), "exit 1", "withdrawn")
	proxy.Resume()
	wantLockedDown(r, "inanna")
	rig.Lacks(t, host.Log(), "Accepted")
}

// BenchmarkLockdown times the command, whose target is a second, for a host
// that answers and for one that does not.
func BenchmarkLockdown(b *testing.B) {
	for _, link := range []string{"answering", "silent"} {
		b.Run(link, func(b *testing.B) {
			r, host := doorRig(b)
			proxy := r.Through("team-inanna", host)
			for range b.N {
				b.StopTimer()
				proxy.Resume()
				r.Run("rotate-key", "inanna")
				r.Run("enable-reverse-mcp", "inanna")
				r.Run("team", "wake", "inanna")
				if link == "silent" {
					proxy.Blackhole()
				}
				b.StartTimer()
				r.Run("lockdown", "inanna")
			}
			b.StopTimer()
		})
	}
}
