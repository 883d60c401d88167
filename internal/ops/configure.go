package ops

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/config/configedit"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/ops/checkup"
	"github.com/iris-teams/iris/internal/wire"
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

func addTeam(ctx context.Context, env *Env, _ *gate.Call, a *wire.AddTeamArgs) (*wire.Outcome, error) {
	change := configedit.TeamEdit{
		Path: a.Path, Remote: a.Remote, ClaudePath: a.ClaudePath, Description: a.Description, Color: a.Color,
		IdleTimeout: config.Duration(time.Duration(a.IdleTimeout) * time.Millisecond), AllowTools: a.AllowTools, AllowTargets: a.AllowTargets,
	}
	before, had := env.Config(), env.Jobs.List("")
	o, write := &wire.Outcome{Team: a.Name, Message: "added " + a.Name}, configedit.AddTeam
	if name, exists := before.Resolve(a.Name); exists && a.Update {
		o, write = &wire.Outcome{Team: name, Message: "updated " + name}, configedit.UpdateTeam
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
	o.Warnings = slices.Concat(o.Warnings, movedJobNotices(env, before, had), teamNotices(ctx, env, o.Team))
	return o, nil
}

func removeTeam(ctx context.Context, env *Env, call *gate.Call, a *wire.RemoveTeamArgs) (*wire.Outcome, error) {
	involved := func(id team.ID) bool { return id.Team == a.Team || WorkingFor(a.Team)(id) }
	working := func(c team.Conversation) bool {
		return c.State == team.Busy || c.Queued > 0 || !c.UnattendedSince.IsZero()
	}
	if !a.Force && slices.ContainsFunc(env.Teams.Conversations(involved), working) {
		return nil, problem.New(problem.Conflict, "%s has unfinished messages", a.Team).
			WithHint("wait for them, or cancel them with \"iris team remove --force %s\"", a.Team)
	}
	if err := checkNoJobIsChanging(env, a.Team); err != nil {
		return nil, err
	}
	tasks := tasksIn(env, involved)
	teams := env.Config().Teams // from before the removal, since the removed team's host may have files to delete
	if err := reloadAfter(env, configedit.RemoveTeam(env.ConfigPath, env.Home, a.Team)); err != nil {
		return nil, err
	}
	env.Teams.Cancel(involved, true, problem.New(problem.Conflict, "%s was removed", a.Team))
	if err := env.Teams.Reset(involved, true); err != nil {
		return nil, err
	}
	ofJobs, err := forgetJobs(env, a.Team)
	if err != nil {
		return nil, err
	}
	if _, err := env.Teams.Purge(a.Team, time.UnixMilli(math.MaxInt64)); err != nil { // those of jobs that were removed earlier
		return nil, err
	}
	env.Upstreams.Disconnect(a.Team)
	stop := confirmStop(env, call, involved, tasks)
	warnings, err := env.EraseRemains(ctx, call, teams)
	return &wire.Outcome{Team: a.Team, Message: "removed " + a.Team, Warnings: slices.Concat(stop.warnings, ofJobs, warnings)}, errors.Join(err, env.Trust.Forget(ctx, a.Team))
}

func readConfig(_ context.Context, env *Env, _ *gate.Call, _ *wire.None) (*wire.ConfigText, error) {
	text, revision, err := configedit.ReadMasked(env.ConfigPath)
	return &wire.ConfigText{Path: env.ConfigPath, Text: text, Revision: revision}, err
}

func saveConfig(_ context.Context, env *Env, _ *gate.Call, a *wire.SaveConfigArgs) (*wire.Outcome, error) {
	before, had := env.Config(), env.Jobs.List("")
	cfg, err := configedit.Save(env.ConfigPath, env.Home, a.Text, a.Revision, a.DryRun)
	if err != nil {
		return nil, err
	}
	if a.DryRun {
		return &wire.Outcome{Message: "the config is valid", Warnings: checkup.Notices(cfg)}, nil
	}
	if err := env.Daemon.Reload(); err != nil {
		return nil, err
	}
	return &wire.Outcome{Message: "the config is saved and in force", Warnings: append(checkup.Notices(cfg), movedJobNotices(env, before, had)...)}, nil
}
