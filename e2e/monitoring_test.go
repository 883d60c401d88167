package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/observe/monitor/monitortest"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
)

// alertHook is a webhook channel for every severity.
type alertHook struct {
	*monitortest.Receiver
	t testing.TB
}

func receiveAlerts(r *rig.Rig, more ...rig.M) alertHook {
	hook := alertHook{monitortest.NewReceiver(r.T), r.T}
	channel := rig.M{"type": "webhook", "url": hook.URL + "/hook", "caFile": hook.CAFile, "severity": []string{"critical", "warning", "info"}}
	r.Configure(rig.M{"monitoring": rig.M{"alerts": rig.M{"channels": append(more, channel)}}})
	return hook
}

func (h alertHook) count(name string, resolved bool) (n int) {
	for _, request := range h.Requests() {
		var a monitor.Alert
		rig.Must(h.t, json.Unmarshal(request.Body, &a))
		if a.Name == name && a.Team == "team-inanna" && a.Resolved == resolved {
			n++
		}
	}
	return n
}

func (h alertHook) await(name string, resolved bool) {
	h.t.Helper()
	testbed.Eventually(h.t, fmt.Sprintf("%s, resolved: %t", name, resolved), func() bool { return h.count(name, resolved) > 0 })
}

func TestAlertsReachTheirChannels(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t, rig.Rate(10, 3600, 3600))
	pager := monitortest.NewReceiver(t)
	alerts := receiveAlerts(r, rig.M{"type": "pagerduty", "url": pager.URL, "caFile": pager.CAFile, "integrationKey": strings.Repeat("k", 32)})
	door := r.Door("inanna")

	door.Want(door.Call("send_message", sendArguments("alpha", "the secret plan")), 200)
	alerts.await("FirstUseOfTool", false)
	alerts.await("FirstUseOfTarget", false)
	rig.Contains(t, r.Run("status"), "for the first time")
	rig.Lacks(t, r.Run("team", "list"), "for the first time")

	for range 2 {
		door.Want(door.With(trust.BindingHeader, "stolen").Call("get_date", "{}"), 403)
	}
	for range 3 {
		door.Want(door.Call("session_delete", `{"toTeam":"alpha"}`), 403)
	}
	alerts.await(monitor.WrongBinding, false)
	alerts.await(monitor.BreakerOpen, false)
	rig.Contains(t, r.Run("alerts", "list"), monitor.WrongBinding, monitor.BreakerOpen)
	testbed.Eventually(t, "the alert to be logged", func() bool { return strings.Contains(r.Run("logs"), monitor.WrongBinding) })
	r.Run("team", "unblock", "inanna")
	alerts.await(monitor.BreakerOpen, true)

	for range 3 {
		door.Want(door.Call("session_delete", `{"toTeam":"alpha"}`), 403)
	}
	alerts.await("ReverseMcpAuthzViolations", false)
	for range 12 {
		door.Call("get_date", "{}")
	}
	alerts.await("ReverseMcpRateLimitAbuse", false)
	if n := alerts.count(monitor.WrongBinding, false); n != 1 {
		t.Errorf("a repeated alert was sent %d times", n)
	}
	var paged string
	for _, request := range pager.Await(t, 4) {
		paged += string(request.Body)
	}
	rig.Contains(t, paged, monitor.WrongBinding, `"event_action":"resolve"`)
	rig.Lacks(t, paged, "FirstUseOf", "AuthzViolations", "the secret plan", door.Key())

	rig.Contains(t, r.Run("alerts", "test"), "pagerduty: delivered", "webhook: delivered")
	alerts.Answer(http.StatusNotFound)
	out := r.Try("alerts", "test")
	rig.Contains(t, out.String(), "exit 1", "pagerduty: delivered", "webhook: ", "404")
	rig.Lacks(t, out.String()+r.Log(), "/hook")
}

