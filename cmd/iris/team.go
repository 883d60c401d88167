package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/observe/monitor/anomaly"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) teamCommand() *cobra.Command {
	return group("team", "Add, wake, talk to and manage teams", append(append(a.sessionCommands(), a.ruleCommands()...),
		a.teamAddCommand(), a.wakeCommand(), a.withHostKeyCheck(a.tellCommand()), a.withHostKeyCheck(a.chatCommand()), a.withHostKeyCheck(a.openCommand()),
		a.resultCommand(), a.diffCommand(), a.sleepCommand(),
		command("list", "List the teams", func([]string) error { return a.teamStatus("") }),
		teamCommandOf("status [NAME]", "Show a team's access, spending and conversations", func(args []string) error {
			return a.teamStatus(optional(args, 0))
		}),
		a.outcomeCommand("unblock", "Clear a team's rate block and close its breaker", wire.Unblock),
		a.outcomeCommand("assume-stopped", "Stop looking for a team's Claudes on a machine that is gone for good", wire.AssumeStopped),
		a.removeCommand(),
	)...)
}

// outcomeCommand makes a command that takes a team and says what it did.
func (a *app) outcomeCommand(name, short string, op wire.Def[wire.OnTeam, *wire.Outcome]) *cobra.Command {
	return teamCommandOf(name+" TEAM", short, func(args []string) error { return show(a, op, wire.OnTeam{Team: args[0]}, sayOutcome) })
}

func (a *app) teamStatus(name string) error {
	o, err := call(a, wire.Status, wire.StatusArgs{Team: name})
	if err != nil {
		return err
	}
	return a.print(struct {
		Teams      []wire.TeamOverview `json:"teams"`
		TotalTeams int                 `json:"totalTeams"`
		Pool       wire.Pool           `json:"pool"`
	}{o.Teams, len(o.Teams), o.Pool}, func() {
		if name == "" {
			sayTeams(o.Teams)
		} else {
			sayTeam(o.Teams[0])
		}
		var own []wire.Finding
		for _, f := range o.Health {
			firstUse := f.Code == anomaly.NewTool || f.Code == anomaly.NewTarget // left to "iris status" and "iris alerts list"
			if f.Team != "" && ((name == "" && !firstUse) || (name != "" && f.Team == o.Teams[0].Name)) {
				own = append(own, f)
			}
		}
		sayHealth(own)
	})
}

// definitionFlags adds the flags that describe a team.
func definitionFlags(cmd *cobra.Command, t *wire.AddTeamArgs) {
	f := cmd.Flags()
	f.StringVar(&t.Path, "path", "", "the project `folder`, on the team's host")
	f.StringVar(&t.Remote, "remote", "", "run over SSH on this `target`: user@host, an alias, or \"ssh OPTIONS host\"")
	f.StringVar(&t.ClaudePath, "claude-path", "", "the `path` of claude on the team's host")
	f.StringVar(&t.Description, "description", "", "what the team is for, as other teams will read it")
	f.StringArrayVar(&t.AllowTools, "allow-tool", nil, "let it call tools that match this `glob`; turns reverse MCP on")
	f.StringArrayVar(&t.AllowTargets, "allow-target", nil, "let it reach teams that match this `glob`; turns reverse MCP on")
	_ = cmd.RegisterFlagCompletionFunc("allow-target", completeTeams)
}

// addTeam makes a local team's paths absolute, and adds the team to the config.
func (a *app) addTeam(t wire.AddTeamArgs) (_ *wire.Outcome, err error) {
	remote := t.Remote != ""
	if cfg, err := a.loadConfig(); err == nil && t.Update {
		name, _ := cfg.Resolve(t.Name)
		remote = remote || cfg.Teams[name].IsRemote()
	}
	if remote {
		return call(a, wire.AddTeam, t)
	}
	if t.Path, err = localPath(t.Path); err == nil && strings.ContainsRune(t.ClaudePath, os.PathSeparator) {
		t.ClaudePath, err = localPath(t.ClaudePath)
	}
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(t.Path); err != nil && filepath.IsAbs(t.Path) && !t.Update {
		terminal.Note("warning: the folder %s does not exist yet", t.Path)
	}
	return call(a, wire.AddTeam, t)
}

func (a *app) teamAddCommand() *cobra.Command {
	var t wire.AddTeamArgs
	cmd := command("add NAME", "Add a team to the config", func(args []string) error {
		if t.Name = args[0]; t.Path == "" {
			return usagef("a team needs --path")
		}
		return a.showAdded(t)
	})
	definitionFlags(cmd, &t)
	return cmd
}

func (a *app) showAdded(t wire.AddTeamArgs) error {
	o, err := a.addTeam(t)
	if err != nil {
		return err
	}
	return a.print(o, func() { sayOutcome(o) })
}

