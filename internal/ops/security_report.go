package ops

import (
	"context"
	"fmt"
	"slices"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
)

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
var ReportSecurity = define(Spec{
	Name: "security_report", Title: "Report on security",
	Description: "Evaluate the set-up and operational checklists. With a team or a time, add the facts for a post-incident review.",
	Route:       "GET /api/security/report", Permission: access.Admin, Effect: gate.Observes,
}, func(ctx context.Context, env *Env, _ *gate.Call, a *SecurityReportArgs) (_ *SecurityReport, err error) {
	team := env.fullName(a.Team)
	if _, configured := env.Config().Teams[team]; team != "" && !configured && !env.Trust.Knows(team) {
		if team = "team-" + team; !env.Trust.Knows(team) {
			return nil, gate.NoSuchTeam(a.Team)
		}
	}
	report := &SecurityReport{Hardening: orEmpty(safeguards(env, team))}
	if a.Team != "" || a.Since != "" {
		if report.Review, err = review(ctx, env, team, a.Since); err != nil {
			return nil, err
		}
	}
	c := &checklist{env: env, health: env.Daemon.Health()}
	for _, name := range env.Config().TeamNames() {
		if t := env.Config().Teams[name]; name == team || (team == "" && t.IsRemote() && t.HasDoor()) {
			c.teams = append(c.teams, name)
		}
	}
	c.setup(ctx)
	c.operations(ctx)
	report.Checks = c.items
	report.OK = !slices.ContainsFunc(c.items, func(item ChecklistItem) bool { return item.Status == Fail })
	return report, nil
})

// checklist collects items.
type checklist struct {
	env    *Env
	health []Finding
	teams  []string // those that get items of their own
	items  []ChecklistItem
}

// itemResult is an item's Status, Detail and Hint.
type itemResult struct{ status, detail, hint string }

func passes(format string, args ...any) itemResult {
	return itemResult{Pass, fmt.Sprintf(format, args...), ""}
}

func warns(hint, format string, args ...any) itemResult {
	return itemResult{Warn, fmt.Sprintf(format, args...), hint}
}

// fails uses the error's own remedy, if it has one.
func fails(hint string, err error) itemResult {
	if own := problem.Hint(err); own != "" {
		hint = own
	}
	return itemResult{Fail, err.Error(), hint}
}

func (c *checklist) add(list, id, team string, v itemResult) {
	c.items = append(c.items, ChecklistItem{list, id, team, v.status, v.detail, v.hint})
}

// finding returns the first health finding with that code, about that team or none.
func (c *checklist) finding(code, team string) (Finding, bool) {
	i := slices.IndexFunc(c.health, func(f Finding) bool { return f.Code == code && f.Team == team })
	if i < 0 {
		return Finding{}, false
	}
	return c.health[i], true
}
