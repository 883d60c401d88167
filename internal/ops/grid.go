package ops

import (
	"context"
	"iter"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
)

// Grid is what each team may do by itself, as the gate would decide it now.
type Grid struct {
	Tools   []GridTool `json:"tools"`
	Targets []string   `json:"targets"`
	Teams   []GridRow  `json:"teams"`

	rows iter.Seq[GridRow]
}

// Rows computes the rows one at a time. The whole grid grows with the square of
// the number of teams, so the daemon leaves Teams empty and streams these in its
// place.
func (g *Grid) Rows() iter.Seq[GridRow] { return g.rows }

// GridArgs chooses a Grid's rows.
type GridArgs struct {
	AnyTeam
	Filter string `json:"filter,omitempty" jsonschema:"Only the teams whose names hold this text."`
	Limit  int    `json:"limit,omitempty" jsonschema:"Only this many teams, the first by name. Default all."`
}

// GridTool heads a column.
type GridTool struct {
	Name     string `json:"name"`
	ReadOnly bool   `json:"readOnly"`
	Lent     bool   `json:"lent"`
}

// GridRow holds one decision for each of the Grid's tools and targets, in order.
type GridRow struct {
	Team    string            `json:"team"`
	Tools   []access.Decision `json:"tools"`
	Targets []access.Decision `json:"targets"`
}

// Tools lists iris's own tools under all their names, and then the lent ones.
func Tools(env *Env) (tools []GridTool) {
	for _, s := range All() {
		for _, name := range s.Names() {
			if s.Tool {
				tools = append(tools, GridTool{Name: name, ReadOnly: s.Effect == gate.Reads})
			}
		}
	}
	for _, t := range env.Upstreams.Tools() {
		tools = append(tools, GridTool{t.Name, t.ReadOnly, true})
	}
	return tools
}

// AccessGrid explains the rules.
var AccessGrid = define(Spec{
	Name: "access_grid", Title: "Explain each team's access",
	Description: "Decide every tool and every target for each team, and name the rule that decided.",
	Route:       "GET /api/access", Permission: access.StatusRead, Effect: gate.Observes,
}, func(_ context.Context, env *Env, call *gate.Call, a *GridArgs) (*Grid, error) {
	if a.Limit < 0 {
		return nil, problem.New(problem.Invalid, "limit must be 1 or more")
	}
	names := slices.DeleteFunc(reachable(env, call, a.Team), func(name string) bool { return !strings.Contains(name, a.Filter) })
	if a.Limit > 0 {
		names = names[:min(len(names), a.Limit)]
	}
	g := &Grid{Tools: Tools(env), Targets: orEmpty(env.Config().TeamNames()), Teams: []GridRow{}}
	g.rows = func(yield func(GridRow) bool) {
		for _, name := range names {
			if !yield(g.row(name, env.Decider(access.Chain{name}))) {
				return
			}
		}
	}
	return g, nil
})

func (g *Grid) row(name string, decide func(access.Request) access.Decision) GridRow {
	row := GridRow{Team: name, Tools: make([]access.Decision, len(g.Tools)), Targets: make([]access.Decision, len(g.Targets))}
	for i, tool := range g.Tools {
		row.Tools[i] = decide(access.Request{Tool: tool.Name, ReadOnly: tool.ReadOnly})
	}
	for i, target := range g.Targets {
		row.Targets[i] = decide(access.Request{Target: target})
	}
	return row
}