// addTeamCommand provides "iris add-team", which is what the TypeScript Iris called
// "team add".
func (a *app) addTeamCommand() *cobra.Command {
	var t wire.AddTeamArgs
	cmd := command("add-team NAME [PATH]", "Add a local team; PATH defaults to this folder", func(args []string) error {
		if t.Name, t.Path = args[0], optional(args, 1); t.Path == "" {
			t.Path = "."
		}
		return a.showAdded(t)
	})
	cmd.Flags().StringVarP(&t.Description, "description", "d", "", "what the team is for")
	cmd.Flags().Int64VarP(&t.IdleTimeout, "idle-timeout", "t", 0, "`milliseconds` of idleness after which it sleeps")
	cmd.Flags().StringVarP(&t.Color, "color", "c", "", "its colour in the dashboard, such as #FF6B9D")
	return cmd
}

func (a *app) wakeCommand() *cobra.Command {
	var all bool
	t := wire.AddTeamArgs{Update: true}
	cmd := teamCommandOf("wake [NAME]", "Start a team's Claude; with add's flags, add or change the team first", func(args []string) error {
		defined := t.Path+t.Remote+t.ClaudePath+t.Description != "" || len(t.AllowTools)+len(t.AllowTargets) > 0
		switch t.Name = optional(args, 0); {
		case all && (t.Name != "" || defined):
			return usagef("--all takes no name and no other flags")
		case all:
			return a.wakeAll()
		case t.Name == "":
			return usagef("missing NAME, or --all")
		case defined:
			o, err := a.addTeam(t)
			if err != nil {
				return err
			}
			noteWarnings(o)
		}
		if err := a.confirmHostKeys(t.Name); err != nil {
			return err
		}
		r, err := call(a, wire.TeamWake, wire.TeamArgs{OnTeam: wire.OnTeam{Team: t.Name}})
		if err != nil {
			return err
		}
		a.warnOfConfig(r.Team)
		defer adviseAfterWake(r)
		return a.print(r, func() { say("%s", r.Message) })
	})
	cmd.Flags().BoolVar(&all, "all", false, "wake every team")
	definitionFlags(cmd, &t)
	return cmd
}

func adviseAfterWake(r *wire.WakeResult) {
	if r.Notice != "" {
		terminal.Note("%s", r.Notice)
	}
	if r.NoRules {
		complain(r.Team+" has a door, but no rule lets it call anything",
			`run "iris team allow `+r.Team+` --tool send_message --target TEAM"`)
	}
}

func (a *app) wakeAll() error {
	if err := a.confirmHostKeys(""); err != nil {
		return err
	}
	r, err := call(a, wire.TeamWakeAll, wire.WakeAllArgs{Parallel: true})
	if err != nil {
		return err
	}
	err = a.print(r, func() {
		for _, t := range r.Teams {
			if t.Error == "" {
				say("%s is awake", t.Team)
			} else {
				complain(t.Error, t.Hint)
			}
		}
		say("%s", r.Message)
	})
	if r.Summary.Failed > 0 {
		return errors.Join(err, errReported)
	}
	return err
}

func (a *app) sleepCommand() *cobra.Command {
	var in wire.SleepArgs
	cmd := teamCommandOf("sleep NAME", "End a team's processes; its conversations are kept", func(args []string) error {
		in.Team = args[0]
		return show(a, wire.TeamSleep, in, func(r *wire.SleepResult) { say("%s", r.Message) })
	})
	cmd.Flags().BoolVar(&in.Force, "force", false, "cancel unfinished messages instead of refusing")
	return cmd
}

func (a *app) confirmRemoval(name string) error {
	o, err := call(a, wire.Status, wire.StatusArgs{Team: name})
	if err != nil {
		return err
	}
	t := o.Teams[0]
	if !a.confirm(fmt.Sprintf("Remove %s (%s, %s)? Its key and its conversations (%d) are deleted, and its jobs can no longer be pulled; its folder and their worktrees stay.",
		t.Name, hostOf(t), t.Config.Path, len(t.Conversations)), false) {
		return fmt.Errorf("%s was not removed", t.Name)
	}
	return nil
}

func (a *app) removeCommand() *cobra.Command {
	var in wire.RemoveTeamArgs
	var yes bool
	cmd := teamCommandOf("remove TEAM", "Take a team out of the config, and delete its key and conversations", func(args []string) error {
		in.Team = args[0]
		if !yes && atTerminal() {
			if err := a.confirmRemoval(in.Team); err != nil {
				return err
			}
		}
		return show(a, wire.RemoveTeam, in, sayOutcome)
	})
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask first, as it does on a terminal")
	cmd.Flags().BoolVar(&in.Force, "force", false, "cancel unfinished messages instead of refusing")
	return cmd
}
