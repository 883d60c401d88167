package ops

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/config/configedit"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// reloadAfter takes the error of an edit to the config file. If there is none, it
// puts the edit into force.
func reloadAfter(env *Env, err error) error {
	if err != nil {
		return err
	}
	return env.Daemon.Reload()
}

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
var AddTeam = define(Spec{
	Name: "team_add", Title: "Add a team", Description: "Add a team to the config file, keeping its comments.",
	Route: "POST /api/teams/add", Permission: access.Admin, Event: "team_added", EditsConfig: true, Offline: true,
}, func(ctx context.Context, env *Env, _ *gate.Call, a *AddTeamArgs) (*Outcome, error) {
	change := configedit.TeamEdit{
		Path: a.Path, Remote: a.Remote, ClaudePath: a.ClaudePath, Description: a.Description, Color: a.Color,
		IdleTimeout: config.Duration(time.Duration(a.IdleTimeout) * time.Millisecond), AllowTools: a.AllowTools, AllowTargets: a.AllowTargets,
	}
	before := env.Config()
	o, write := &Outcome{Team: a.Name, Message: "added " + a.Name}, configedit.AddTeam
	if name, exists := before.Resolve(a.Name); exists && a.Update {
		o, write = &Outcome{Team: name, Message: "updated " + name}, configedit.UpdateTeam
	} else if a.Path == "" && a.Update && before.SuggestTeam(a.Name) != "" {
		return nil, gate.MistypedTeam(a.Name, before)
	} else if a.Path == "" {
		return nil, problem.New(problem.Invalid, "a new team needs a path").WithHint("add --path DIR")
	}
	if err := reloadAfter(env, write(env.ConfigPath, env.Home, o.Team, change)); err != nil {
		return nil, err
	}
	after := env.Config()
	if was, existed := before.Teams[o.Team]; existed && !was.IsRemote() && was.Permissions == nil && after.Teams[o.Team].Permissions != nil {
		o.Warn(o.Team + " could do everything, and now may do only what its rules allow")
	}
	if _, existed := before.Teams[o.Team]; !existed && after.Lookalike(o.Team) != "" {
		o.Warn(o.Team + " is a new team, though its name is nearly that of " + after.Lookalike(o.Team) + `; if that was a slip, run "iris team remove ` + o.Team + `"`)
	}
	o.Warnings = append(o.Warnings, teamNotices(ctx, env, o.Team)...)
	return o, nil
})

// RemoveTeamArgs names a team to remove.
type RemoveTeamArgs struct {
	OnTeam
	Force bool `json:"force,omitempty" jsonschema:"Cancel the unfinished messages to it and from it instead of refusing."`
}

// RemoveTeam takes a team out of the config.
var RemoveTeam = define(Spec{
	Name: "team_remove", Title: "Remove a team",
	Description: "Take a team out of the config, end its processes, and delete its key and conversations. Its folder and its audit entries stay.",
	Route:       "POST /api/teams/remove", Permission: access.Admin, Event: "team_removed", EditsConfig: true,
}, func(ctx context.Context, env *Env, call *gate.Call, a *RemoveTeamArgs) (*Outcome, error) {
	involved := func(id team.ID) bool { return id.Team == a.Team || WorkingFor(a.Team)(id) }
	working := func(c team.Conversation) bool {
		return c.State == team.Busy || c.Queued > 0 || !c.UnattendedSince.IsZero()
	}
	if !a.Force && slices.ContainsFunc(env.Teams.Conversations(involved), working) {
		return nil, problem.New(problem.Conflict, "%s has unfinished messages", a.Team).
			WithHint("wait for them, or cancel them with \"iris team remove --force %s\"", a.Team)
	}
	lost := lostWorkOf(env, involved)
	teams := env.Config().Teams // from before the removal, since the removed team's host may have files to delete
	if err := reloadAfter(env, configedit.RemoveTeam(env.ConfigPath, env.Home, a.Team)); err != nil {
		return nil, err
	}
	env.Teams.Cancel(involved, true, problem.New(problem.Conflict, "%s was removed", a.Team))
	if err := env.Teams.Reset(involved, true); err != nil {
		return nil, err
	}
	env.Upstreams.Release(a.Team)
	warnings, err := env.EraseRemains(ctx, call, teams)
	return &Outcome{Team: a.Team, Message: "removed " + a.Team, Warnings: append(lost.settle(env), warnings...)}, errors.Join(err, env.Trust.Forget(ctx, a.Team))
})

// ConfigText is the config file as written, with its literal secrets masked.
type ConfigText struct {
	Path     string `json:"path"`
	Text     string `json:"text"`
	Revision string `json:"revision"`
}

// ReadConfig is for the dashboard's editor.
var ReadConfig = define(Spec{
	Name: "config_read", Title: "Read the config", Description: "Return the config file's text. Variables are not expanded, and literal secrets are masked.",
	Route: "GET /api/config", Permission: access.Admin, Effect: gate.Reads,
}, func(_ context.Context, env *Env, _ *gate.Call, _ *None) (*ConfigText, error) {
	text, revision, err := configedit.ReadMasked(env.ConfigPath)
	return &ConfigText{env.ConfigPath, text, revision}, err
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
var SaveConfig = define(Spec{
	Name: "config_save", Title: "Save the config", Description: "Validate the text, write it as the config file and put it into force. Masked secrets keep their values, and a placeholder for a value that the file no longer holds is refused.",
	Route: "POST /api/config", Permission: access.Admin, Event: "config_saved", EditsConfig: true, Unbounded: []string{"text"},
}, func(_ context.Context, env *Env, _ *gate.Call, a *SaveConfigArgs) (*Outcome, error) {
	cfg, err := configedit.Save(env.ConfigPath, env.Home, a.Text, a.Revision, a.DryRun)
	if err != nil {
		return nil, err
	}
	if a.DryRun {
		return &Outcome{Message: "the config is valid", Warnings: Notices(cfg)}, nil
	}
	return &Outcome{Message: "the config is saved and in force", Warnings: Notices(cfg)}, env.Daemon.Reload()
})
