package ops

import (
	"cmp"
	"context"
	"io"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/auditfmt"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

const (
	defaultAuditPage = 100
	maxAuditPage     = 1000
)

// ParseAuditFilter checks a filter. resolve gives a team's full name.
func ParseAuditFilter(a wire.AuditFilter, resolve func(string) string) (f audit.Filter, err error) {
	f = audit.Filter{Tool: a.Tool, Event: a.Event, Result: audit.Result(a.Result)}
	if !slices.Contains([]audit.Result{"", audit.Success, audit.Failure, audit.Running, audit.Interrupted}, f.Result) {
		return f, problem.New(problem.Invalid, "the result must be success, failure, running or interrupted")
	}
	if a.Team != "" {
		f.Team = resolve(a.Team)
	}
	if a.Target != "" {
		f.Target = resolve(a.Target)
	}
	if a.Since != "" {
		f.Since, err = auditfmt.ParseTime(a.Since, time.Now())
	}
	if a.Until != "" && err == nil {
		f.Until, err = auditfmt.ParseTime(a.Until, time.Now())
	}
	return f, err
}

func (env *Env) fullName(name string) string {
	if full, ok := env.Config().Resolve(name); ok && name != access.Operator {
		return full
	}
	return name
}

func queryAudit(ctx context.Context, env *Env, _ *gate.Call, a *wire.AuditPageArgs) (*wire.AuditPage, error) {
	f, err := ParseAuditFilter(a.AuditFilter, env.fullName)
	if err != nil {
		return nil, err
	}
	if a.Limit < 0 || a.Limit > maxAuditPage {
		return nil, problem.New(problem.Invalid, "limit must be between 1 and %d", maxAuditPage)
	}
	size := cmp.Or(a.Limit, defaultAuditPage)
	f.BeforeID, f.Limit, f.NewestFirst = a.Before, size+1, true
	page := &wire.AuditPage{Entries: []wire.AuditEntry{}}
	for e, err := range env.Audit.Reader().Query(ctx, f) {
		if err != nil {
			return nil, err
		}
		if len(page.Entries) == size {
			page.Next = page.Entries[size-1].ID
			break
		}
		page.Entries = append(page.Entries, auditEntryOf(e))
	}
	return page, nil
}

func exportAudit(_ context.Context, env *Env, _ *gate.Call, a *wire.AuditExportArgs) (*wire.Download, error) {
	f, err := ParseAuditFilter(a.AuditFilter, env.fullName)
	d, format := &wire.Download{ContentType: "application/x-ndjson", Filename: "iris-audit.jsonl"}, cmp.Or(a.Format, "json")
	if format == "csv" {
		d.ContentType, d.Filename = "text/csv; charset=utf-8", "iris-audit.csv"
	} else if format != "json" {
		return nil, problem.New(problem.Invalid, "format must be json or csv")
	}
	d.Write = func(ctx context.Context, w io.Writer) error {
		out, err := auditfmt.NewWriter(w, format)
		if err != nil {
			return err
		}
		for e, err := range env.Audit.Reader().Query(ctx, f) {
			if err == nil {
				err = out.Write(e)
			}
			if err != nil {
				return err
			}
		}
		return out.Flush()
	}
	return d, err
}

func verifyAudit(ctx context.Context, env *Env, _ *gate.Call, _ *wire.None) (wire.AuditVerdict, error) {
	report, err := env.Audit.Reader().Verify(ctx, env.Keystore)
	return wire.AuditVerdict(report), err
}

func getActivity(ctx context.Context, env *Env, _ *gate.Call, a *wire.ActivityArgs) (*wire.Activity, error) {
	minutes := cmp.Or(a.Minutes, 60)
	if minutes < 1 || minutes > 7*24*60 {
		return nil, problem.New(problem.Invalid, "minutes must be between 1 and 10080")
	}
	step := time.Duration(minutes) * time.Second
	buckets, err := env.Audit.Reader().Activity(ctx, time.Now().Truncate(step).Add(-59*step), step)
	return &wire.Activity{StepSeconds: minutes, Buckets: convertAll(buckets, func(b audit.Bucket) wire.Bucket { return wire.Bucket(b) })}, err
}
