package e2e

import (
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func TestSecurityReport(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Remote("team-inanna", r.SSH(sshhost.Options{}), rig.Allow("*", "team-*"))
	// want takes "ID STATUS" for each item that matters here.
	want := func(verdicts []string, flags ...string) (report wire.SecurityReport) {
		t.Helper()
		out := r.Try(append([]string{"security-report", "--json"}, flags...)...)
		if json.Unmarshal([]byte(out.Stdout), &report) != nil || report.OK != (out.Code == 0) {
			t.Fatal(out)
		}
		for _, c := range report.Checks {
			verdicts = slices.DeleteFunc(verdicts, func(v string) bool { return v == c.ID+" "+c.Status })
			if (c.Hint == "") != (c.Status == wire.Pass) || (c.Status == wire.Fail && report.OK) {
				t.Errorf("the item %+v, in a report whose ok is %t", c, report.OK)
			}
		}
		if len(verdicts) > 0 {
			t.Fatalf("the report lacks %q: %s", verdicts, out)
		}
		return report
	}
	want([]string{
		"certificate pass", "keystore warn", "audit-log pass", "alerts warn", "operator-port pass", "permissions warn", "denied-tools warn", "invalid-key pass",
		"rate-limit pass", "pinning warn", "gateway-ports warn", "audit-review pass", "api-key-rotation pass", "metrics warn", "playbook warn",
	})

	r.Edit("team-inanna", rig.Allow("send_message get_date", "team-*"))
	door := r.Door("inanna")
	door.Want(door.Call("send_message", sendArguments("alpha", ":call get_date {}")), 200)
	door.Want(door.Call("session_delete", `{"toTeam":"alpha"}`), 403)
	rig.Equal(r, "the denials", len(r.Audit("--event", "authorization_failure")), 1)
	scraper, _ := r.Operator("--expires", "0", "--metadata", "owner=ops")
	rig.Contains(t, r.Run("key", "list"), "owner=ops")
	scraper.Want(scraper.Do("GET", "/metrics", ""), 200)
	r.Run("lockdown", "inanna")
	review := want([]string{
		"permissions pass", "denied-tools pass", "pinning pass", "gateway-ports pass", "audit-review warn", "api-key-rotation warn", "metrics pass", "playbook pass",
	}, "--team", "inanna", "--since", "1h").Review
	for _, key := range []wire.ReviewKey{
		{Caller: "team-inanna", Tool: "send_message", Target: "team-alpha", Outcome: "success"},
		{Caller: "team-inanna", Tool: "session_delete", Target: "team-alpha", Outcome: "denied"},
		{Caller: "team-inanna>team-alpha", Tool: "get_date", Outcome: "success"},
	} {
		if !slices.ContainsFunc(review.Activity, func(row wire.ReviewRow) bool { return row.ReviewKey == key && row.Count == 1 }) {
			t.Errorf("no %+v in %+v", key, review.Activity)
		}
	}
	rig.Contains(t, r.Run("security-report", "--team", "inanna"), "teams reached: team-alpha\n", "has a revoked key", "  lockdown  ")
	rig.Contains(t, r.Fail("security-report", "--team", "nobody"), "no team named")

	r.Edit("team-inanna", rig.M{"reverseMcpCertFingerprint": "sha256:" + strings.Repeat("00:", 31) + "00"})
	r.Settings(rig.M{"apiKeyMaxAgeDays": 0})
	want([]string{"pinning fail", "team-key-rotation warn"})
}

func TestEachSecurityScenarioNamesRealTests(t *testing.T) {
	t.Parallel()
	var sources strings.Builder
	rig.Must(t, fs.WalkDir(os.DirFS(testbed.Root()), ".", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasPrefix(path, ".git/") || strings.HasPrefix(path, ".tools/") {
			return fs.SkipDir
		}
		if strings.HasSuffix(path, "_test.go") {
			text, _ := os.ReadFile(filepath.Join(testbed.Root(), path))
			sources.Write(text)
		}
		return err
	}))
	script := filepath.Join(testbed.Root(), "scripts", "security-scenario.sh")
	refusal, err := exec.CommandContext(t.Context(), script, "unknown").CombinedOutput()
	_, scenarios, _ := strings.Cut(string(refusal), "one of:")
	if err == nil || !strings.Contains(scenarios, "auth-bypass") {
		t.Fatalf("an unknown scenario gave %v: %s", err, refusal)
	}
	for scenario := range strings.FieldsSeq(scenarios) {
		pattern, err := exec.CommandContext(t.Context(), script, scenario).Output()
		rig.Must(t, err)
		for _, name := range regexp.MustCompile(`\w+`).FindAllString(string(pattern), -1)[1:] {
			if !strings.Contains(sources.String(), "func TestSecurity"+name+"(") {
				t.Errorf("the scenario %s names TestSecurity%s, which does not exist", scenario, name)
			}
		}
	}
}

// grafanaQueries returns the shipped dashboard's queries, with its variables filled in.
func grafanaQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Templating struct{ List []struct{ Query string } }
		Panels     []struct{ Targets []struct{ Expr string } }
	}
	text, err := os.ReadFile(filepath.Join(testbed.Root(), "alerts", "grafana-dashboard.json"))
	rig.Must(t, err)
	rig.Must(t, json.Unmarshal(text, &dashboard))
	for _, variable := range dashboard.Templating.List {
		if m := regexp.MustCompile(`^label_values\((\w+), (\w+)\)$`).FindStringSubmatch(variable.Query); m != nil {
			queries = append(queries, m[1]+"{"+m[2]+`!=""}`)
		}
	}
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, strings.NewReplacer("$team", ".*", "$__rate_interval", "5m").Replace(target.Expr))
		}
	}
	if len(queries) <= len(dashboard.Panels) {
		t.Fatalf("found only the queries %q", queries)
	}
	return queries
}
