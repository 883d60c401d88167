package terminal

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/wire"
)

// maxAwaited is how many replies are waited for at once. The other messages run meanwhile.
const maxAwaited = 16

// newMessageID returns an id that is random from its first character, so that a few of
// them are enough for "iris team result". Those that the daemon makes begin with the time.
func newMessageID() string { return uuid.NewString() }

// Post sends a message, and returns as soon as it is stored.
func (u *UI) Post(in wire.SendArgs) (*wire.Reply, error) {
	id := newMessageID()
	in.Timeout = new(wire.DoNotWait)
	sent, err := apiclient.Call(wire.WithMessageID(u.ctx, id), u.client, wire.SendMessage, in)
	if err != nil && (daemonLost(err) || u.ctx.Err() != nil) {
		return nil, problem.Private(problem.Failed, "the message may not have been sent: %v", err).WithHint("see with \"iris team result %s\"", id)
	}
	return sent, err
}

// Awaited is a set of messages that have been sent, and how to wait for them.
type Awaited struct {
	Sent    []*wire.Reply // nil entries are skipped
	Timeout *int64        // for all of them together
	// CancelOnInterrupt has Ctrl-C cancel those that have not ended. Otherwise they run on.
	CancelOnInterrupt bool
	// Arrived is called once for each message, with its index, and never for two at once.
	Arrived func(i int, reply *wire.Reply, err error)
}

// AwaitAll is Result for several messages, side by side.
func (u *UI) AwaitAll(all Awaited) {
	var starting, arriving sync.Mutex
	shared := New(u.ctx, u.client, Daemon{Crashed: u.daemon.Crashed, Start: func() error {
		starting.Lock()
		defer starting.Unlock()
		return u.daemon.Start()
	}})
	note := noteOnce()
	began := time.Now()
	turns := make(chan struct{}, maxAwaited)
	var waiting sync.WaitGroup
	for i, sent := range all.Sent {
		if sent == nil {
			continue
		}
		turns <- struct{}{}
		waiting.Go(func() {
			defer func() { <-turns }()
			reply, err := shared.awaitOne(all, sent, began, note)
			arriving.Lock()
			defer arriving.Unlock()
			all.Arrived(i, reply, err)
		})
	}
	waiting.Wait()
}

func (u *UI) awaitOne(all Awaited, sent *wire.Reply, began time.Time, note sayFunc) (*wire.Reply, error) {
	if sent.Status.Ended() {
		return sent, nil
	}
	stop := u.announceWaits(func(context.Context) string { return sent.FullName() })
	reply, err := u.awaitReply(u.ctx, sent.MessageID, began, all.Timeout, note)
	stop()
	switch {
	case err == nil || u.ctx.Err() == nil:
		return reply, err
	case all.CancelOnInterrupt:
		return nil, u.cancelMessage(sent)
	}
	return nil, problem.New(problem.Failed, "stopped waiting; the message runs on").WithHint("collect the reply with \"iris team result %s\"", sent.MessageID)
}

// noteOnce returns a Note that leaves out what it has said before.
func noteOnce() sayFunc {
	var said sync.Map
	return func(format string, args ...any) {
		if _, before := said.LoadOrStore(fmt.Sprintf(format, args...), true); !before {
			Note(format, args...)
		}
	}
}
