package config_test

import (
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

func parseMonitoring(t *testing.T, text string) (*config.Config, error) {
	t.Helper()
	home := t.TempDir()
	return config.Parse([]byte(text), filepath.Join(home, "config.yaml"), home)
}

func TestMonitoringDefaults(t *testing.T) {
	cfg, err := parseMonitoring(t, `
monitoring:
  alerts:
    channels:
      - {type: slack, webhook: "https://hooks.slack.com/services/...", severity: [critical, warning]}
      - {type: email, recipients: [security@company.com], severity: [critical]}
      - {type: pagerduty, integrationKey: "..."}
      - {type: email, recipients: [a@example.com], smtp: {host: mail.example.com, username: me@example.com, password: p}}
      - {type: email, recipients: [a@example.com], smtp: {host: mail.example.com, port: 465}}
audit:
  export:
    - {type: splunk, url: "https://splunk.example.com:8088", token: t}
`)
	if err != nil {
		t.Fatal(err)
	}
	channels, export := cfg.Monitoring.Alerts.Channels, cfg.Audit.Export[0]
	for _, pair := range [][2]any{
		{channels[1].SMTP, config.SMTP{Host: "localhost", Port: 25, Security: "none"}},
		{channels[1].From, "iris@localhost"},
		{channels[2].URL, "https://events.pagerduty.com/v2/enqueue"},
		{channels[2].Severity, []string{"critical"}},
		{channels[3].SMTP, config.SMTP{Host: "mail.example.com", Port: 587, Security: "starttls", Username: "me@example.com", Password: "p"}},
		{channels[3].From, "me@example.com"},
		{channels[3].Name, "email-2"},
		{channels[3].Severity, []string{"critical", "warning"}},
		{channels[4].SMTP.Security, "tls"},
		{export.URL, "https://splunk.example.com:8088/services/collector/event"},
		{export.BatchSize, 100},
		{export.FlushInterval.D(), 30 * time.Second},
		{cfg.Audit.RetentionDays, 90},
		{cfg.Monitoring.Anomalies.Enabled, true},
	} {
		if !reflect.DeepEqual(pair[0], pair[1]) {
			t.Errorf("got %v, want %v", pair[0], pair[1])
		}
	}
}

func TestMonitoringRefusals(t *testing.T) {
	channel := func(s string) string { return "monitoring: {alerts: {channels: [{" + s + "}]}}" }
	export := func(s string) string { return `audit: {export: [{url: "https://example.com/SECRET", ` + s + "}]}" }
	const mail, hook = "type: email, recipients: [a@example.com], ", `type: webhook, url: "https://example.com/SECRET", `
	for text, want := range map[string]string{
		channel(`type: sms`):   "not a type of channel",
		channel(`type: slack`): "is required",
		channel(`type: slack, webhook: "http://example.com/SECRET"`):           "plain http",
		channel(`type: slack, webhook: "http://127.0.0.1.example.com/SECRET"`): "plain http",
		channel(`type: slack, webhook: "https://example.com:SECRET"`):          "not a valid URL",
		channel(`type: pagerduty`):                                             "is required",
		channel(hook + `recipients: [a@example.com]`):                          "does not apply",
		channel(hook + `severity: [high]`):                                     "not a severity",
		channel(hook + `headers: {X-Key: "SECRET\r\nX: y"}`):                   "control character",
		channel(hook + `headers: {"X Key": SECRET}`):                           "invalid header name",
		channel(hook + `caFile: ca.pem`):                                       "absolute path",
		channel(hook + `name: a}, {` + hook + `name: a`):                       "already in use",
		channel(`type: email, recipients: ["a@example.com\r\nBcc: b@c.d"]`):    "not an email address",
		channel(mail + `smtp: {host: mail.example.com, security: none}`):       "unencrypted",
		channel(mail + `smtp: {host: "mail.example.com:587"}`):                 "not a host",
		channel(mail + `smtp: {password: SECRET}`):                             "go together",
		export(`type: splunk`):                                                 "is required",
		export(`type: http, batchSize: 0`):                                     "out of range",
		export(`type: http, flushInterval: 0`):                                 "above zero",
		export(`type: http, index: main`):                                      "only to Splunk",
		export(`type: http, token: SECRET, headers: {authorization: x}`):       "conflicts",
		`audit: {retentionDays: 0}`:                                            "out of range",
	} {
		_, err := parseMonitoring(t, text)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error()+problem.Hint(err), "SECRET") {
			t.Errorf("%s\ngot %v, want %q and no secret", text, err, want)
		}
	}
}
