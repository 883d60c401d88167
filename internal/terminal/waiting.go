package terminal

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/wire"
)

// requestsOf returns the pending requests of the user's own conversation with a
// team, and of the teams that work for it. It returns nil if the daemon cannot be
// asked.
func (u *UI) requestsOf(ctx context.Context, team string) []consent.Request {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	list, err := apiclient.Call(ctx, u.client, wire.ListApprovals, wire.None{})
	if err != nil {
		return nil
	}
	return slices.DeleteFunc(list.Approvals, func(r consent.Request) bool { return !r.HoldsUp(conversationNamed(team)) })
}

// announce shows a request that can't be answered at this terminal.
func announce(r consent.Request) {
	fmt.Fprintf(os.Stderr, "%s\n%s\n", DescribeRequest(markdown.TerminalOf(os.Stderr), r), HowToAnswer(r))
}

// announceWaits reports on stderr, until stop is called, when a team is waiting for
// a person, for its host or for its usage limit. It polls, so that a quick reply
// needs no second connection. It prints no command or file content, since stderr may
// be a log.
func (u *UI) announceWaits(team func(context.Context) string) (stop func()) {
	ctx, cancel := context.WithCancel(u.ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		var name string
		var announced []consent.Request
		var delays []wire.Finding
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(time.Second):
			}
			if name == "" {
				name = team(ctx)
			}
			pending := u.requestsOf(ctx, name)
			for _, r := range pending {
				if !slices.ContainsFunc(announced, func(old consent.Request) bool { return old.ID == r.ID }) {
					Note(`%s is waiting for you to approve %s; see "iris approvals" for request %s`, r.Asker(), r.Tool, r.ID)
				}
			}
			now := u.delaysOf(ctx, name)
			sayDelays(now, delays, Note)
			announced, delays = pending, now
		}
	}()
	return func() { cancel(); <-done }
}

// teamNamed and teamOfMessage find the full name of the team that a command waits on.
func (u *UI) teamNamed(name string) func(context.Context) string {
	return func(ctx context.Context) string {
		if o, err := apiclient.Call(ctx, u.client, wire.Status, wire.StatusArgs{Team: name}); err == nil && len(o.Teams) > 0 {
			return o.Teams[0].FullName()
		}
		return ""
	}
}

func (u *UI) teamOfMessage(id string) func(context.Context) string {
	return func(ctx context.Context) string {
		if r, err := apiclient.Call(ctx, u.client, wire.MessageResult, wire.ResultArgs{MessageID: id, Timeout: new(wire.DoNotWait)}); err == nil {
			return r.FullName()
		}
		return ""
	}
}

// stoppedWaiting is the error for Ctrl-C in a command whose output is not a
// terminal. The message is not cancelled.
func stoppedWaiting(team string) error {
	return problem.New(problem.Failed, "stopped waiting; the message runs on").
		WithHint("see it with \"iris team report %s\", or stop it with \"iris team cancel %[1]s\"", team)
}