func TestOnlyALostTunnelIsDown(t *testing.T) {
	t.Parallel()
	r, server := doorRig(t)
	const series = `iris_reverse_mcp_active_tunnels{team="team-inanna"}`
	scrape := func() string { return r.Run("metrics", "--prometheus") }
	await := func(value string) {
		testbed.Eventually(t, series+value, func() bool { return strings.Contains(scrape(), series+value) })
	}
	rig.Lacks(t, scrape(), series)
	r.Run("team", "wake", "inanna")
	rig.Contains(t, scrape(), series+" 1")
	for _, command := range [][]string{{"team", "sleep", "inanna"}, {"kill-tunnel", "inanna"}} {
		r.Run(command...)
		rig.Lacks(t, scrape(), series)
		r.Run("team", "wake", "inanna")
	}

	server.Stop()
	await(" 0")
	rig.Must(t, server.Restart())
	await(" 1")
	server.Stop()
	await(" 0")
	r.Run("team", "sleep", "inanna")
	rig.Lacks(t, scrape(), series)

	// It was awake when the daemon died, and may not wake again.
	rig.Must(t, server.Restart())
	r.Run("team", "wake", "inanna")
	r.Crash()
	r.Run("revoke-key", "inanna")
	testbed.Eventually(t, "its wake to be refused", func() bool { return strings.Contains(r.Team("inanna").Reason, "revoked") })
	rig.Lacks(t, scrape(), series)
}

func TestSecurityCallersCannotMultiplyMetrics(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t, rig.Allow("send_message x*", "team-*"))
	door := r.Door("inanna")
	round := func(i int) (series int) {
		word := fmt.Sprint("made-up-", i)
		door.Call("x"+word, "{}")
		door.Call("x"+word+"__tool", "{}")
		door.Call(word, "{}")
		door.Call("send_message", sendArguments("team-"+word, "hello"))
		door.Call("send_message", `{"toTeam":"alpha","message":"hello","fromTeam":"`+word+`"}`)
		door.With(trust.KeyHeader, word).Call(word, "{}")
		r.Run("team", "unblock", "inanna")
		text := r.Run("metrics", "--prometheus")
		rig.Lacks(t, text, "made-up")
		return strings.Count(text, "\niris_")
	}
	if first, second := round(1), round(2); first != second {
		t.Fatalf("new names took the series from %d to %d", first, second)
	}
	s := rig.JSON[wire.MetricsSummary](r, "metrics", "--team", "inanna").Teams
	if len(s) != 1 || s[0].Requests != 10 || s[0].Failures != 10 || s[0].AuthFailures != 2 || s[0].AuthzFailures != 4 {
		t.Fatalf("wrong summary: %+v", s)
	}
}

