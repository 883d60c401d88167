package terminal

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/wire"
)

const daemonRetry = 100 * time.Millisecond

// sayFunc tells the user what a command is waiting for.
type sayFunc func(format string, args ...any)

// daemonLost reports whether err means only that the daemon went away, so that the
// request's outcome is unknown.
func daemonLost(err error) bool {
	return problem.KindOf(err) == problem.Unavailable || errors.Is(err, io.ErrUnexpectedEOF) // a refusal is an apiclient.Error
}

// Tell sends a message and returns its reply. Meanwhile it says only what the message
// is waiting for.
func (u *UI) Tell(in wire.SendArgs) (*wire.Reply, error) {
	defer u.announceWaits(u.teamNamed(in.ToTeam))()
	reply, err := u.sendAndAwait(in)
	if err != nil && u.ctx.Err() != nil {
		return nil, stoppedWaiting(in.ToTeam)
	}
	return reply, err
}

// Result is Tell for a message that was sent earlier.
func (u *UI) Result(id string, timeout *int64) (*wire.Reply, error) {
	defer u.announceWaits(u.teamOfMessage(id))()
	reply, err := u.awaitReply(u.ctx, id, time.Now(), timeout, Note)
	if err != nil && u.ctx.Err() != nil {
		return nil, problem.New(problem.Failed, "stopped waiting; the message runs on").WithHint("collect the reply with \"iris team result %s\"", id)
	}
	return reply, err
}

// sendAndAwait sends a message and waits for its reply, through any restart of the daemon.
func (u *UI) sendAndAwait(in wire.SendArgs) (*wire.Reply, error) {
	// The id is chosen here, so that it is known even if no answer comes.
	id, began := newMessageID(), time.Now()
	reply, err := apiclient.Call(wire.WithMessageID(u.ctx, id), u.client, wire.SendMessage, in)
	if !daemonLost(err) {
		return reply, err
	}
	reply, lateErr := u.awaitReply(u.ctx, id, began, in.Timeout, Note)
	if e, ok := errors.AsType[*apiclient.Error](lateErr); ok && e.Status == http.StatusNotFound {
		return nil, err
	}
	return reply, lateErr
}

// awaitReply waits for a message's end, through any restart of the daemon.
// timeout counts from began.
func (u *UI) awaitReply(ctx context.Context, id string, began time.Time, timeout *int64, tell sayFunc) (*wire.Reply, error) {
	limited := ctx
	if *timeout != wire.WaitForever {
		var cancel context.CancelFunc
		limited, cancel = context.WithDeadline(ctx, began.Add(time.Duration(*timeout)*time.Millisecond))
		defer cancel()
	}
	for {
		in := wire.ResultArgs{MessageID: id, Timeout: timeout}
		if deadline, ok := limited.Deadline(); ok {
			in.Timeout = new(max(1, time.Until(deadline).Milliseconds()))
		}
		reply, err := apiclient.Call(ctx, u.client, wire.MessageResult, in)
		if !daemonLost(err) {
			return reply, err
		}
		if err := u.awaitDaemon(limited, tell); ctx.Err() == nil && err != nil {
			return nil, problem.Private(problem.Unavailable, "%w", err).WithHint("collect the reply with \"iris team result %s\"", id)
		}
	}
}

// awaitDaemon returns when the daemon answers again. If the daemon crashed it starts
// a new one, unless a service manager will. It never restarts one that the user
// stopped.
func (u *UI) awaitDaemon(ctx context.Context, tell sayFunc) error {
	for tries := 0; ; tries++ {
		select {
		case <-ctx.Done():
			return errors.New("the daemon is still not running")
		case <-time.After(daemonRetry):
		}
		switch {
		case u.client.Ping(ctx) == nil:
			return nil
		case tries >= 5 && u.daemon.Crashed():
			tell("the daemon has crashed; starting it again")
			return u.daemon.Start()
		case tries == 20:
			tell(`the daemon is not running; waiting for it to be started, as by "iris daemon start"`)
		}
	}
}

// delayCodes are the findings that hold up a team's messages.
var delayCodes = []string{"team_unattended", "team_offline", "usage_limit", "queue_held", "pool_full"}

// delaysOf returns what holds up a team's messages now.
func (u *UI) delaysOf(ctx context.Context, team string) []wire.Finding {
	o, err := apiclient.Call(ctx, u.client, wire.Status, wire.StatusArgs{Team: team})
	if err != nil || team == "" {
		return nil
	}
	_, team = conversationNamed(team)
	return slices.DeleteFunc(o.Health, func(f wire.Finding) bool {
		return f.Team != team || !slices.Contains(delayCodes, f.Code)
	})
}

// sayDelays reports the delays that are in now and were not in before.
func sayDelays(now, before []wire.Finding, tell sayFunc) {
	for _, f := range now {
		if slices.ContainsFunc(before, func(old wire.Finding) bool { return old.Code == f.Code }) {
			continue
		}
		if f.Code == "queue_held" { // it may not be this message that is held
			tell("%s; %s", f.Message, f.Hint)
			continue
		}
		if f.Code == "team_offline" {
			f.Message = f.Team + " is " + strings.Replace(f.Message, f.Team+": ", "", 1)
		}
		tell("%s; still waiting", f.Message)
		if f.Code == "team_unattended" && f.Severity == "warning" { // it can't finish alone
			tell("hint: %s", f.Hint)
		}
	}
}
