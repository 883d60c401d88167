package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/daemon"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

// app is what every command shares.
type app struct {
	ctx    context.Context
	json   bool
	parsed bool // the command line was parsed, so a later error is not a usage error
	daemon daemon.Options
	client *apiclient.Client
	ui     *terminal.UI

	saveDir string // where the files of a reply go, if anywhere
}

func (a *app) begin() error {
	a.parsed = true
	home, err := config.Home()
	if err != nil {
		return err
	}
	path, err := filepath.Abs(config.Path(home))
	a.daemon = daemon.Options{Home: home, ConfigPath: path, Version: buildVersion()}
	a.client = apiclient.New(home)
	a.ui = terminal.New(a.ctx, a.client, terminal.Daemon{Start: a.ensureDaemon, Crashed: a.daemonCrashed})
	return err
}

func (a *app) loadConfig() (*config.Config, error) {
	return config.Load(a.daemon.ConfigPath, a.daemon.Home)
}

// ensureDaemon starts the daemon unless it answers.
func (a *app) ensureDaemon() error {
	if err := a.client.Ping(a.ctx); !errors.Is(err, apiclient.ErrDown) {
		return err
	}
	return daemon.Start(a.ctx, a.daemon, "daemon", "run", "--quiet")
}

// call runs an operation in the daemon, and starts the daemon if it is not running.
// An operation marked Offline runs in this process instead of starting one.
func call[A, R any](a *app, op wire.Def[A, R], args A) (result R, err error) {
	if err := checkArgumentsAreText(); err != nil {
		return result, err
	}
	defer a.ui.SayWaits()()
	if !op.EditsConfig {
		defer a.warnOfOtherConfig() // afterwards, so that nothing delays a revocation
	} else if err := a.otherConfig(a.ctx); err != nil {
		return result, err
	}
	if result, err = apiclient.Call(a.ctx, a.client, op, args); !errors.Is(err, apiclient.ErrDown) {
		return result, err
	}
	client, done := a.client, func() {}
	if op.Offline {
		client, done, err = daemon.Offline(a.ctx, a.daemon)
	} else {
		err = a.ensureDaemon()
	}
	if err != nil {
		return result, err
	}
	defer done()
	return apiclient.Call(a.ctx, client, op, args)
}

// checkArgumentsAreText refuses an argument whose bytes JSON would replace.
func checkArgumentsAreText() error {
	for i, arg := range os.Args[1:] {
		if !utf8.ValidString(arg) {
			return problem.New(problem.Invalid, "argument %d is not UTF-8 text", i+1).WithHint("convert it first, for example with iconv -t UTF-8")
		}
	}
	return nil
}

// show runs an operation and prints its result.
func show[A, R any](a *app, op wire.Def[A, R], args A, forPeople func(R)) error {
	result, err := call(a, op, args)
	if err != nil {
		return err
	}
	return a.print(result, func() { forPeople(result) })
}

// command makes a command whose arguments are counted from its usage line:
// NAME is required, [NAME] optional, and "..." allows any number more.
func command(use, short string, run func(args []string) error) *cobra.Command {
	words := strings.Fields(use)[1:]
	required := slices.IndexFunc(append(slices.Clip(words), "["), func(w string) bool { return w[0] == '[' })
	return &cobra.Command{
		Use: use, Short: short, ValidArgsFunction: cobra.NoFileCompletions,
		Args: func(_ *cobra.Command, args []string) error {
			switch {
			case len(args) < required:
				return usagef("missing %s", strings.Join(words[len(args):required], " and "))
			case len(args) > len(words) && !strings.Contains(use, "..."):
				return usagef("unexpected argument %q", args[len(words)])
			}
			return nil
		},
		RunE: func(_ *cobra.Command, args []string) error { return run(args) },
	}
}

// group makes a command that only holds others.
func group(use, short string, commands ...*cobra.Command) *cobra.Command {
	g := &cobra.Command{Use: use, Short: short, Args: cobra.ArbitraryArgs, RunE: helpOrUnknown}
	g.AddCommand(commands...)
	return g
}

func helpOrUnknown(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return cmd.Help()
	}
	return unknownCommand(cmd, args[0])
}

// teamCommandOf is command, with shell completion of TEAM or TEAM/JOB for the first
// argument.
func teamCommandOf(use, short string, run func(args []string) error) *cobra.Command {
	cmd := command(use, short, run)
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		if strings.Contains(typed, "/") {
			return completeJobs(typed)
		}
		return completeTeams(cmd, args, typed)
	}
	return cmd
}

// completeTeams reads the config itself, so that pressing Tab starts no daemon.
func completeTeams(_ *cobra.Command, _ []string, typed string) (names []string, _ cobra.ShellCompDirective) {
	if home, err := config.Home(); err == nil {
		if cfg, err := config.Load(config.Path(home), home); err == nil {
			names = slices.DeleteFunc(cfg.TeamNames(), func(name string) bool { return !strings.HasPrefix(name, typed) })
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func teamFlag(cmd *cobra.Command, value *string, name, usage string) {
	cmd.Flags().StringVar(value, name, "", usage)
	_ = cmd.RegisterFlagCompletionFunc(name, completeTeams)
}

func optional(args []string, i int) string {
	if i < len(args) {
		return args[i]
	}
	return ""
}

// localPath makes a relative path absolute, since the daemon has another working
// folder.
func localPath(path string) (string, error) {
	if path == "" || path == "~" || strings.HasPrefix(path, "~"+string(os.PathSeparator)) {
		return path, nil
	}
	return filepath.Abs(path)
}
