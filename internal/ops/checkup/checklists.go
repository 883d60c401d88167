package checkup

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/keystore"
)

const (
	day     = 24 * time.Hour
	week    = 7 * day
	quarter = 90 * day

	verifyHint = "keep a copy of the iris home, and compare the log with your SIEM's"
)

// setup is what should hold before a team may call back.
func (c *checklist) setup(ctx context.Context) {
	add := func(id, team string, v itemResult) { c.add("setup", id, team, v) }
	add("certificate", "", c.certificate())
	add("keystore", "", c.keystore(ctx))
	add("audit-log", "", c.auditLog(ctx))
	add("alerts", "", c.alerts())
	add("operator-port", "", c.operatorPort())
	for _, team := range c.teams {
		add("permissions", team, c.permissions(team))
		add("denied-tools", team, c.deniedTools(team))
		add("invalid-key", team, c.invalidKey(team))
		add("rate-limit", team, c.rateLimit(team))
		if c.Config().Teams[team].IsRemote() {
			add("pinning", team, c.pinning(team))
			add("gateway-ports", team, c.gatewayPorts(ctx, team))
		}
	}
}

// operations is what should be done regularly.
func (c *checklist) operations(ctx context.Context) {
	add := func(id string, v itemResult) { c.add("operations", id, "", v) }
	add("audit-review", c.auditReview(ctx))
	add("team-key-rotation", c.teamKeys())
	add("api-key-rotation", c.apiKeys(ctx))
	add("certificate-rotation", c.certificateAge())
	add("rule-review", c.ruleReview())
	add("metrics", c.metrics(ctx))
	add("playbook", c.playbook(ctx))
	add("documentation", warns("go through the manual's security page with your team, and keep your own notes current", "iris cannot tell whether it has been reviewed"))
}

func (c *checklist) certificate() itemResult {
	cert := c.Certificate.Current()
	switch err := c.Certificate.Err(); {
	case err != nil:
		return fails(`restore its files, or run "iris regenerate-cert"`, err)
	case time.Now().After(cert.NotAfter()):
		return fails(`run "iris regenerate-cert"`, errors.New("it has expired"))
	}
	return passes("%s", cert.Fingerprint())
}

func (c *checklist) keystore(ctx context.Context) itemResult {
	store := c.Keystore
	if err := store.Check(ctx); err != nil {
		return fails(`run "iris doctor"`, err)
	}
	if store.Backend() == keystore.File && !store.Encrypted() {
		return warns(`run "iris keystore migrate keychain", or set `+keystore.EncryptionKeyVariable, "keys are in a file that is not encrypted")
	}
	return passes("256-bit keys, in the %s keystore", store.Backend())
}

func (c *checklist) auditLog(ctx context.Context) itemResult {
	if err := c.Audit.Err(); err != nil {
		return fails("check the free space in the iris home", err)
	}
	report, err := c.Audit.Reader().Verify(ctx, c.Keystore)
	if err == nil && !report.OK {
		err = errors.New(report.Problem)
	}
	if err != nil {
		return fails(verifyHint, err)
	}
	return passes("it is being written, and its %d entries verify", report.Entries)
}

func (c *checklist) alerts() itemResult {
	channels := len(c.Config().Monitoring.Alerts.Channels)
	if problems := c.Monitor.Problems(); len(problems) > 0 {
		return fails(`run "iris alerts test"`, problems[0])
	} else if channels == 0 {
		return warns(`add one under monitoring.alerts.channels, then run "iris alerts test"`, "no channel tells anyone of an alert")
	}
	return passes("channels: %d, and none is failing", channels)
}

func (c *checklist) operatorPort() itemResult {
	api := c.Config().API
	switch off, found := c.finding("protection_off", ""); {
	case !api.Enabled:
		return passes("it is off")
	case found:
		return warns("remove that setting, or put the port behind a proxy with api.requiredHeaders", "%s", off.Message)
	case len(api.AuditHeaders) == 0:
		return warns("list X-Forwarded-For and User-Agent in api.auditHeaders", "no header of its requests is audited")
	}
	return passes("it listens on %s, and admits %s", api.Host, strings.Join(api.IPAllowlist, ", "))
}

func rulesHint(team, what string) string {
	return fmt.Sprintf("%s in teams.%s.reverseMcpPermissions", what, team)
}

