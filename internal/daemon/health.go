package daemon

import (
	"maps"
	"slices"
	"sync"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/ops/checkup"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/keystore"
)

// failures are those of background work that have not yet cleared. Health lists them.
type failures struct {
	mu   sync.Mutex
	open map[string]wire.Finding
}

// setFailure raises a warning about a subject, or with a nil err clears it.
func (d *daemon) setFailure(code, subject string, err error) {
	t, key := &d.failures, code+" "+subject
	t.mu.Lock()
	defer t.mu.Unlock()
	_, was := t.open[key]
	if t.open == nil {
		t.open = map[string]wire.Finding{}
	}
	if delete(t.open, key); err != nil {
		t.open[key] = finding(code, monitor.Warning, "", err)
	}
	if err != nil && !was {
		d.log.Warn().Str("code", code).Err(err).Msg("health warning")
	}
	if was != (err != nil) {
		d.parts.Events.Publish(events.Event{Type: events.Changed}, nil)
	}
}

func finding(code string, severity monitor.Severity, lead string, err error) wire.Finding {
	return wire.Finding{Code: code, Severity: severity, Message: lead + err.Error(), Hint: problem.Hint(err)}
}

// Health implements ops.Daemon.
func (d *daemon) Health() (list []wire.Finding) {
	cfg, parts := d.parts.Config(), d.parts
	failed := func(code string, severity monitor.Severity, lead string, err error) {
		if err != nil {
			list = append(list, finding(code, severity, lead, err))
		}
	}
	note := func(when bool, code string, severity monitor.Severity, message, remedy string) {
		if when {
			list = append(list, wire.Finding{Code: code, Severity: severity, Message: message, Hint: remedy})
		}
	}
	list = d.waitFindings()
	failed("audit_unwritable", monitor.Critical, "calls are refused while the audit log cannot be written: ", parts.Audit.Err())
	failed(wire.ConfigInvalid, monitor.Warning, "the edited config is not in force: ", d.ConfigErr())
	failed("certificate_unreadable", monitor.Warning, "the old certificate is still serving: ", parts.Certificate.Err())
	failed("tracing_failing", monitor.Warning, "", d.reporter.tracer.Err())
	for _, a := range parts.Monitor.Alerts() {
		list = append(list, wire.Finding{Code: a.Name, Severity: a.Severity, Team: a.Team, Message: a.Summary, Hint: remedyOf(a)})
	}
	d.failures.mu.Lock()
	for _, key := range slices.Sorted(maps.Keys(d.failures.open)) {
		list = append(list, d.failures.open[key])
	}
	d.failures.mu.Unlock()
	for _, err := range parts.Monitor.Problems() {
		failed("delivery_failing", monitor.Warning, "", err)
	}
	for _, w := range parts.Upstreams.Warnings() {
		failed(w.Code, monitor.Warning, "", w.Err)
	}
	for _, warning := range d.auth.Warnings() {
		note(true, "protection_off", monitor.Warning, warning, "")
	}
	note(cfg.Settings.APIKeyMaxAgeDays == 0, "keys_never_rotate", monitor.Warning, "team keys never rotate, because settings.apiKeyMaxAgeDays is 0", "set it to 30")
	want, have := keystore.Backend(cfg.Settings.Keystore), parts.Keystore.Backend()
	note(want == keystore.Auto && have == keystore.File && !parts.Keystore.Encrypted(), "keystore_file", monitor.Info,
		"no OS keychain was found at first start, so keys are kept in an owner-only file", "")
	note(want != keystore.Auto && want != have, "restart_needed", monitor.Warning,
		"settings.keystore has changed, and applies at the next start", "to take the secrets along, run \"iris keystore migrate "+string(want)+" --from "+string(have)+"\"")
	for _, notice := range checkup.KnownTools(cfg, parts.Upstreams).Notices() {
		note(true, "config_notice", monitor.Info, notice, "")
	}
	for i, f := range list { // viewers read these too
		list[i].Message, list[i].Hint = cfg.Conceal(f.Message), cfg.Conceal(f.Hint)
	}
	return list
}

func remedyOf(a monitor.Alert) string {
	switch a.Name {
	case monitor.BreakerOpen:
		return "see \"iris audit-query --result failure --team " + a.Team + "\"; \"iris team unblock " + a.Team + "\" closes it"
	case monitor.ForwardExposed:
		return "set \"GatewayPorts no\" in that host's sshd_config, then wake the team again"
	case monitor.ForwardUnverified:
		return "give the account on that host a readable /proc/net/tcp, or netstat, ss or lsof, then wake the team again"
	case monitor.WrongBinding:
		return "if you did not cause this, run \"iris lockdown " + a.Team + "\""
	case monitor.AutomaticResponse:
		return "first see \"iris security-report --team " + a.Team + "\""
	case monitor.UpstreamChanged:
		return "look with \"iris upstream tools " + a.Team + "\", then run \"iris upstream approve " + a.Team + "\""
	}
	return "see \"iris audit-query --team " + a.Team + "\""
}

// waitFindings lists what the daemon is waiting for the user to do.
func (d *daemon) waitFindings() (list []wire.Finding) {
	for _, n := range d.parts.Waits.Notices() {
		list = append(list, wire.Finding{Code: wire.WaitingForUser, Severity: monitor.Warning, Team: n.Team, Message: n.Text})
	}
	return list
}
