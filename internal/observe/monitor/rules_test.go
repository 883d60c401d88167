package monitor

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/goccy/go-yaml"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestRuleFileWithPromtool(t *testing.T) {
	promtool := exec.Command(testbed.Need(t, "promtool"), "test", "rules", filepath.Join(testbed.Root(), "alerts", "reverse-mcp_test.yml"))
	if out, err := promtool.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

func TestRuleFileMatchesTheDaemon(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(testbed.Root(), "alerts", "reverse-mcp.yml"))
	testbed.Must(t, err)
	var file struct {
		Groups []struct {
			Rules []struct {
				Alert, Expr string
				For         time.Duration
				Labels      struct{ Severity Severity }
			}
		}
	}
	testbed.Must(t, yaml.Unmarshal(text, &file))
	auth, authz, rate := authFailureSpike, authzViolations, rateLimitAbuse
	want := []struct {
		rule
		expr string
	}{
		{auth, fmt.Sprintf("sum without (reason) (rate(%s[%vm])) > %v", authFailuresMetric, auth.window.Minutes(), float64(auth.limit)/auth.window.Seconds())},
		{authz, fmt.Sprintf("sum without (tool) (increase(%s[%vm])) > %d", authzFailuresMetric, authz.window.Minutes(), authz.limit)},
		{rate, fmt.Sprintf("increase(%s[%vm]) > %d", rateLimitedMetric, rate.window.Minutes(), rate.limit)},
		{tunnelDown, tunnelsMetric + " == 0"},
	}
	rules := file.Groups[0].Rules
	if len(rules) != len(want) {
		t.Fatalf("the file has %d rules", len(rules))
	}
	for i, got := range rules {
		if w := want[i]; got.Alert != w.name || got.Expr != w.expr || got.For != w.holdFor || got.Labels.Severity != w.severity {
			t.Errorf("the file has %+v, the daemon %+v", got, w)
		}
	}
}

func TestAuthFailuresMustLast(t *testing.T) {
	bubble(t, func(_ *testing.T, f *fixture) {
		fail := func(n int) {
			for i := range n {
				f.AuthFailure("a", fmt.Sprint("reason", i%2))
			}
		}
		fail(30)
		f.after(4 * time.Minute)
		fail(1) // over the limit, but for one minute only
		f.after(time.Hour)

		fail(31)
		f.after(2*time.Minute - time.Second)
		f.after(time.Second, "+ReverseMcpAuthFailureSpike/a")
		fail(31)
		f.after(5*time.Minute - time.Second)
		f.after(time.Second, "-ReverseMcpAuthFailureSpike/a")
	})
}

func TestRefusalsAndRateViolationsFireAtOnce(t *testing.T) {
	bubble(t, func(_ *testing.T, f *fixture) {
		for i := range 5 {
			f.AuthzFailure("a", fmt.Sprint("tool", i))
			f.AuthzFailure("b", "tool")
		}
		f.after(14 * time.Minute)
		f.AuthzFailure("a", "another")
		f.after(0, "+ReverseMcpAuthzViolations/a")
		f.after(time.Minute, "-ReverseMcpAuthzViolations/a")
		f.AuthzFailure("b", "tool") // its first five have just left the window

		for range 3 {
			f.RateLimited("a")
		}
		f.after(time.Second)
		f.RateLimited("a")
		f.after(0, "+ReverseMcpRateLimitAbuse/a")
		f.after(10*time.Minute, "-ReverseMcpRateLimitAbuse/a")
	})
}

func TestTunnelDown(t *testing.T) {
	up, down, asleep := TeamState{Name: "a", TunnelWanted: true, TunnelUp: true}, TeamState{Name: "a", TunnelWanted: true}, TeamState{Name: "a"}
	const name = "ReverseMcpTunnelDown/a"
	bubble(t, func(t *testing.T, f *fixture) {
		for _, state := range []TeamState{asleep, asleep, down, up, down, asleep} {
			f.setTeams(state)
			f.after(4 * time.Minute)
		}
		for _, end := range []TeamState{up, asleep} {
			f.setTeams(down)
			f.after(5*time.Minute - time.Second)
			f.after(time.Second, "+"+name)
			if summary := f.Alerts()[0].Summary; !strings.Contains(summary, "down for 5 minutes") {
				t.Errorf("summary: %s", summary)
			}
			f.setTeams(end)
			f.after(time.Second, "-"+name)
		}
	})
}

func TestAnIdleMonitorDoesNotPoll(t *testing.T) {
	bubble(t, func(t *testing.T, f *fixture) {
		f.setTeams(TeamState{Name: "a", TunnelWanted: true, TunnelUp: true})
		f.after(time.Second)
		f.looks = 0
		f.Request("a", "get_date", true, time.Millisecond)
		f.AuthFailure("a", "invalid_key")
		f.after(7 * 24 * time.Hour)
		if f.looks != 0 {
			t.Errorf("the state was read %d times", f.looks)
		}
	})
}
