package ops

import (
	"context"

	"github.com/iris-teams/iris/internal/gate"
	"github.com/iris-teams/iris/pkg/access"
)

// Grid is what each team may do by itself, as the gate would decide it now.
type Grid struct {
	Tools   []GridTool `json:"tools"`
	Targets []string   `json:"targets"`
	Teams   []GridRow  `json:"teams"`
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
}, func(_ context.Context, env *Env, call *gate.Call, a *AnyTeam) (*Grid, error) {
	g := &Grid{Tools: Tools(env), Targets: orEmpty(env.Config().TeamNames()), Teams: []GridRow{}}
	for _, name := range reachable(env, call, a.Team) {
		row, decide := GridRow{Team: name}, env.Decider(access.Chain{name})
		for _, tool := range g.Tools {
			row.Tools = append(row.Tools, decide(access.Request{Tool: tool.Name, ReadOnly: tool.ReadOnly}))
		}
		for _, target := range g.Targets {
			row.Targets = append(row.Targets, decide(access.Request{Target: target}))
		}
		g.Teams = append(g.Teams, row)
	}
	return g, nil
})
