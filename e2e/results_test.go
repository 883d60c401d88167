package e2e

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/model"
)

func TestSeveralResultsAndPrefixes(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	webTeams(r)
	words := strings.Fields(r.Run("tell", "web-*", "--async", model.Script(":hold both", ":env WHO")))
	rig.Equal(r, "the teams", words[1]+" "+words[3], "team-web-1 web-2")
	first, second := words[0][:8], words[2][:8]
	rig.Contains(t, r.Fail("team", "result", first, second, "--timeout", "50ms"), "team-web-1 has not replied yet", "web-2 has not replied yet", words[2])
	r.Model.Release("both")
	rig.Equal(r, "the replies", r.Run("team", "result", second, first), "web-2: web-2\nteam-web-1: team-web-1")
	rig.Equal(r, "one reply", r.Run("team", "result", second), "web-2")

	again := r.Post("web-2", ":say again")[:8]
	out := r.Try("team", "result", second, "zz", again)
	rig.Equal(r, "two replies of one team", out.Stdout, "web-2 "+second+": web-2\nweb-2 "+again+": again\n")
	rig.Contains(t, out.String(), "exit 1", "zz: no message of yours", "1 of 3 failed")
}
