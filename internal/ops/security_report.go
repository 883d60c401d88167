package ops

import (
	"context"
	"fmt"
	"slices"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
)

func reportSecurity(ctx context.Context, env *Env, _ *gate.Call, a *wire.SecurityReportArgs) (*wire.SecurityReport, error) {
	team := env.fullName(a.Team)
	if _, configured := env.Config().Teams[team]; team != "" && !configured && !env.Trust.Knows(team) {
		if team = "team-" + team; !env.Trust.Knows(team) {
			return nil, gate.NoSuchTeam(a.Team)
		}
	}
	report := &wire.SecurityReport{Hardening: orEmpty(safeguards(env, team))}
	if a.Team != "" || a.Since != "" {
		var err error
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
	report.OK = !slices.ContainsFunc(c.items, func(item wire.ChecklistItem) bool { return item.Status == wire.Fail })
	return report, nil
}

// checklist collects items.
type checklist struct {
	env    *Env
	health []wire.Finding
	teams  []string // those that get items of their own
	items  []wire.ChecklistItem
}

// itemResult is an item's Status, Detail and Hint.
type itemResult struct{ status, detail, hint string }

func passes(format string, args ...any) itemResult {
	return itemResult{wire.Pass, fmt.Sprintf(format, args...), ""}
}

func warns(hint, format string, args ...any) itemResult {
	return itemResult{wire.Warn, fmt.Sprintf(format, args...), hint}
}

// fails uses the error's own remedy, if it has one.
func fails(hint string, err error) itemResult {
	if own := problem.Hint(err); own != "" {
		hint = own
	}
	return itemResult{wire.Fail, err.Error(), hint}
}

func (c *checklist) add(list, id, team string, v itemResult) {
	c.items = append(c.items, wire.ChecklistItem{List: list, ID: id, Team: team, Status: v.status, Detail: v.detail, Hint: v.hint})
}

// finding returns the first health finding with that code, about that team or none.
func (c *checklist) finding(code, team string) (wire.Finding, bool) {
	i := slices.IndexFunc(c.health, func(f wire.Finding) bool { return f.Code == code && f.Team == team })
	if i < 0 {
		return wire.Finding{}, false
	}
	return c.health[i], true
}
