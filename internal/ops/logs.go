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
	"github.com/iris-teams/iris/pkg/access"
)

const (
	logStore        = "iris"
	defaultLogLines = 100
	maxLogLines     = 1000
)

var logLevels = []string{"trace", "debug", "info", "warn", "error", "fatal"}

// LogQuery filters the daemon's log.
type LogQuery struct {
	Since        int64      `json:"logs_since,omitempty" jsonschema:"Only lines from this time on, in Unix milliseconds."`
	Level        StringList `json:"level,omitempty" jsonschema:"Only these levels: debug, info, warn, error."`
	Format       string     `json:"format,omitempty" jsonschema:"parsed (the default) gives objects; raw gives each line as a string."`
	StoreName    string     `json:"storeName,omitempty" jsonschema:"The log to read. There is one, named iris."`
	GetAllStores bool       `json:"getAllStores,omitempty" jsonschema:"List the logs' names instead of reading one."`
	Limit        int        `json:"limit,omitempty" jsonschema:"How many of the latest lines. Default 100, at most 1000."`
}

// LogArgs is a LogQuery from a caller.
type LogArgs struct {
	From
	LogQuery
}

// Logs is the lines that matched, oldest first.
type Logs struct {
	Logs            []json.RawMessage `json:"logs"`
	LogCount        int               `json:"logCount"`
	Query           LogQuery          `json:"query"`
	AvailableStores []string          `json:"availableStores,omitempty"`
}

// GetLogs reads the daemon's log.
var GetLogs = define(Spec{
	Name: "get_logs", Title: "Read iris's log",
	Description: "Read the latest lines of iris's own log about your conversations, to see why a wake or a message failed. It holds no message text.",
	Route:       "GET /api/logs", Permission: access.DebugRead, Effect: gate.Reads, Tool: true,
}, func(_ context.Context, env *Env, call *gate.Call, a *LogArgs) (*Logs, error) {
	r := &Logs{Logs: []json.RawMessage{}, Query: a.LogQuery}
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
})
