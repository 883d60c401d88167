package monitor

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/monitor/anomaly"
	mt "github.com/iris-teams/iris/internal/observe/monitor/monitortest"
)

func TestSecurityResponsesFollowEachOccurrence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg, done := teams("a"), make(chan string, 100)
		cfg.Monitoring.Responses = map[string]string{}
		for _, name := range config.AnswerableAlerts {
			cfg.Monitoring.Responses[name] = config.ResponseStrict
		}
		respond := func(a Alert, response string) string {
			done <- a.Name + " " + a.Team + " " + response
			return "undo it so"
		}
		var o Options
		o.DB, o.Audit = mt.Databases(t)
		m := New(o)
		m.Configure(cfg)
		mt.Start(t, func(ctx context.Context) { m.Run(ctx, func() State { return State{} }, respond) })
		want := func(want ...string) {
			t.Helper()
			time.Sleep(time.Second)
			synctest.Wait()
			var got []string
			for len(done) > 0 {
				got = append(got, <-done)
			}
			if !slices.Equal(got, want) {
				t.Fatalf("responded to %q, want %q", got, want)
			}
		}

		for range 100 { // what strangers, other teams and the operator cause
			m.AuthFailure("a", "invalid_api_key")
			m.AuthzFailure(operator, "team_wake")
			m.AuthzFailure("b>a", "team_wake")
			m.RateLimited("b>a")
			m.Raise(Alert{Name: BreakerOpen, Team: "a", Severity: Warning, NoResponse: true})
		}
		time.Sleep(3 * time.Minute)
		for range 5 {
			m.AuthzFailure("a", "team_wake")
		}
		want()
		for range 2 { // the second comes while the alert is open
			m.AuthzFailure("a", "team_wake")
			want("ReverseMcpAuthzViolations a strict")
		}
		ofTeam := slices.DeleteFunc(m.Alerts(), func(a Alert) bool { return a.Team != "a" })
		if a := ofTeam[0]; a.Name != AutomaticResponse || a.Severity != Critical || a.Summary != "undo it so" {
			t.Errorf("the first alert is %+v", a)
		}
	})
}

func TestSecurityOnlyAlertsThatNeedAKeyHaveResponses(t *testing.T) {
	answerable := []string{
		authzViolations.name, rateLimitAbuse.name, BreakerOpen, WrongBinding, anomaly.NewTool, anomaly.NewTarget, anomaly.UnusualRate,
	}
	home := t.TempDir()
	parse := func(alert, response string) error {
		_, err := config.Parse([]byte("monitoring: {responses: {"+alert+": "+response+"}}"), filepath.Join(home, "config.yaml"), home)
		return err
	}
	for _, alert := range append([]string{authFailureSpike.name, tunnelDown.name, ForwardExposed, ForwardUnverified, UpstreamChanged, AutomaticResponse, "Misspelt"}, answerable...) {
		if err := parse(alert, "lockdown"); (err == nil) != slices.Contains(answerable, alert) {
			t.Errorf("a response to %s: %v", alert, err)
		}
	}
	if err := parse(WrongBinding, "reboot"); err == nil || !strings.Contains(err.Error(), "not a choice") {
		t.Errorf("an unknown response: %v", err)
	}
}
