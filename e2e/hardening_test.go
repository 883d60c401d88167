package e2e

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
)

func TestSecurityAutomaticResponses(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha", rig.Allow("get_date team_wake", "team-*"))
	announcement := func() string {
		health := r.Status().Health
		if i := slices.IndexFunc(health, func(f wire.Finding) bool { return f.Code == monitor.AutomaticResponse }); i >= 0 {
			return health[i].Message
		}
		return ""
	}
	for _, c := range []struct{ response, event string }{
		{"strict", "strict_mode_set"}, {"disable-reverse-mcp", "reverse_mcp_disabled"}, {"lockdown", "lockdown"},
	} {
		r.Configure(rig.M{"monitoring": rig.M{"responses": rig.M{monitor.WrongBinding: c.response}}})
		door := r.Door("alpha")
		misbound := door.With(trust.BindingHeader, "another")
		door.Want(misbound.With(trust.KeyHeader, "a guess").Call("get_date", "{}"), http.StatusUnauthorized)
		door.Want(door.Call("team_wake", `{"team":"alpha","fromTeam":"alpha"}`), http.StatusOK)
		rig.Equal(r, "the announcement after a stranger's request", announcement(), "")

		misbound.Call("get_date", "{}") // the door may close before it has answered
		testbed.Eventually(t, "the response", func() bool { return announcement() != "" })
		team := r.Team("alpha")
		if team.Strict != (c.response == "strict") || (team.Door == "disabled") == team.Strict || team.Revoked != (c.response == "lockdown") {
			t.Fatalf("after %s the team is %+v", c.response, team)
		}
		if entries := r.Audit("--event", c.event, "--team", "iris", "--target", "alpha"); len(entries) != 1 {
			t.Fatalf("%s is on record as %+v", c.response, entries)
		}
		for command := range strings.SplitSeq(regexp.MustCompile(`run "(.*)"`).FindStringSubmatch(announcement())[1], "&&") {
			r.Run(strings.Fields(command)[1:]...)
		}
		rig.Equal(r, "the announcement once it is undone", announcement(), "")
	}
	rig.Contains(t, r.Run("status")+r.Run("doctor"), "hardening    response: lockdown on ReverseMcpWrongBinding", "ok       response: lockdown")
}
