package main

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
)

// readingTime is the pause after a scene, for a person at a terminal.
const readingTime = 1500 * time.Millisecond

type scene struct {
	title, text string
	folder      string // where the commands run, if not in the home
	commands    []string
	// refused is a last command, which must fail.
	refused string
	// meanwhile, if set, happens while the commands run.
	meanwhile func(context.Context, *sandbox)
}

func tell(team, sentence string) string { return "iris team tell " + team + ` "` + sentence + `"` }

var tour = []scene{{
	title: "Add two local teams",
	text:  "A team is a project folder with a Claude in it.",
	commands: []string{
		"iris team add team-alpha --path ~/api --description 'The orders API'",
		"iris team add payroll --path ~/payroll --description 'Salaries'",
	},
}, {
	title: "Wake a remote team",
	text: "iris starts Claude on devbox over SSH, and gives it a way back through a port that it has checked\n" +
		"is on loopback only. inanna may use two tools, and only on teams named team-*.",
	commands: []string{"iris team wake inanna --remote devbox --path '~/app' \\\n    --allow-tool send_message --allow-tool list_teams --allow-target 'team-*'"},
}, {
	title:    "A call back that is allowed",
	text:     "inanna calls send_message through the tunnel. iris wakes team-alpha here, and carries its answer back.",
	commands: []string{tell("inanna", askForSchema)},
}, {
	title:    "A call back that is denied",
	text:     "payroll does not match team-*, so its Claude never hears of this.",
	commands: []string{tell("inanna", askForSalaries)},
}, {
	title: "Two jobs at once",
	text: "A job is a conversation with a git worktree of its own. ~/app here is a clone of the one on devbox.\n" +
		"The first job starts from it, and so gets a TODO that is not yet committed.",
	folder: "app",
	commands: []string{
		`iris job new inanna/retry "` + askForFix + `" --from . --allow Write --async`,
		"iris job new inanna/build",
		"iris job list",
	},
}, {
	title: "The link drops in mid-turn",
	text: "The demo cuts the network once the second job is at work. Both Claudes carry on alone, and iris\n" +
		"collects their answers when the link is back.",
	commands:  []string{tell("inanna/build", askForBuild), tell("inanna/retry", askWhatChanged)},
	meanwhile: cutLink,
}, {
	title:    "Pull a job's work",
	text:     "It comes over iris's own link, to a branch of its own. No file here changes.",
	folder:   "app",
	commands: []string{"iris job pull inanna/retry"},
}, {
	title:    "The audit trail",
	text:     "Both calls are on record, in a log that shows if it has been altered.",
	commands: []string{`iris audit-query --team inanna --since "24 hours ago"`, "iris audit-verify"},
}, {
	title:    "A revocation",
	text:     "Suppose that devbox has been broken into. One command cuts inanna off.",
	commands: []string{"iris revoke-key inanna"},
	refused:  "iris team wake inanna",
}}

func cutLink(ctx context.Context, s *sandbox) {
	for status := ""; !strings.Contains(status, "busy") && pause(ctx, 50*time.Millisecond); {
		status, _ = s.output(ctx, "iris team status inanna/build")
	}
	s.link.Blackhole()
	s.link.Cut()
	fmt.Println(styled("1;33", "(the link is cut)"))
	pause(ctx, 3*time.Second)
	fmt.Println(styled("1;33", "(the link is back)"))
	s.link.Resume()
}

func onTerminal() bool { return term.IsTerminal(int(os.Stdout.Fd())) }

// styled applies an SGR code, where that is wanted.
func styled(code, text string) string {
	if !onTerminal() || os.Getenv("NO_COLOR") != "" {
		return text
	}
	return "\x1b[" + code + "m" + text + "\x1b[0m"
}

func (s *sandbox) introduce(ctx context.Context, o options) error {
	agent := "the tests' stand-in, since Claude Code could not be installed with npm"
	if o.claude != "" {
		version, err := s.output(ctx, "claude --version")
		if err != nil {
			return err
		}
		agent = "the real claude, " + version
	}
	fmt.Printf("\n%s\n\n", styled("1", "iris: Claude Code teams that call each other, safely, across machines"))
	fmt.Printf("  Agent   %s\n", agent)
	fmt.Println("  Model   scripted, on loopback: no account, and nothing leaves this machine")
	fmt.Println("  devbox  an SSH server inside this demo, playing the remote host")
	fmt.Printf("  Home    %s, removed at the end\n", s.home)
	return nil
}

func (s *sandbox) play(ctx context.Context, scenes []scene) error {
	for _, sc := range scenes {
		if onTerminal() && !pause(ctx, readingTime) {
			return ctx.Err()
		}
		fmt.Printf("\n%s\n%s\n", styled("1;35", "== "+sc.title), styled("2", sc.text))
		if err := s.performAll(ctx, sc); err != nil {
			return fmt.Errorf("that command failed: %w", err)
		}
		if sc.refused != "" && s.perform(ctx, sc.folder, sc.refused) == nil {
			return fmt.Errorf("%q should have been refused", sc.refused)
		}
	}
	return ctx.Err()
}

func (s *sandbox) performAll(ctx context.Context, sc scene) error {
	var beside sync.WaitGroup
	defer beside.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if sc.meanwhile != nil {
		beside.Go(func() { sc.meanwhile(ctx, s) })
	}
	for _, line := range sc.commands {
		if err := s.perform(ctx, sc.folder, line); err != nil {
			return err
		}
	}
	return nil
}

// perform shows a command and runs it.
func (s *sandbox) perform(ctx context.Context, folder, line string) error {
	fmt.Printf("\n%s\n", styled("1", "$ "+line))
	cmd := s.command(ctx, line)
	cmd.Dir = s.path(folder)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stdout
	return cmd.Run()
}

// pause reports whether the demo is still on afterwards.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
