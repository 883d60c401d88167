package wire

import (
	"time"

	"github.com/iris-teams/iris/pkg/access"
)

// AuditEntry is one request in the audit log. Its JSON is that of audit.Entry.
type AuditEntry struct {
	ID            int64  `json:"id"`
	Timestamp     string `json:"timestamp"` // RFC 3339, in UTC
	Event         string `json:"event"`
	SourceTeam    string `json:"sourceTeam"`
	TargetTeam    string `json:"targetTeam,omitempty"`
	Tool          string `json:"tool"`
	Result        string `json:"result"`
	DurationMS    int64  `json:"duration_ms"`
	Authenticated bool   `json:"authenticated"`
	Authorized    bool   `json:"authorized"`
	Error         string `json:"error,omitempty"`
	RequestID     string `json:"requestId"`
	SSHSessionID  string `json:"sshSessionId"`
	Chain         string `json:"chain,omitempty"`    // whom the caller works for: "a>b"
	Identity      string `json:"identity,omitempty"` // an operator's credential: "apikey:ci"
	Peer          string `json:"peer,omitempty"`     // the caller's address
	Detail        string `json:"detail,omitempty"`   // audited headers and such
	Count         int64  `json:"count"`              // the requests that this entry stands for
	TraceID       string `json:"traceId,omitempty"`  // its OpenTelemetry trace
}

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

// AuditPageArgs asks for one page.
type AuditPageArgs struct {
	AuditFilter
	Before int64 `json:"before,omitempty" jsonschema:"The next of the page before."`
	Limit  int   `json:"limit,omitempty" jsonschema:"Default 100, at most 1000."`
}

// AuditPage is entries, newest first.
type AuditPage struct {
	Entries []AuditEntry `json:"entries"`
	Next    int64        `json:"next,omitempty"` // pass it as before, for older entries
}

// QueryAudit pages through the audit log.
var QueryAudit = define[AuditPageArgs, *AuditPage](Spec{
	Name: "audit_query", Title: "Query the audit log", Description: "Return one page of audit entries, newest first.",
	Route: "GET /api/audit", Permission: access.DebugRead, Effect: access.Observes,
})

// AuditExportArgs asks for every matching entry.
type AuditExportArgs struct {
	AuditFilter
	Format string `json:"format,omitempty" jsonschema:"json (one object a line; the default) or csv."`
}

// ExportAudit streams the audit log.
var ExportAudit = define[AuditExportArgs, *Download](Spec{
	Name: "audit_export", Title: "Export the audit log", Description: "Stream every matching audit entry, oldest first.",
	Route: "GET /api/audit/export", Permission: access.DebugRead, Effect: access.Reads,
})

// AuditVerdict says whether the audit log is whole.
type AuditVerdict struct {
	OK      bool  `json:"ok"`
	Entries int64 `json:"entries"` // the requests on record
	// FirstBadID is the id of the first row that was edited, removed or inserted,
	// or 0 if the Problem is not with a particular row.
	FirstBadID int64    `json:"firstBadId,omitempty"`
	Problem    string   `json:"problem,omitempty"`
	Others     []string `json:"others,omitempty"` // further problems, up to a limit
	Checkpoint int64    `json:"checkpoint"`       // a tail cut off after this id would not show
}

// VerifyAudit checks the chain.
var VerifyAudit = define[None, AuditVerdict](Spec{
	Name: "audit_verify", Title: "Verify the audit log", Description: "Check the whole chain, and name the first entry that was edited, removed or inserted.",
	Route: "GET /api/audit/verify", Permission: access.DebugRead, Effect: access.Observes,
})

// ActivityArgs is a span of time that ends now.
type ActivityArgs struct {
	Minutes int `json:"minutes,omitempty" jsonschema:"How far back. Default 60, at most 10080."`
}

// Bucket counts the team calls of one stretch of time.
type Bucket struct {
	Start  time.Time `json:"start"`
	Calls  int64     `json:"calls"`
	Denied int64     `json:"denied"` // those of Calls that were not authorized
}

// Activity is the teams' calls over time, in 60 equal steps.
type Activity struct {
	StepSeconds int      `json:"stepSeconds"`
	Buckets     []Bucket `json:"buckets"`
}

// GetActivity counts calls and denials.
var GetActivity = define[ActivityArgs, *Activity](Spec{
	Name: "audit_activity", Title: "Count calls over time", Description: "Count the teams' calls and denials over the last minutes.",
	Route: "GET /api/audit/activity", Permission: access.StatusRead, Effect: access.Observes,
})
