package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/browser"
	"github.com/iris-teams/iris/internal/host/child"
)

const (
	trafficEvery = 8 * time.Second
	// Five refusals in a quarter of an hour would open inanna's breaker.
	refusalEvery = 6 * time.Minute
)

var dashboardScenes = []scene{{
	title: "The dashboard",
	text: "A new key lets inanna back in. A second remote team, ci, keeps asking team-alpha to run a command,\n" +
		"which no remote team can have done without your approval.",
	commands: []string{
		"iris rotate-key inanna",
		"iris team wake ci --remote devbox --path '~/ci' --allow-tool send_message --allow-target team-alpha",
	},
}}

// showDashboard keeps the teams busy until ctx ends.
func (s *sandbox) showDashboard(ctx context.Context) error {
	if err := s.play(ctx, dashboardScenes); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var traffic sync.WaitGroup
	defer traffic.Wait()
	defer stop()
	traffic.Go(func() { s.repeat(ctx, "inanna", trafficEvery, askForNews, askWhoIsThere, askForSchema) })
	traffic.Go(func() { s.repeat(ctx, "inanna", refusalEvery, askForSalaries) })
	traffic.Go(func() { s.repeat(ctx, "ci", 2*trafficEvery, askForTests) })

	const newLink = "iris dashboard --print-url"
	link, err := s.output(ctx, newLink)
	if err != nil {
		return err
	}
	openBrowser(link)
	defer browser.Forget(link)
	fmt.Println("\nOpening the dashboard. If no page appears, use this link, which works once:")
	for enter := enterKey(); ; {
		if err := s.perform(ctx, "", newLink); err != nil {
			return err
		}
		fmt.Println("\nPress Enter for another link, or Ctrl-C to end the demo.")
		select {
		case <-enter:
		case <-ctx.Done():
			return nil
		}
	}
}

// repeat tells a team each sentence in turn. It goes on after a failure, since
// the viewer is free to put the team to sleep or lock it down.
func (s *sandbox) repeat(ctx context.Context, team string, rest time.Duration, sentences ...string) {
	for i := 0; ; i++ {
		_ = s.command(ctx, tell(team, sentences[i%len(sentences)])).Run()
		if !pause(ctx, rest) {
			return
		}
	}
}

// openBrowser opens a link in the user's own browser, which the demo does not close.
func openBrowser(link string) {
	cmd, err := browser.Command(link)
	if err != nil {
		return
	}
	child.Detach(cmd)
	_ = cmd.Start() // the link that is printed serves as well
}

// enterKey reports each line of stdin. Its reader ends with the program.
func enterKey() <-chan struct{} {
	pressed := make(chan struct{})
	go func() {
		for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
			pressed <- struct{}{}
		}
	}()
	return pressed
}
