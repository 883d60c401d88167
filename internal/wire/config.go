package wire

import (
	"iter"
	"strings"

	"github.com/iris-teams/iris/pkg/access"
)

// AddTeamArgs describes a team.
type AddTeamArgs struct {
	Name         string   `json:"name"`
	Path         string   `json:"path,omitempty" jsonschema:"The project folder, on the team's host. A new team needs one."`
	Remote       string   `json:"remote,omitempty" jsonschema:"An SSH target, such as user@host or an alias."`
	ClaudePath   string   `json:"claudePath,omitempty"`
	Description  string   `json:"description,omitempty"`
	Color        string   `json:"color,omitempty"`
	IdleTimeout  int64    `json:"idleTimeout,omitempty" jsonschema:"Milliseconds."`
	AllowTools   []string `json:"allowTools,omitempty" jsonschema:"Globs to add to allowedTools. Either allow list turns reverse MCP on."`
	AllowTargets []string `json:"allowTargets,omitempty" jsonschema:"Globs to add to allowedTargets."`
	Update       bool     `json:"update,omitempty" jsonschema:"If the team exists, change it instead of refusing."`
}

// Describe implements gate.Described.
func (a *AddTeamArgs) Describe() string {
	return "team " + a.Name + textIf(a.Remote != "", " remote "+a.Remote) +
		textIf(a.AllowTools != nil, " tools "+strings.Join(a.AllowTools, ",")) + textIf(a.AllowTargets != nil, " targets "+strings.Join(a.AllowTargets, ","))
}

// AddTeam writes a team into the config.
var AddTeam = define[AddTeamArgs, *Outcome](Spec{
	Name: "team_add", Title: "Add a team", Description: "Add a team to the config file, keeping its comments.",
	Route: "POST /api/teams/add", Permission: access.Admin, Event: "team_added", EditsConfig: true, Offline: true,
})

// RemoveTeamArgs names a team to remove.
type RemoveTeamArgs struct {
	OnTeam
	Force bool `json:"force,omitempty" jsonschema:"Cancel the unfinished messages to it and from it instead of refusing."`
}

// RemoveTeam takes a team out of the config.
var RemoveTeam = define[RemoveTeamArgs, *Outcome](Spec{
	Name: "team_remove", Title: "Remove a team",
	Description: "Take a team out of the config, end its processes, and delete its key and conversations. Its folder and its audit entries stay.",
	Route:       "POST /api/teams/remove", Permission: access.Admin, Event: "team_removed", EditsConfig: true,
})

// ConfigText is the config file as written, with its literal secrets masked.
type ConfigText struct {
	Path     string `json:"path"`
	Text     string `json:"text"`
	Revision string `json:"revision"`
}

// ReadConfig is for the dashboard's editor.
var ReadConfig = define[None, *ConfigText](Spec{
	Name: "config_read", Title: "Read the config", Description: "Return the config file's text. Variables are not expanded, and literal secrets are masked.",
	Route: "GET /api/config", Permission: access.Admin, Effect: access.Reads,
})

// SaveConfigArgs is an edited config.
type SaveConfigArgs struct {
	Text     string `json:"text,omitempty"`
	Revision string `json:"revision" jsonschema:"As config_read gave it. A file that has changed since is not overwritten."`
	DryRun   bool   `json:"dryRun,omitempty" jsonschema:"Only validate."`
}

// Describe implements gate.Described.
func (a *SaveConfigArgs) Describe() string { return textIf(a.DryRun, "dry run") }

// SaveConfig replaces the config file.
var SaveConfig = define[SaveConfigArgs, *Outcome](Spec{
	Name: "config_save", Title: "Save the config", Description: "Validate the text, write it as the config file and put it into force. Masked secrets keep their values, and a placeholder for a value that the file no longer holds is refused.",
	Route: "POST /api/config", Permission: access.Admin, Event: "config_saved", EditsConfig: true, Unbounded: []string{"text"},
})

// RuleArgs names tools and targets to give to a team, or to take from it.
type RuleArgs struct {
	OnTeam
	Tools   []string `json:"tools,omitempty" jsonschema:"Names of tools, or globs."`
	Targets []string `json:"targets,omitempty" jsonschema:"Names of teams, or globs."`
}

// Describe implements gate.Described.
func (a *RuleArgs) Describe() string {
	return strings.TrimSpace(textIf(a.Tools != nil, "tools "+strings.Join(a.Tools, ",")) + textIf(a.Targets != nil, " targets "+strings.Join(a.Targets, ",")))
}

// RulesOutcome is an Outcome with the team's rules as they now are.
type RulesOutcome struct {
	Outcome
	Rules access.Rules `json:"rules"`
}

// AllowTeam widens a team's rules.
var AllowTeam = define[RuleArgs, *RulesOutcome](Spec{
	Name: "team_allow", Title: "Allow a team more",
	Description: "Let a team call tools and reach targets, and turn its reverse MCP on. A deny rule with the same pattern is removed; a wider one still wins.",
	Route:       "POST /api/teams/allow", Permission: access.Admin, Event: "rules_changed", EditsConfig: true,
})

// DisallowTeam narrows a team's rules.
var DisallowTeam = define[RuleArgs, *RulesOutcome](Spec{
	Name: "team_disallow", Title: "Allow a team less",
	Description: "Take tools and targets from a team: remove the allow rules that they cover, and add deny rules where a wider allow rule remains.",
	Route:       "POST /api/teams/disallow", Permission: access.Admin, Event: "rules_changed", EditsConfig: true,
})

// Grid is what each team may do by itself, as the gate would decide it now.
type Grid struct {
	Tools   []GridTool `json:"tools"`
	Targets []string   `json:"targets"`
	Teams   []GridRow  `json:"teams"`

	// Rows computes the rows one at a time. The whole grid grows with the square of
	// the number of teams, so the daemon leaves Teams empty and streams these in its place.
	Rows iter.Seq[GridRow] `json:"-"`
}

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

// AccessGrid explains the rules.
var AccessGrid = define[GridArgs, *Grid](Spec{
	Name: "access_grid", Title: "Explain each team's access",
	Description: "Decide every tool and every target for each team, and name the rule that decided.",
	Route:       "GET /api/access", Permission: access.StatusRead, Effect: access.Observes,
})
