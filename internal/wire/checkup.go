package wire

import (
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/pkg/access"
)

// Check is the result of one of doctor's checks.
type Check struct {
	Name   string `json:"name"`
	Team   string `json:"team,omitempty"`
	Status string `json:"status"` // ok, warning or failed
	Detail string `json:"detail"`
	Hint   string `json:"hint,omitempty"`
}

// CheckOf reports a step as failed if err is set, and otherwise as detail.
func CheckOf(name, detail string, err error) Check {
	if err != nil {
		return Check{Name: name, Status: "failed", Detail: err.Error(), Hint: problem.Hint(err)}
	}
	return Check{Name: name, Status: "ok", Detail: detail}
}

// Diagnosis is every check, in the order in which a wake depends on them.
type Diagnosis struct {
	OK     bool    `json:"ok"`
	Checks []Check `json:"checks"`
}

// Doctor checks the daemon, each team and each upstream.
var Doctor = define[AnyTeam, *Diagnosis](Spec{
	Name: "doctor", Title: "Check each link",
	Description: "Check the config, keystore, certificate and audit log, then try each team's host, forward, claude and call back, and each upstream. It spends no model turn.",
	Route:       "POST /api/doctor", Permission: access.Admin, Effect: access.Observes,
})

// DoctorSteps is Doctor with each check streamed as soon as it is known.
var DoctorSteps = define[AnyTeam, *Download](Spec{
	Name: "doctor_steps", Title: "Check each link, step by step",
	Description: "Make the checks of doctor, and stream each one as a line of JSON as soon as it is known.",
	Route:       "POST /api/doctor/steps", Permission: access.Admin, Effect: access.Observes,
})

// The verdicts of a checklist's items.
const (
	Pass = "pass"
	Warn = "warn"
	Fail = "fail"
)

// ChecklistItem is one line of a security checklist, evaluated.
type ChecklistItem struct {
	List   string `json:"list"` // setup or operations
	ID     string `json:"id"`
	Team   string `json:"team,omitempty"`
	Status string `json:"status"` // pass, warn or fail
	Detail string `json:"detail"`
	Hint   string `json:"hint,omitempty"` // the remedy, unless it passes
}

// SecurityReport is the checklists and, if asked for, the facts of an incident.
type SecurityReport struct {
	OK        bool            `json:"ok"` // no item fails
	Checks    []ChecklistItem `json:"checks"`
	Hardening []Safeguard     `json:"hardening"`
	Review    *Review         `json:"review,omitempty"`
}

// SecurityReportArgs asks for a review too, if either is set.
type SecurityReportArgs struct {
	Team  string `json:"team,omitempty" jsonschema:"Only this team, which may have been removed since."`
	Since string `json:"since,omitempty" jsonschema:"The start of the review, such as 2h or yesterday. Default 7d."`
}

// ReportSecurity evaluates the checklists. It contacts no host.
var ReportSecurity = define[SecurityReportArgs, *SecurityReport](Spec{
	Name: "security_report", Title: "Report on security",
	Description: "Evaluate the set-up and operational checklists. With a team or a time, add the facts for a post-incident review.",
	Route:       "GET /api/security/report", Permission: access.Admin, Effect: access.Observes,
})

// Review is what the audit log holds on an incident. For one team, it covers
// that team's requests, those made on its behalf, and what was done to it.
type Review struct {
	Team  string `json:"team,omitempty"`
	Since int64  `json:"since"`
	// Activity counts requests that are alike, the most frequent first.
	Activity []ReviewRow `json:"activity"`
	// Reached lists the teams that were the target of an allowed call.
	Reached []string `json:"reached"`
	// Timeline holds the latest changes of access, approvals and the like, oldest first.
	Timeline        []AuditEntry   `json:"timeline"`
	TimelineOmitted int            `json:"timelineOmitted"`
	OpenAlerts      []health.Alert `json:"openAlerts"`
	// InForce says what access is withdrawn now.
	InForce []Finding `json:"inForce"`
}

// ReviewKey is what the requests of a ReviewRow share. Past 200 rows, the rest
// are counted under the caller "*".
type ReviewKey struct {
	Caller  string `json:"caller"` // with everyone it worked for
	Tool    string `json:"tool"`
	Target  string `json:"target"`
	Outcome string `json:"outcome"` // a result, "denied", or the event of another refusal
}

// ReviewRow counts requests.
type ReviewRow struct {
	ReviewKey
	Count int64 `json:"count"`
	First int64 `json:"first"`
	Last  int64 `json:"last"`
}

// Safeguard is an optional protection that is turned on.
type Safeguard struct {
	Name   string `json:"name"`
	Team   string `json:"team,omitempty"`
	Detail string `json:"detail"`
}