func (c *checklist) permissions(team string) itemResult {
	switch rules := c.Rules.Member(team).Rules; {
	case len(rules.AllowedTools) == 0:
		return warns(rulesHint(team, "turn enableReverseMcp off, or list what it needs"), "its rules allow nothing")
	case slices.Contains(rules.AllowedTools, "*") || slices.Contains(rules.AllowedTargets, "*"):
		return warns(rulesHint(team, `replace "*" with what it needs`), "it may use every tool, or reach every team")
	default:
		return passes("tools: %s; targets: %s", orNone(rules.AllowedTools), orNone(rules.AllowedTargets))
	}
}

func orNone(names []string) string {
	if len(names) == 0 {
		return "none"
	}
	return strings.Join(names, ", ")
}

// deniedTools checks which of the destructive tools the team's rules allow.
func (c *checklist) deniedTools(team string) itemResult {
	var allowed, refused []string
	member := []access.Member{c.Rules.Member(team)}
	for _, spec := range wire.All() {
		if !spec.Tool || !spec.Destructive {
			continue
		}
		if slices.ContainsFunc(spec.Names(), func(name string) bool { return access.Decide(member, access.Request{Tool: name}).Allowed }) {
			allowed = append(allowed, spec.Name)
		} else {
			refused = append(refused, spec.Name)
		}
	}
	if len(allowed) > 0 {
		return warns(rulesHint(team, "unless it needs them, add them to deniedTools"), "it may call %s", orNone(allowed))
	}
	return passes("its rules refuse %s", orNone(refused))
}

// invalidKey checks that a made-up key is refused. It calls the door's check
// directly, since a real request would be counted as an attack.
func (c *checklist) invalidKey(team string) itemResult {
	if _, _, err := c.Trust.Verify(team, rand.Text(), rand.Text()); !errors.Is(err, trust.ErrBadKey) {
		return fails(`run "iris lockdown `+team+`", and report this as a fault of iris`, errors.New("a made-up key was not refused as one"))
	}
	return passes("a made-up key is refused")
}

func (c *checklist) rateLimit(team string) itemResult {
	t := c.Config().Teams[team]
	l, hint := t.RateLimit, "lower teams."+team+".reverseMcpRateLimit, and give it a blockDuration"
	detail := fmt.Sprintf("%d calls in %d s, then blocked for %d s", l.Points, l.Duration, l.BlockDuration)
	if t.IsRemote() && (l.Points > 10*l.Duration || l.BlockDuration == 0) {
		return warns(hint, "%s, which would hardly slow an attacker", detail)
	}
	return passes("%s", detail)
}

func (c *checklist) pinning(team string) itemResult {
	t := c.Config().Teams[team]
	if err := c.Certificate.Check(team, t); err != nil {
		return fails(`run "iris update-cert-fingerprint `+team+`"`, err)
	}
	if t.CertFingerprint == "" && c.Trust.TeamAccess(team).CertPin == "" {
		return warns(c.wakeHint(team), "it is pinned at its first wake, which it has not had")
	}
	return passes("it is pinned to the current certificate")
}

func (c *checklist) wakeHint(team string) string {
	wake := `"iris team wake ` + team + `"`
	if s := c.Trust.TeamAccess(team); s.LockedDown {
		return `run "` + s.Undo(trust.Lockdown) + `", and then ` + wake
	}
	return "run " + wake
}

// gatewayPorts checks that the team's forward listens on loopback only. A recent
// call is evidence of that, since no call is served on a forward that was not
// verified.
func (c *checklist) gatewayPorts(ctx context.Context, team string) itemResult {
	if f, exposed := c.finding(monitor.ForwardExposed, team); exposed {
		return itemResult{wire.Fail, f.Message, f.Hint}
	}
	if f, unseen := c.finding(monitor.ForwardUnverified, team); unseen {
		return warns(f.Hint, "%s", f.Message)
	}
	if c.Hosts.DoorPort(team) != 0 {
		return passes("its open forward was verified to listen on loopback only")
	}
	exposure := c.latest(ctx, audit.Filter{Team: team, Event: audit.EventForwardExposed})
	if call := c.latest(ctx, audit.Filter{Team: team, Event: audit.EventCall, Since: time.Now().Add(-week)}); call.After(exposure) {
		return passes("its forward was verified before its last call, on %s", call.Local().Format(time.DateOnly))
	}
	return warns(c.wakeHint(team), "its forward has not been verified lately")
}