// The scrape config is the one in docs/monitoring.md.
func TestPrometheusScrapesTheDaemon(t *testing.T) {
	t.Parallel()
	program := testbed.Need(t, "prometheus")
	r, _ := doorRig(t, rig.Rate(2, 3600, 3600))
	door := r.Door("inanna")
	door.Want(door.Call("send_message", sendArguments("alpha", "hello")), 200)
	door.Want(door.Call("session_delete", `{"toTeam":"alpha"}`), 403)
	door.Want(door.Call("get_date", "{}"), 429)
	door.Want(door.With(trust.KeyHeader, "").Call("get_date", "{}"), 401)

	scraper, _ := r.Operator("--permissions", "status:read")
	scraper.Want(scraper.With("Authorization", "").Do(http.MethodGet, "/metrics", ""), 401)
	config := r.WriteFile("prometheus/config.yml", fmt.Sprintf(`global: {scrape_interval: 1s}
rule_files: [%q]
scrape_configs:
  - job_name: iris
    scheme: https
    authorization: {credentials_file: %q}
    tls_config: {ca_file: %q}
    static_configs: [{targets: [%q]}]
`, filepath.Join(testbed.Root(), "alerts/reverse-mcp.yml"),
		r.WriteFile("prometheus/iris.key", strings.TrimPrefix(scraper.Header.Get("Authorization"), "Bearer ")+"\n"),
		filepath.Join(r.IrisHome, "certs/iris-cert.pem"), scraper.Addr()))
	address := fmt.Sprint("127.0.0.1:", testbed.FreePort(t))
	ctx, stop := context.WithCancel(t.Context())
	cmd := exec.CommandContext(ctx, program, "--config.file", config, "--web.listen-address", address, "--storage.tsdb.path", r.Mkdir("prometheus/data"))
	cmd.Env = []string{}
	rig.Must(t, cmd.Start())
	defer func() { stop(); _ = cmd.Wait() }()

	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	holds := func(query string) bool {
		resp, err := client.Get("http://" + address + "/api/v1/query?query=" + url.QueryEscape(query))
		if err != nil {
			return false
		}
		defer func() { _ = resp.Body.Close() }()
		body, _ := io.ReadAll(resp.Body)
		return strings.Contains(string(body), `"value"`)
	}
	testbed.Eventually(t, "a scrape", func() bool { return holds(`up{job="iris"} == 1`) })
	for _, query := range []string{
		`iris_reverse_mcp_requests_total{team="team-inanna",tool="send_message",result="success"} == 1`,
		`iris_reverse_mcp_auth_failures_total{team="team-inanna",reason="missing_api_key"} == 1`,
		`iris_reverse_mcp_authz_failures_total{team="team-inanna",tool="session_delete"} == 1`,
		`iris_reverse_mcp_rate_limit_violations_total{team="team-inanna"} == 1`,
		`count(iris_reverse_mcp_latency_seconds_bucket{team="team-inanna",tool="send_message"}) == 8`,
		`iris_reverse_mcp_active_tunnels{team="team-inanna"} == 1`,
		`iris_pool_processes == 2`, `iris_pool_max_processes == 10`,
		`iris_team_queued_messages{team="team-alpha"} == 0`, `iris_team_cost_usd_total{team="team-alpha"} > 0`,
	} {
		testbed.Eventually(t, "Prometheus to have "+query, func() bool { return holds(query) })
	}
	for _, query := range grafanaQueries(t) {
		testbed.Eventually(t, "the dashboard's query to find series: "+query, func() bool { return holds(query) })
	}
}

func TestAuditShippingLosesNothing(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t)
	generic, splunk := monitortest.NewReceiver(t), monitortest.NewReceiver(t)
	r.Configure(rig.M{"audit": rig.M{"export": []rig.M{
		{"type": "http", "url": generic.URL, "caFile": generic.CAFile, "headers": rig.M{"X-Tenant": "blue"}, "flushInterval": "50ms", "batchSize": 5},
		{"type": "splunk", "url": splunk.URL, "caFile": splunk.CAFile, "token": "hec-token", "flushInterval": "50ms"},
	}}})
	calls := func() {
		door := r.Door("inanna")
		for range 12 {
			door.Want(door.Call("get_date", "{}"), 200)
		}
	}
	shipped := func(to *monitortest.Receiver) (all string) {
		for _, request := range to.Requests() {
			if request.Status == http.StatusOK {
				all += string(request.Body)
			}
		}
		return all
	}
	awaitAll := func(to *monitortest.Receiver) {
		entries := r.Audit()
		testbed.Eventually(t, "every entry to be shipped", func() bool {
			all := shipped(to)
			return !slices.ContainsFunc(entries, func(e audit.Entry) bool { return !strings.Contains(all, e.RequestID) })
		})
	}
	calls()
	awaitAll(generic)

	generic.Answer(http.StatusServiceUnavailable)
	calls()
	awaitAll(splunk) // one destination's outage holds up no other
	testbed.Eventually(t, "status to name the outage", func() bool { return strings.Contains(r.Run("status"), "answered 503") })
	r.Crash()
	calls()
	r.Run("daemon", "stop")
	r.Run("revoke-key", "inanna")

	generic.Answer(http.StatusOK)
	r.Run("daemon", "start")
	awaitAll(generic)
	awaitAll(splunk)
	if n := strings.Count(shipped(generic), r.Audit()[0].RequestID); n != 1 {
		t.Errorf("the first entry was shipped %d times", n)
	}
	rig.Contains(t, generic.Requests()[0].Header.Get("X-Tenant"), "blue")
	first := splunk.Requests()[0]
	rig.Contains(t, first.Path+first.Header.Get("Authorization"), "/services/collector/event", "Splunk hec-token")
	rig.Lacks(t, r.Run("status"), "answered 503")
}
