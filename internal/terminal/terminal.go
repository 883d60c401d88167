// Package terminal is the interactive part of the command line: "iris chat", the
// progress of "iris tell", and approvals at a prompt. It is a client of the daemon,
// and imports none of it.
//
// TellLive (live.go) and Chat (chat.go) each run one loop, which owns the screen and
// all of the command's state. Other goroutines only read the keyboard and follow the
// daemon's events (follow.go), and pass them to that loop. Both put approvals to the
// user through an asker (ask.go), and both carry on across a restart of the daemon.
//
// Much of what is shown was written by a team, so all of it goes through package
// plain, which makes it safe for a terminal.
package terminal

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/wire"
)

// Daemon is what a UI needs in order to outlast the daemon.
type Daemon struct {
	Start   func() error // starts it, unless it answers
	Crashed func() bool  // it ended uncleanly, and nothing else will start it again
}

// UI is one command's dealings with the person who ran it.
type UI struct {
	ctx    context.Context // ends on Ctrl-C
	client *apiclient.Client
	daemon Daemon
	// sayingWaits is set while SayWaits is running, so that nested calls do nothing.
	sayingWaits atomic.Bool
}

// New returns the UI of a command that lasts as long as ctx.
func New(ctx context.Context, client *apiclient.Client, daemon Daemon) *UI {
	return &UI{ctx: ctx, client: client, daemon: daemon}
}

// callTimeout is short, since the keyboard is not read during a call.
const callTimeout = 15 * time.Second

// quickCall runs an operation that should be quick.
func quickCall[A, R any](u *UI, op wire.Def[A, R], args A) (R, error) {
	ctx, cancel := context.WithTimeout(u.ctx, callTimeout)
	defer cancel()
	return apiclient.Call(ctx, u.client, op, args)
}

// Conversation returns the state of the user's own conversation with a team or a job, or
// the zero value if it is not known.
func (u *UI) Conversation(name string) wire.ConversationInfo {
	caller, _ := conversationNamed(name)
	if o, err := quickCall(u, wire.Status, wire.StatusArgs{Team: name}); err == nil {
		for _, c := range o.Teams[0].Conversations {
			if c.Caller == caller {
				return c
			}
		}
	}
	return wire.ConversationInfo{}
}
