package ops

import (
	"context"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

// Tools lists iris's own tools under all their names, and then the lent ones.
func Tools(env *Env) (tools []wire.GridTool) {
	for _, s := range wire.All() {
		for _, name := range s.Names() {
			if s.Tool {
				tools = append(tools, wire.GridTool{Name: name, ReadOnly: s.Effect == access.Reads})
			}
		}
	}
	for _, t := range env.Upstreams.Tools() {
		tools = append(tools, wire.GridTool{Name: t.Name, ReadOnly: t.ReadOnly, Lent: true})
	}
	return tools
}

func accessGrid(_ context.Context, env *Env, call *gate.Call, a *wire.GridArgs) (*wire.Grid, error) {
	if a.Limit < 0 {
		return nil, problem.New(problem.Invalid, "limit must be 1 or more")
	}
	names := slices.DeleteFunc(reachable(env, call, a.Team), func(name string) bool { return !strings.Contains(name, a.Filter) })
	if a.Limit > 0 {
		names = names[:min(len(names), a.Limit)]
	}
	g := &wire.Grid{Tools: Tools(env), Targets: orEmpty(env.Config().TeamNames()), Teams: []wire.GridRow{}}
	g.Rows = func(yield func(wire.GridRow) bool) {
		for _, name := range names {
			if !yield(gridRow(g, name, env.Rules.Decider(access.Chain{name}))) {
				return
			}
		}
	}
	return g, nil
}

func gridRow(g *wire.Grid, name string, decide func(access.Request) access.Decision) wire.GridRow {
	row := wire.GridRow{Team: name, Tools: make([]access.Decision, len(g.Tools)), Targets: make([]access.Decision, len(g.Targets))}
	for i, tool := range g.Tools {
		row.Tools[i] = decide(access.Request{Tool: tool.Name, ReadOnly: tool.ReadOnly})
	}
	for i, target := range g.Targets {
		row.Targets[i] = decide(access.Request{Target: target})
	}
	return row
}
