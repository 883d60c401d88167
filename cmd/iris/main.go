package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
)

// version is set by the build.
var version = ""

const (
	exitFailed = 1
	exitUsage  = 2
)

// errReported fails a command that has already said why.
var errReported = errors.New("already reported")

// usageError is a mistake on the command line.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the program at once

	a := &app{ctx: ctx}
	root := a.root()
	root.SetArgs(args)
	cmd, err := root.ExecuteC()
	if err == nil {
		return 0
	}
	status, hint := exitFailed, problem.Hint(err)
	if _, mistake := errors.AsType[usageError](err); mistake || !a.parsed {
		if status = exitUsage; hint == "" {
			hint = fmt.Sprintf("see \"%s --help\"", cmd.CommandPath())
		}
	} else if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	if !errors.Is(err, errReported) {
		complain(strings.TrimSpace(err.Error()), hint)
	}
	return status
}

// complain prints an error in the form that all errors have: the cause, then the
// remedy on its own line.
func complain(cause, hint string) {
	fmt.Fprintln(os.Stderr, "iris:", plain.Text(cause))
	if hint != "" {
		fmt.Fprintln(os.Stderr, "iris: hint:", plain.Text(hint))
	}
}

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); version == "" && ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version
	} else if version == "" {
		return "dev"
	}
	return version
}

func (a *app) root() *cobra.Command {
	root := group("iris", "Run Claude Code teams here and over SSH, and let them call each other safely")
	root.Example = `  iris team wake team-inanna --remote me@host --path '~/app' --allow-tool send_message --allow-target 'team-*'
  iris team tell inanna "ask team-alpha for the API schema"
  iris audit-query --team inanna --since "24 hours ago"`
	root.Version, root.SilenceErrors, root.SilenceUsage = buildVersion(), true, true
	root.PersistentFlags().BoolVar(&a.json, "json", false, "print the result as JSON")
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		if err := a.begin(); err != nil {
			return err
		}
		a.warnOfOtherVersion(cmd)
		return nil
	}

	for _, section := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Daily use", []*cobra.Command{a.teamCommand(), a.jobCommand(), a.withHostKeyCheck(a.chatCommand()), a.withHostKeyCheck(a.tellCommand()), a.statusCommand(), a.approvalsCommand(), a.dashboardCommand(), a.upstreamCommand()}},
		{"Incidents", a.incidentCommands()},
		{"Records", []*cobra.Command{a.auditQueryCommand(), a.auditVerifyCommand(), a.securityReportCommand(), a.metricsCommand(), a.alertsCommand(), a.logsCommand()}},
		{"Setting up", append([]*cobra.Command{a.doctorCommand(), a.configCommand(), a.daemonCommand(), a.keyCommand(), a.keystoreCommand(), a.addTeamCommand()}, a.integrationCommands()...)},
	} {
		root.AddGroup(&cobra.Group{ID: section.title, Title: section.title + ":"})
		for _, cmd := range section.commands {
			cmd.GroupID = section.title
			root.AddCommand(cmd)
		}
	}
	root.AddCommand(command("version", "Print the version", func([]string) error {
		return a.print(struct {
			Version string `json:"version"`
		}{buildVersion()}, func() { say("iris %s", buildVersion()) })
	}))
	configureCobra(root)
	return root
}

// configureCobra makes cobra's own commands refuse unknown words, as ours do, and
// adds suggestions to flag errors.
func configureCobra(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	root.InitDefaultHelpCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "completion":
			cmd.Args, cmd.RunE = cobra.ArbitraryArgs, helpOrUnknown
		case "help":
			cmd.Args = func(_ *cobra.Command, args []string) error {
				if topic, rest, _ := root.Find(args); len(rest) > 0 && topic.HasSubCommands() {
					return helpOrUnknown(topic, rest)
				}
				return nil
			}
		}
	}
	root.SetFlagErrorFunc(explainFlagError)
}

// badArguments turns the daemon's 400 into a usage error. It is for commands whose
// flags only the daemon can validate.
func badArguments(err error) error {
	if e, ok := errors.AsType[*apiclient.Error](err); ok && e.Status == http.StatusBadRequest {
		return usageError{err}
	}
	return err
}
