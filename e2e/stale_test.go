package e2e

import (
	"io"
	"net/http"
	"net/http/httptrace"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// A host that a team has left must not inherit the trust of the team's new one.
func TestSecurityMovedTeamLeavesItsOldHostNothing(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	alpha, handed := r.Local("team-alpha"), filepath.Join(r.Home, "handed")
	r.Remote("team-inanna", r.SSH(sshhost.Options{}), rig.Allow("*", "*"), rig.M{"env": rig.M{"STANDIN_DOOR_FILE": handed}})
	door := r.Door("inanna")
	asked := rig.Result[wire.Reply](door, "quick_message", `{"toTeam":"alpha","message":":hold never"}`)
	r.Run("team", "tell", "--async", "inanna", ":hold turn")
	testbed.Eventually(t, "the turn", func() bool { return r.Model.Holding("turn") == 1 })

	r.Edit("team-inanna", rig.M{"remote": nil, "env": nil, "path": alpha})
	r.Run("rotate-key", "inanna", "--force")
	if a := door.Call("list_teams", "{}"); a.Err == nil {
		t.Fatalf("the old door still answers: %+v", a)
	}
	rig.Contains(t, r.Fail("team", "result", asked.MessageID), "cancelled", "moved")
	r.Model.Release("turn")
	rig.Contains(t, r.Tell("inanna", ":call list_teams {}"), "team-alpha")
	if r.DoorFrom(handed).Key() != door.Key() {
		t.Fatal("the old host was handed the new key")
	}
}

func TestSecurityRequestDoesNotOutliveItsKey(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	c, id := r.Operator("--role", "admin")
	body, rest := io.Pipe()
	admitted := &httptrace.ClientTrace{Got100Continue: func() {
		go func() {
			r.Try("key", "revoke", id)
			_, _ = io.WriteString(rest, `{"name":"spare","role":"admin"}`)
			_ = rest.Close()
		}()
	}}
	req, err := http.NewRequestWithContext(httptrace.WithClientTrace(t.Context(), admitted), http.MethodPost, c.URL+"/api/keys", body)
	rig.Must(t, err)
	req.Header = c.With("Expect", "100-continue").Header
	resp, err := c.HTTP.Do(req)
	rig.Must(t, err)
	rig.Must(t, resp.Body.Close())
	if resp.StatusCode != http.StatusUnauthorized {
		t.Fatalf("got %s", resp.Status)
	}
	rig.Lacks(t, r.Run("key", "list"), "spare")

	secret := r.Run("key", "generate", "mistaken")
	r.Fail("key", "revoke", secret)
	rig.Lacks(t, r.Run("audit-query", "--json")+r.Log(), secret)
}

func TestSecurityTeamsOwnStrictnessBeatsSSHConfig(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Remote("team-inanna", r.SSH(sshhost.Options{}), rig.M{"remoteOptions": rig.M{"strictHostKeyChecking": true}})
	r.WriteFile(".ssh/config", "StrictHostKeyChecking no\n"+r.ReadFile(".ssh/config"))
	rig.Must(t, os.Remove(filepath.Join(r.Home, ".ssh", "known_hosts")))
	rig.Contains(t, r.Fail("team", "wake", "inanna"), "SHA256:")
	r.Edit("team-inanna", rig.M{"remoteOptions": nil})
	r.Run("team", "wake", "inanna")
}

func TestConversationKeepsOnlyItsLatestBytes(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	const sent = 26 // of 3 MB each
	for range sent {
		if out := r.Pipe(model.Script(":say ok", strings.Repeat("x", 3<<20)), "team", "tell", "alpha", "-"); out.Stdout != "ok\n" {
			t.Fatal(out)
		}
	}
	report := rig.JSON[wire.Report](r, "team", "report", "alpha")
	if kept := report.Stats.TotalEntries; kept >= sent || kept < 21 || len(report.Entries) != 1 {
		t.Fatalf("%d messages are kept, and %d reported", kept, len(report.Entries))
	}
}
