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
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

const (
	defaultAuditPage = 100
	maxAuditPage     = 1000
)

// AuditFilter selects entries.
type AuditFilter struct {
	Team   string `json:"team,omitempty" jsonschema:"The source team."`
	Target string `json:"target,omitempty"`
	Tool   string `json:"tool,omitempty"`
	Event  string `json:"event,omitempty"`
	Result string `json:"result,omitempty" jsonschema:"success, failure, running or interrupted."`
	Since  string `json:"since,omitempty" jsonschema:"A time such as 2h, yesterday, 2026-01-31 or RFC 3339."`
	Until  string `json:"until,omitempty"`
}

// Parse checks the filter. resolve gives a team's full name.
func (a AuditFilter) Parse(resolve func(string) string) (f audit.Filter, err error) {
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

// AuditPageArgs asks for one page.
type AuditPageArgs struct {
	AuditFilter
	Before int64 `json:"before,omitempty" jsonschema:"The next of the page before."`
	Limit  int   `json:"limit,omitempty" jsonschema:"Default 100, at most 1000."`
}

// AuditPage is entries, newest first.
type AuditPage struct {
	Entries []audit.Entry `json:"entries"`
	Next    int64         `json:"next,omitempty"` // pass it as before, for older entries
}

// QueryAudit pages through the audit log.
var QueryAudit = define(Spec{
	Name: "audit_query", Title: "Query the audit log", Description: "Return one page of audit entries, newest first.",
	Route: "GET /api/audit", Permission: access.DebugRead, Effect: gate.Observes,
}, func(ctx context.Context, env *Env, _ *gate.Call, a *AuditPageArgs) (*AuditPage, error) {
	f, err := a.Parse(env.fullName)
	if err != nil {
		return nil, err
	}
	if a.Limit < 0 || a.Limit > maxAuditPage {
		return nil, problem.New(problem.Invalid, "limit must be between 1 and %d", maxAuditPage)
	}
	size := cmp.Or(a.Limit, defaultAuditPage)
	f.BeforeID, f.Limit, f.NewestFirst = a.Before, size+1, true
	page := &AuditPage{Entries: []audit.Entry{}}
	for e, err := range env.Audit.Reader().Query(ctx, f) {
		if err != nil {
			return nil, err
		}
		if len(page.Entries) == size {
			page.Next = page.Entries[size-1].ID
			break
		}
		page.Entries = append(page.Entries, e)
	}
	return page, nil
})

// AuditExportArgs asks for every matching entry.
type AuditExportArgs struct {
	AuditFilter
	Format string `json:"format,omitempty" jsonschema:"json (one object a line; the default) or csv."`
}

// ExportAudit streams the audit log.
var ExportAudit = define(Spec{
	Name: "audit_export", Title: "Export the audit log", Description: "Stream every matching audit entry, oldest first.",
	Route: "GET /api/audit/export", Permission: access.DebugRead, Effect: gate.Reads,
}, func(_ context.Context, env *Env, _ *gate.Call, a *AuditExportArgs) (*Download, error) {
	f, err := a.Parse(env.fullName)
	d, format := &Download{ContentType: "application/x-ndjson", Filename: "iris-audit.jsonl"}, cmp.Or(a.Format, "json")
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
})

// VerifyAudit checks the chain.
var VerifyAudit = define(Spec{
	Name: "audit_verify", Title: "Verify the audit log", Description: "Check the whole chain, and name the first entry that was edited, removed or inserted.",
	Route: "GET /api/audit/verify", Permission: access.DebugRead, Effect: gate.Observes,
}, func(ctx context.Context, env *Env, _ *gate.Call, _ *None) (audit.Report, error) {
	return env.Audit.Reader().Verify(ctx, env.Keystore)
})

// ActivityArgs is a span of time that ends now.
type ActivityArgs struct {
	Minutes int `json:"minutes,omitempty" jsonschema:"How far back. Default 60, at most 10080."`
}

// Activity is the teams' calls over time, in 60 equal steps.
type Activity struct {
	StepSeconds int            `json:"stepSeconds"`
	Buckets     []audit.Bucket `json:"buckets"`
}

// GetActivity counts calls and denials.
var GetActivity = define(Spec{
	Name: "audit_activity", Title: "Count calls over time", Description: "Count the teams' calls and denials over the last minutes.",
	Route: "GET /api/audit/activity", Permission: access.StatusRead, Effect: gate.Observes,
}, func(ctx context.Context, env *Env, _ *gate.Call, a *ActivityArgs) (*Activity, error) {
	minutes := cmp.Or(a.Minutes, 60)
	if minutes < 1 || minutes > 7*24*60 {
		return nil, problem.New(problem.Invalid, "minutes must be between 1 and 10080")
	}
	step := time.Duration(minutes) * time.Second
	buckets, err := env.Audit.Reader().Activity(ctx, time.Now().Truncate(step).Add(-59*step), step)
	return &Activity{minutes, orEmpty(buckets)}, err
})
