package monitor

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iris-teams/iris/internal/config"
	mt "github.com/iris-teams/iris/internal/observe/monitor/monitortest"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/pkg/audit"
)

type fixture struct {
	*Monitor
	t    testing.TB
	stop func()

	lock   sync.Mutex
	state  State
	looks  int      // calls of look
	events []string // "+Name/team" and "-Name/team"
}

func teams(names ...string) *config.Config {
	cfg := &config.Config{Teams: map[string]config.Team{}}
	cfg.Monitoring.Anomalies.Enabled = true
	for _, name := range names {
		cfg.Teams[name] = config.Team{}
	}
	return cfg
}

func newFixture(t testing.TB, cfg *config.Config) *fixture {
	f := &fixture{t: t}
	o := Options{Reasons: []string{"invalid_key"}}
	o.DB, o.Audit = mt.Databases(t)
	o.OnAlert = func(a Alert) {
		f.lock.Lock()
		defer f.lock.Unlock()
		f.events = append(f.events, map[bool]string{false: "+", true: "-"}[a.Resolved]+a.Name+"/"+a.Team)
	}
	f.start(o, cfg)
	return f
}

func (f *fixture) start(o Options, cfg *config.Config) {
	f.Monitor = New(o)
	f.Configure(cfg)
	f.stop = mt.Start(f.t, func(ctx context.Context) { f.Run(ctx, f.look, func(Alert, string) string { return "" }) })
}

func (f *fixture) look() State {
	f.lock.Lock()
	defer f.lock.Unlock()
	f.looks++
	return f.state
}

func (f *fixture) restart() {
	f.stop()
	f.start(f.opts, f.cfg)
}

func (f *fixture) setTeams(states ...TeamState) {
	f.lock.Lock()
	f.state = State{Teams: states, Processes: 1, MaxProcesses: 10}
	f.lock.Unlock()
	f.StateChanged()
}

// after lets time pass, then checks what happened since the last check.
func (f *fixture) after(d time.Duration, want ...string) {
	f.t.Helper()
	time.Sleep(d)
	synctest.Wait()
	f.lock.Lock()
	defer f.lock.Unlock()
	if !slices.Equal(f.events, want) {
		f.t.Errorf("after %s: got %v, want %v", d, f.events, want)
	}
	f.events = nil
}

func bubble(t *testing.T, test func(t *testing.T, f *fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, teams("a", "b"))
		f.after(time.Second)
		test(t, f)
	})
}

func TestRaisedAlertsAreDeduplicatedUntilResolved(t *testing.T) {
	bubble(t, func(t *testing.T, f *fixture) {
		f.Raise(Alert{Name: "X", Team: "a", Severity: Warning})
		f.Raise(Alert{Name: "X", Team: "a", Severity: Warning})
		f.Raise(Alert{Name: "X", Team: "b", Severity: Warning})
		f.Notify(Alert{Name: "X", Team: "a", Severity: Warning})
		f.after(24*time.Hour, "+X/a", "+X/b")
		f.Raise(Alert{Name: "X", Team: "b", Severity: Critical})
		f.Raise(Alert{Name: "X", Team: "b", Severity: Info, Summary: "a\x1b[2J\n" + strings.Repeat("é", 5000)})
		f.after(0, "+X/b")
		if first := f.Alerts()[0]; first.Team != "b" || first.Severity != Critical || len(first.Summary) > maxSummary || strings.ContainsAny(first.Summary, "\x1b\n") {
			t.Errorf("got %+v", first)
		}
		f.Resolve("X", "a")
		f.Resolve("X", "a")
		f.Configure(teams("a"))
		f.after(0, "-X/a", "-X/b")
	})
}

func TestOneOffAlertsResolveWhenQuiet(t *testing.T) {
	bubble(t, func(_ *testing.T, f *fixture) {
		f.Notify(Alert{Name: "X", Team: "a"})
		f.after(10*time.Minute, "+X/a")
		f.Notify(Alert{Name: "X", Team: "a"})
		f.after(quietTime - time.Second)
		f.after(time.Second, "-X/a")
	})
}

func TestAlertsOutliveARestart(t *testing.T) {
	bubble(t, func(t *testing.T, f *fixture) {
		f.Raise(Alert{Name: "Over", Team: "a", Severity: Critical, Summary: "s"})
		f.Raise(Alert{Name: "Still", Team: "a"})
		before := f.Alerts()
		f.restart()
		f.after(time.Minute, "+Over/a", "+Still/a")
		f.Raise(Alert{Name: "Still", Team: "a"})
		if !slices.Equal(f.Alerts(), before) {
			t.Errorf("got %v, want %v", f.Alerts(), before)
		}
		f.after(time.Hour, "+Still/a", "-Over/a")
	})
}

func TestEachFirstUseIsAnInfoAlert(t *testing.T) {
	bubble(t, func(t *testing.T, f *fixture) {
		for _, tool := range []string{"get_date", "team_wake"} {
			testbed.Must(t, f.opts.Audit.Append(t.Context(), audit.Entry{
				Event: audit.EventCall, SourceTeam: "a", Tool: tool, Result: audit.Success, Authenticated: true, Authorized: true,
			}))
			f.after(time.Minute, "+FirstUseOfTool/a")
			if a := f.Alerts()[0]; a.Severity != Info || !strings.Contains(a.Summary, tool) {
				t.Errorf("got %+v", a)
			}
		}
		f.after(quietTime, "-FirstUseOfTool/a")
	})
}

func TestFromConfigToReceivers(t *testing.T) {
	pager, siem := mt.NewReceiver(t), mt.NewReceiver(t)
	f := newFixture(t, mt.Config(t, fmt.Sprintf(`
teams: {a: {remote: host, path: /src, enableReverseMcp: true}}
monitoring: {alerts: {channels: [{type: pagerduty, integrationKey: key, url: %q, caFile: %q}]}}
audit: {export: [{type: splunk, token: token, url: %q, caFile: %q, batchSize: 1}]}
`, pager.URL, pager.CAFile, siem.URL, siem.CAFile)))
	f.Raise(Alert{Name: BreakerOpen, Team: "a", Severity: Warning}) // too mild for the pager
	for range 10 {
		f.RateLimited("a")
	}
	if got := string(pager.Await(t, 1)[0].Body); !strings.Contains(got, "ReverseMcpRateLimitAbuse") {
		t.Errorf("PagerDuty got %s", got)
	}
	siem.Answer(403)
	testbed.Must(t, f.opts.Audit.Append(t.Context(), audit.Entry{Event: "key_revoked", SourceTeam: "a", Result: audit.Success}))
	if got := siem.Await(t, 1)[0]; got.Path != "/services/collector/event" {
		t.Errorf("Splunk got a request for %s", got.Path)
	}
	testbed.Eventually(t, "the export's problem", func() bool { return len(f.Problems()) == 1 })
}
