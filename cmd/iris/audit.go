package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/daemon"
	"github.com/iris-teams/iris/internal/observe/auditfmt"
	"github.com/iris-teams/iris/internal/ops"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
)

// These commands read the log's file themselves, so that they work with the
// daemon down, the config broken or the keychain locked.

const (
	followEvery = 200 * time.Millisecond
	followBatch = 500
)

type auditQuery struct {
	wire.AuditFilter
	limit  int
	follow bool
	format string
}

func (a *app) auditQueryCommand() *cobra.Command {
	var q auditQuery
	cmd := command("audit-query", "Search the audit log", func([]string) error { return a.queryAudit(q) })
	cmd.Example = `  iris audit-query --team inanna --since "24 hours ago"
  iris audit-query --result failure --limit 0 --format csv > failures.csv`
	teamFlag(cmd, &q.Team, "team", "only calls from this team")
	teamFlag(cmd, &q.Target, "target", "only calls to or about this team")
	f := cmd.Flags()
	f.StringVar(&q.Tool, "tool", "", "only this tool")
	f.StringVar(&q.Event, "event", "", "only this event, such as auth_failure, or authorization_failure for denied calls")
	f.StringVar(&q.Result, "result", "", "only success, failure, running or interrupted")
	f.StringVar(&q.Since, "since", "", "from this `time`: \"24 hours ago\", 2h, yesterday, 2026-01-31 or RFC 3339")
	f.StringVar(&q.Until, "until", "", "before this `time`")
	f.IntVar(&q.limit, "limit", 100, "only the newest `N` entries; 0 is all")
	f.BoolVarP(&q.follow, "follow", "f", false, "go on printing entries as they are made")
	f.StringVar(&q.format, "format", "table", "table, json (one object a line) or csv")
	return cmd
}

func (a *app) queryAudit(q auditQuery) error {
	if a.json {
		q.format = "json"
	}
	out, err := auditfmt.NewWriter(os.Stdout, q.format)
	if err != nil {
		return usageError{err}
	}
	if q.limit < 0 {
		return usagef("--limit must be 0 or more")
	}
	log, err := audit.OpenReader(a.ctx, daemon.AuditPath(a.daemon.Home))
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	filter, err := ops.ParseAuditFilter(q.AuditFilter, a.auditedName(log))
	if err != nil {
		return usageError{err}
	}
	cursor, err := log.Head(a.ctx)
	if err != nil {
		return err
	}

	filter.Limit = q.limit
	// early holds entries that were written during the query. Following would show
	// them again.
	shown, early := 0, map[int64]bool{}
	for e, err := range log.Query(a.ctx, filter) {
		if err == nil {
			err = out.Write(e)
		}
		if err != nil {
			return err
		}
		if shown++; q.follow && e.ID > cursor && e.Result != audit.Running {
			early[e.ID] = true
		}
	}
	if err := out.Flush(); err != nil || q.follow {
		return errors.Join(err, a.followAudit(log, cursor, out, func(e audit.Entry) bool { return filter.Match(e) && !early[e.ID] }))
	}
	if shown == 0 && q.format == "table" {
		terminal.Note("no entries match")
	} else if shown == q.limit && shown > 0 {
		terminal.Note("showing only the newest %d; --limit 0 shows all", shown)
	}
	return nil
}

func (a *app) followAudit(log *audit.Reader, cursor int64, out auditfmt.Writer, match func(audit.Entry) bool) error {
	for a.ctx.Err() == nil {
		entries, next, err := log.Settled(a.ctx, cursor, followBatch)
		for _, e := range entries {
			if err == nil && match(e) {
				err = out.Write(e)
			}
		}
		if err = errors.Join(err, out.Flush()); err != nil && a.ctx.Err() == nil {
			return err
		}
		if cursor = next; len(entries) < followBatch {
			time.Sleep(followEvery)
		}
	}
	return nil
}

// auditedName returns a function that expands a team's short name. It uses the
// config or, for a team that is no longer there, the log.
func (a *app) auditedName(log *audit.Reader) func(string) string {
	recorded := func(name string) bool {
		for _, f := range []audit.Filter{{Team: name, Limit: 1}, {Target: name, Limit: 1}} {
			for _, err := range log.Query(a.ctx, f) {
				return err == nil
			}
		}
		return false
	}
	return func(name string) string {
		if name == "" {
			return ""
		}
		if cfg, err := a.loadConfig(); err == nil {
			if full, ok := cfg.Resolve(name); ok {
				return full
			}
		}
		for _, full := range []string{name, "team-" + name} {
			if recorded(full) {
				return full
			}
		}
		terminal.Note("warning: neither the config nor the log has a team named %.80q", name)
		return name
	}
}

func (a *app) auditVerifyCommand() *cobra.Command {
	return command("audit-verify", "Check that no audit entry was edited, removed or inserted", func([]string) error {
		report, err := apiclient.Call(a.ctx, a.client, wire.VerifyAudit, wire.None{})
		if errors.Is(err, apiclient.ErrDown) {
			report, err = a.verifyOffline()
		}
		if err == nil {
			err = a.print(report, func() { sayVerdict(report) })
		}
		if err != nil || report.OK {
			return err
		}
		return problem.New(problem.Failed, "the audit log fails verification: %s", report.Problem).
			WithHint("keep a copy of the iris home, and compare the log with your SIEM's")
	})
}

func sayVerdict(r wire.AuditVerdict) {
	if r.OK {
		say("the audit log is intact: %d entries, with a checkpoint at row %d", r.Entries, r.Checkpoint)
		return
	}
	for _, text := range append([]string{r.Problem}, r.Others...) {
		say("%s", text)
	}
}

func (a *app) verifyOffline() (report wire.AuditVerdict, err error) {
	cfg, err := a.loadConfig()
	if err != nil {
		return report, fmt.Errorf("the config says where the audit key is kept: %w", err)
	}
	secrets, err := daemon.OpenKeystore(a.ctx, a.daemon.Home, cfg.Settings)
	if err != nil {
		return report, err
	}
	log, err := audit.OpenReader(a.ctx, daemon.AuditPath(a.daemon.Home))
	if err != nil {
		return report, err
	}
	defer func() { _ = log.Close() }()
	verdict, err := log.Verify(a.ctx, secrets)
	return wire.AuditVerdict(verdict), err
}
