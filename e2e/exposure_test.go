package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/wire"
)

func TestSecurityDaemonBorrowsNothingFromTheClaudeThatStartsIt(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("alpha")
	r.Env = append(r.Env, "REGION=the-users")
	r.WriteFile("shop/.claude/settings.json", `{"env":{"SHOP_TOKEN":"the-shops","REGION":"the-shops","ANTHROPIC_MODEL":"the-shops"}}`)
	r.Run("install")
	rig.Contains(t, ownClaude(t, r, r.Mkdir("shop"), ":call list_teams {}"), "alpha")
	reply := r.Tell("alpha", ":env SHOP_TOKEN", ":env REGION", ":env ANTHROPIC_MODEL", ":env CLAUDE_PROJECT_DIR")
	rig.Contains(t, reply, "the-users")
	rig.Lacks(t, reply, "shop")
}

func TestSecurityViewersSeeVariablesAsWritten(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Env = append(r.Env, "TOKEN=swordfish")
	remote := `ssh -o "ProxyCommand=sh -c 'echo refused ${TOKEN} >&2'" ${TOKEN}@localhost`
	r.Edit("web", rig.M{"remote": remote, "path": "/srv/${TOKEN}", "description": "uses ${TOKEN}"})
	r.Ends(r.Post("web", "hello"), "failed")
	developer, _ := r.Operator("--role", "developer")
	for _, path := range []string{"/api/teams", "/api/teams/status", "/api/status", "/api/logs"} {
		rig.Lacks(t, developer.Want(developer.Fetch(path), http.StatusOK, "${TOKEN}").Body, "swordfish")
	}
	for _, path := range []string{"/api/teams/report?team=web", "/api/audit", "/api/alerts", "/api/access"} {
		rig.Lacks(t, developer.Want(developer.Fetch(path), http.StatusOK).Body, "swordfish")
	}
	forker, _ := r.Operator("--permissions", "team:fork")
	forker.Want(forker.Fetch("/api/teams/fork-plan?toTeam=web"), http.StatusForbidden, "the value of a variable")
	rig.Equal(r, "the remote", r.Team("web").Config.Remote, remote)
}

func TestSecurityAccessGridIsSentARowAtATime(t *testing.T) {
	t.Parallel()
	r, teams := rig.New(t), rig.M{}
	for i := range 2000 {
		teams[fmt.Sprintf("t%04d", i)] = rig.M{"path": r.Home}
	}
	r.Configure(rig.M{"teams": teams})
	viewer, _ := r.Operator()

	// The whole answer is 300 MB. Its first row comes before the others are decided.
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, viewer.URL+"/api/access", nil)
	rig.Must(t, err)
	req.Header = viewer.Header
	resp, err := viewer.HTTP.Do(req)
	rig.Must(t, err)
	defer func() { _ = resp.Body.Close() }()
	rig.Equal(r, "the status", resp.StatusCode, http.StatusOK)
	if status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.PID())); err == nil && os.Getenv("IRIS_RACE") == "" {
		_, peak, _ := strings.Cut(string(status), "VmHWM:")
		if kB, err := strconv.Atoi(strings.Fields(peak)[0]); err != nil || kB > 250<<10 {
			t.Errorf("the daemon has held %d kB (%v)", kB, err)
		}
	}

	for query, want := range map[string]string{"filter=t19&limit=2": "t1900 t1901 ", "team=t0007": "t0007 ", "filter=none": ""} {
		var grid wire.Grid
		rig.Must(t, json.Unmarshal([]byte(viewer.Want(viewer.Fetch("/api/access?"+query), http.StatusOK, `"timestamp":`).Body), &grid))
		got := ""
		for _, row := range grid.Teams {
			got += row.Team + " "
			rig.Equal(r, "the length of a row", len(row.Tools)+len(row.Targets), len(grid.Tools)+2000)
		}
		rig.Equal(r, "the rows for "+query, got, want)
	}
}
