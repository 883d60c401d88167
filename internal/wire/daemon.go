package wire

import (
	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/pkg/access"
)

// StopArgs says what becomes of work that is under way.
type StopArgs struct {
	KeepWork bool `json:"keepWork,omitempty" jsonschema:"Leave the teams to their work, for the next daemon to collect."`
}

// Describe implements gate.Described.
func (a *StopArgs) Describe() string { return textIf(a.KeepWork, "keepWork") }

// StopDaemon shuts the daemon down.
var StopDaemon = define[StopArgs, *Outcome](Spec{
	Name: "daemon_stop", Title: "Stop the daemon", Description: "End every Claude, close every door, and exit. Queued messages wait for the next start.",
	Route: "POST /api/daemon/stop", Permission: access.Admin, Effect: access.Withdraws, Event: "daemon_stopped", Offline: true,
})

// DashboardLink signs the user in to the dashboard.
var DashboardLink = define[None, *Link](Spec{
	Name: "dashboard_link", Title: "Get a sign-in link",
	Description: "Return a short-lived, single-use link that signs in to the dashboard as an admin. Only the local command line may ask.",
	Route:       "POST /api/dashboard/link", Permission: access.Admin, Event: "dashboard_link_issued",
})

// Date is the desktop's clock, in UTC.
type Date struct {
	ISO        string `json:"iso"`
	UTC        string `json:"utc"`
	Unix       int64  `json:"unix"`
	Components struct {
		Year         int `json:"year"`
		Month        int `json:"month"`
		Day          int `json:"day"`
		Hours        int `json:"hours"`
		Minutes      int `json:"minutes"`
		Seconds      int `json:"seconds"`
		Milliseconds int `json:"milliseconds"`
		DayOfWeek    int `json:"dayOfWeek"` // 0 is Sunday
	} `json:"components"`
}

// GetDate tells the time.
var GetDate = define[From, *Date](Spec{
	Name: "get_date", Title: "Get the date", Description: "Get the current date and time on the user's desktop, in UTC.",
	Route: "GET /api/date", Permission: access.StatusRead, Effect: access.Reads, Tool: true,
})

// MarkdownArgs is texts to parse.
type MarkdownArgs struct {
	Texts []string `json:"texts"`
}

// MarkdownTrees has the blocks of each text, in order.
type MarkdownTrees struct {
	Trees [][]markdown.Node `json:"trees"`
}

// ParseMarkdown lets the dashboard draw replies with no parser of its own.
var ParseMarkdown = define[MarkdownArgs, *MarkdownTrees](Spec{
	Name: "markdown_parse", Title: "Parse Markdown",
	Description: "Turn replies into trees that are safe to draw: no HTML, no images, no control characters, and only http(s) links.",
	Route:       "POST /api/markdown", Permission: access.CacheRead, Effect: access.Observes, Unbounded: []string{"texts"},
})

// AgentArgs names a role.
type AgentArgs struct {
	From
	AgentType string `json:"agentType" jsonschema:"One of tech-writer, unit-tester, integration-tester, code-reviewer, debugger, refactorer, changeloger, error-handler, example-writer, logger."`
	Context   Object `json:"context,omitempty" jsonschema:"Facts to append to the prompt, such as the project's name."`
}

// Agent is a role's prompt.
type Agent struct {
	AgentType       string   `json:"agentType"`
	Prompt          string   `json:"prompt"`
	Valid           bool     `json:"valid"`
	AvailableAgents []string `json:"availableAgents"`
}

// GetAgent returns a role's prompt.
var GetAgent = define[AgentArgs, *Agent](Spec{
	Name: "get_agent", Title: "Get a role prompt",
	Description: "Get a short prompt for a role, such as code-reviewer or debugger, to follow yourself or to put at the start of a message to a team. It starts nothing.",
	Route:       "GET /api/agent", Permission: access.StatusRead, Effect: access.Reads, Tool: true, FreeText: []string{"context"},
})
