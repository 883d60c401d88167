package ops

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/logs"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

const (
	logStore        = "iris"
	defaultLogLines = 100
	maxLogLines     = 1000
)

var logLevels = []string{"trace", "debug", "info", "warn", "error", "fatal"}

func getLogs(_ context.Context, env *Env, call *gate.Call, a *wire.LogArgs) (*wire.Logs, error) {
	r := &wire.Logs{Logs: []json.RawMessage{}, Query: a.LogQuery}
	switch {
	case a.GetAllStores:
		r.AvailableStores = []string{logStore}
		return r, nil
	case a.StoreName != "" && a.StoreName != logStore && a.StoreName != "iris-mcp":
		return nil, problem.New(problem.NotFound, "there is one log, named %s", logStore)
	case a.Format != "" && a.Format != "raw" && a.Format != "parsed":
		return nil, problem.New(problem.Invalid, "format must be parsed or raw")
	case slices.ContainsFunc(a.Level, func(level string) bool { return !slices.Contains(logLevels, level) }):
		return nil, problem.New(problem.Invalid, "each level must be one of %s", strings.Join(logLevels, ", "))
	case a.Limit < 0 || a.Limit > maxLogLines:
		return nil, problem.New(problem.Invalid, "limit must be between 1 and %d", maxLogLines)
	}
	self := call.Chain.String()
	lines, err := logs.Tail(env.Home, cmp.Or(a.Limit, defaultLogLines), func(l logs.Line) bool {
		visible := call.IsOperator() || (l.Caller == self && (l.Team == "" || call.Reaches(l.Team))) ||
			(l.Team != "" && access.ParseChain(l.Caller).Then(l.Team).String() == self)
		if (l.ByUser || access.JobOf(l.Caller) != "") && !call.HasJobs() {
			visible = !l.ByUser && l.Caller == call.Conversation.Caller && l.Team == call.Conversation.Team
		}
		return visible && l.Time.UnixMilli() >= a.Since && (len(a.Level) == 0 || slices.Contains(a.Level, l.Level))
	})
	for _, l := range lines {
		line := l.Raw
		if call.Remote { // the other fields hold paths and raw errors
			line, _ = json.Marshal(l)
		}
		if a.Format == "raw" {
			line, _ = json.Marshal(string(line))
		}
		r.Logs = append(r.Logs, line)
	}
	r.LogCount = len(r.Logs)
	return r, err
}
