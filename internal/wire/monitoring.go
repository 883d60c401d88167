package wire

import (
	"context"
	"encoding/json"

	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/pkg/access"
)

// MetricsSummary counts since the daemon started; costs are for all time.
type MetricsSummary struct {
	Teams []health.TeamSummary `json:"teams"`
}

// Metrics sums up the metrics.
var Metrics = define[AnyTeam, *MetricsSummary](Spec{
	Name: "metrics", Title: "Sum up the metrics", Description: "Return each team's calls, refusals, latency and cost.",
	Route: "GET /api/metrics", Permission: access.StatusRead, Effect: access.Observes,
})

// Scrape is for Prometheus.
var Scrape = define[AnyTeam, *Download](Spec{
	Name: access.ScrapeOp, Title: "Scrape the metrics", Description: "Return the metrics in Prometheus's text format. It does not count against the usual rate limit.",
	Route: "GET /metrics", Permission: access.StatusRead, Effect: access.Observes,
})

// AlertList is the alerts that are firing.
type AlertList struct {
	Alerts []health.Alert `json:"alerts"`
}

// ListAlerts shows what is firing.
var ListAlerts = define[None, *AlertList](Spec{
	Name: "alerts_list", Title: "List alerts", Description: "List the alerts that are firing.",
	Route: "GET /api/alerts", Permission: access.StatusRead, Effect: access.Observes,
})

// AlertTest is how each channel took a test alert.
type AlertTest struct {
	Channels []health.ChannelResult `json:"channels"`
}

// TestAlerts tries the channels.
var TestAlerts = define[None, *AlertTest](Spec{
	Name: "alerts_test", Title: "Test the alert channels", Description: "Send a test alert to every channel, and report on each.",
	Route: "POST /api/alerts/test", Permission: access.Admin,
})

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
var GetLogs = define[LogArgs, *Logs](Spec{
	Name: "get_logs", Title: "Read iris's log",
	Description: "Read the latest lines of iris's own log about your conversations, to see why a wake or a message failed. It holds no message text.",
	Route:       "GET /api/logs", Permission: access.DebugRead, Effect: access.Reads, Tool: true,
})

// WatchArgs picks the events to stream.
type WatchArgs struct {
	Types  StringList `json:"types,omitempty" jsonschema:"Only these types. The default is all that the credentials may see, except writing."`
	Attend string     `json:"attend,omitempty" jsonschema:"The team, or TEAM/JOB, whose requests this client puts to a person while it is connected. It needs the permission admin."`
}

// Feed is a result that goes on. Run calls ready once no later event can be
// missed, and then send, never twice at once, until ctx ends or either fails.
type Feed struct {
	Run func(ctx context.Context, ready func() error, send func(events.Event) error) error
}

// Watch streams events.
var Watch = define[WatchArgs, *Feed](Spec{
	Name: "events", Title: "Watch events",
	Description: "Upgrade to a WebSocket that carries one JSON event a frame, limited to the types that the credentials may see.",
	Route:       "GET /api/events", Effect: access.Observes,
})
