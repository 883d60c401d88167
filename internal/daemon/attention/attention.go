// Package attention tells a person who has looked away that a team waits for
// their answer, or has finished a long message.
//
// A Notice may show on a locked screen or in a shared channel, so it holds only
// the name of a team or job, and iris's own words: no command, path, message or reply.
package attention

import (
	"context"
	"fmt"
	"time"

	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// The names of notices.
const (
	ApprovalWaiting = "ApprovalWaiting"
	MessageEnded    = "MessageEnded"
)

const (
	// promptGrace is how long a person at a team's prompt has to answer before a
	// notice is sent.
	promptGrace = 10 * time.Second
	// pause is the least time between two notices of one team's approvals.
	pause = 15 * time.Second
	// maxOpen bounds the messages whose times are remembered.
	maxOpen = 10_000
)

// Notice is one notification.
type Notice struct{ Name, Team, Text string }

// Approvals knows what waits for a person, and whether one is at a team's prompt.
type Approvals interface {
	Pending() []consent.Request
	Attended(team string) bool
}

// Watcher turns the daemon's events into notices.
type Watcher struct {
	Bus       *events.Bus
	Approvals Approvals
	// Long returns how long a message must take for its end to cause a notice. 0 means
	// never.
	Long func() time.Duration
	// SentAt finds when a message from before the daemon's start was sent.
	SentAt func(ctx context.Context, messageID string) (time.Time, error)
	Tell   func(context.Context, Notice)

	sent     map[string]time.Time // by message
	told     map[string]bool      // by request
	lastTold map[string]time.Time // by team, for as long as the pause lasts
}

// Run sends notices until ctx ends. It sets a timer only while one is due.
func (w *Watcher) Run(ctx context.Context) {
	w.sent, w.lastTold = map[string]time.Time{}, map[string]time.Time{}
	for ctx.Err() == nil { // the bus drops a reader that falls far behind
		stream, cancel := w.Bus.Subscribe(map[events.Type]bool{events.Approval: true, events.Message: true})
		w.follow(ctx, stream)
		cancel()
		clear(w.sent)
	}
}

func (w *Watcher) follow(ctx context.Context, stream <-chan events.Event) {
	for due := w.checkApprovals(ctx); ; {
		select {
		case <-ctx.Done():
			return
		case <-due:
			due = w.checkApprovals(ctx)
		case e, open := <-stream:
			switch {
			case !open:
				return
			case e.Type == events.Approval:
				due = w.checkApprovals(ctx)
			case access.IsOperator(e.Caller):
				w.messageChanged(ctx, e)
			}
		}
	}
}

// checkApprovals sends notices for the requests that are due one, and returns when
// to look again.
func (w *Watcher) checkApprovals(ctx context.Context) (again <-chan time.Time) {
	for name, at := range w.lastTold {
		if time.Since(at) >= pause {
			delete(w.lastTold, name)
		}
	}
	told, toldNow := map[string]bool{}, map[string]bool{}
	for _, r := range w.Approvals.Pending() {
		_, pausing := w.lastTold[r.Team]
		watched := w.Approvals.Attended(r.Origin()) && time.Since(time.UnixMilli(r.CreatedAt)) < promptGrace
		switch {
		case w.told[r.ID] || toldNow[r.Team]:
			told[r.ID] = true
		case pausing || watched:
			again = time.After(time.Second)
		default:
			told[r.ID], toldNow[r.Team], w.lastTold[r.Team] = true, true, time.Now()
			what := "is waiting for your approval"
			if r.View.Kind == consent.KindQuestion {
				what = "has a question for you"
			} else if r.View.Loss != "" {
				what += " of a write that may replace existing content"
			}
			w.Tell(ctx, Notice{ApprovalWaiting, r.Team, fmt.Sprintf(`%s %s. Run "iris approvals".`, r.Asker(), what)})
		}
	}
	w.told = told
	return again
}

func (w *Watcher) messageChanged(ctx context.Context, e events.Event) {
	status := team.Status(e.Status)
	if status == team.Queued && len(w.sent) < maxOpen {
		w.sent[e.MessageID] = time.Now().Round(0) // by the wall clock, which runs on while a laptop sleeps
	}
	if !status.Ended() {
		return
	}
	sent, known := w.sent[e.MessageID]
	delete(w.sent, e.MessageID)
	long := w.Long()
	if long == 0 || status == team.Cancelled {
		return
	}
	if !known {
		var err error
		if sent, err = w.SentAt(ctx, e.MessageID); err != nil {
			return
		}
	}
	if took := time.Since(sent); took >= long {
		what := "has replied"
		if status != team.Done {
			what = "did not reply: the message ended as " + e.Status
		}
		w.Tell(ctx, Notice{MessageEnded, e.Team, fmt.Sprintf(`%s %s, after %s. Run "iris team result %s".`, team.ID{Caller: e.Caller, Team: e.Team}.Name(), what, took.Round(time.Second), e.MessageID)})
	}
}