// latest returns the time of the newest entry that matches, or the zero time.
// A log that can't be read has an item of its own.
func (c *checklist) latest(ctx context.Context, f audit.Filter) time.Time {
	f.Limit, f.NewestFirst = 1, true
	for e, err := range c.Audit.Reader().Query(ctx, f) {
		if err == nil {
			return e.Timestamp
		}
	}
	return time.Time{}
}

func (c *checklist) auditReview(ctx context.Context) itemResult {
	var refused int64
	for e, err := range c.Audit.Reader().Query(ctx, audit.Filter{Result: audit.Failure, Since: time.Now().Add(-week)}) {
		if err != nil {
			return fails(verifyHint, err)
		}
		if !e.Authorized {
			refused += e.Count
		}
	}
	if refused > 0 {
		return warns(`review them with "iris audit-query --result failure --since 7d"`, "refusals in the last week: %d", refused)
	}
	return passes("nothing was refused in the last week")
}

func (c *checklist) teamKeys() itemResult {
	cfg := c.Config()
	for _, team := range cfg.TeamNames() {
		if s := c.Trust.TeamAccess(team); s.KeyIssuedAt != 0 && !s.Revoked() && time.Since(time.UnixMilli(s.KeyIssuedAt)) > quarter {
			return fails(`run "iris rotate-key `+team+`"`, errors.New("the key of "+team+" is over 90 days old"))
		}
	}
	if days := cfg.Settings.APIKeyMaxAgeDays; days == 0 || days > 90 {
		return warns("set settings.apiKeyMaxAgeDays to 30", "team keys do not rotate within 90 days")
	}
	return passes("team keys rotate after %g days", cfg.Settings.APIKeyMaxAgeDays)
}

func (c *checklist) apiKeys(ctx context.Context) itemResult {
	keys, err := c.Keys.List(ctx, true)
	if err != nil {
		return fails(`run "iris doctor"`, err)
	}
	v := passes("active API keys: %d, and none is over 90 days old", len(keys))
	for _, k := range keys {
		if time.Since(k.CreatedAt) > quarter {
			return fails(`run "iris key rotate `+k.ID+`"`, fmt.Errorf("the API key %s (%s) is over 90 days old", k.ID, k.Name))
		} else if k.ExpiresAt == nil {
			v = warns(`replace it with one made with --expires, then run "iris key revoke `+k.ID+`"`, "the API key %s (%s) never expires", k.ID, k.Name)
		}
	}
	return v
}

func (c *checklist) certificateAge() itemResult {
	cert := c.Certificate.Current()
	if time.Since(cert.TLS().Leaf.NotBefore) > 366*day || time.Until(cert.NotAfter()) < trust.RenewBefore {
		return warns(`replace its files, or run "iris regenerate-cert"`, "the certificate is over a year old, or about to expire")
	}
	return passes("the certificate is under a year old, and valid until %s", cert.NotAfter().Format(time.DateOnly))
}

func (c *checklist) ruleReview() itemResult {
	if err := c.Daemon.ConfigErr(); err != nil {
		return fails(`run "iris config check"`, config.Mistakes(err)[0])
	}
	if notices := Notices(c.Config()); len(notices) > 0 {
		return warns(`run "iris config check"`, "the config has notices, such as %s", notices[0])
	}
	if file, err := os.Stat(c.ConfigPath); err == nil && time.Since(file.ModTime()) > 31*day {
		return warns("go through each team's rules, then save the file", "the config was last saved on %s", file.ModTime().Format(time.DateOnly))
	}
	return passes("the config was saved within a month, and each of its rules can match")
}

func (c *checklist) metrics(ctx context.Context) itemResult {
	for e, err := range c.Audit.Reader().Query(ctx, audit.Filter{Tool: access.ScrapeOp, Result: audit.Success, Since: time.Now().Add(-day), Limit: 1}) {
		if err == nil && e.Identity != "" {
			return passes("%s scraped them within a day", e.Identity)
		}
	}
	return warns("have Prometheus scrape /metrics, and import alerts/grafana-dashboard.json", "nothing has scraped the metrics for a day")
}

func (c *checklist) playbook(ctx context.Context) itemResult {
	for _, event := range []string{wire.Lockdown.Event, wire.RevokeKey.Event} {
		f := audit.Filter{Team: access.Operator, Event: event, Result: audit.Success, Since: time.Now().Add(-quarter)}
		if at := c.latest(ctx, f); !at.IsZero() {
			return passes("a team was last cut off on %s", at.Local().Format(time.DateOnly))
		}
	}
	return warns(`rehearse "iris lockdown" on a team, and restore it`, "the log shows no use of it in 90 days")
}
