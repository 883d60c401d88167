package terminal

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

// eventStream is one connection to the daemon's events.
type eventStream interface {
	Next(context.Context) (events.Event, error)
	Close()
}

// update is an event, or a change in the connection that brings them.
type update struct {
	events.Event
	joined bool  // a connection has begun; what happened before it was missed
	lost   error // why the connection ended, or could not be made
}

// follow passes on the daemon's events of some types until ctx ends, and then closes
// the channel. attend, if set, is the team whose requests the user will be asked. The
// events of each connection come in order, after a joined and before a lost. After a
// loss it calls pause, and connects again.
func (u *UI) follow(ctx context.Context, attend string, pause func(context.Context), types ...events.Type) <-chan update {
	connect := func() (eventStream, error) { return u.client.Watch(ctx, attend, types...) }
	return followStreams(ctx, connect, pause)
}

func followStreams(ctx context.Context, connect func() (eventStream, error), pause func(context.Context)) <-chan update {
	updates := make(chan update)
	pass := func(u update) {
		select {
		case updates <- u:
		case <-ctx.Done():
		}
	}
	relay := func() error {
		stream, err := connect()
		if err != nil {
			return err
		}
		defer stream.Close()
		pass(update{joined: true})
		for {
			e, err := stream.Next(ctx)
			if err != nil {
				return err
			}
			pass(update{Event: e})
		}
	}
	go func() {
		defer close(updates)
		for ctx.Err() == nil {
			pass(update{lost: relay()})
			pause(ctx)
		}
	}()
	return updates
}

// pauseFor returns a pause that ends early if its context does.
func pauseFor(d time.Duration) func(context.Context) {
	return func(ctx context.Context) {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
}

// conversationNamed returns the caller and the team of the user's own conversation with TEAM or TEAM/JOB.
func conversationNamed(name string) (caller, team string) {
	team, job, _ := strings.Cut(name, "/")
	return access.JobCaller(job), team
}

// nameIn returns the team or the job that an event is about.
func nameIn(e events.Event) string { return access.FullName(e.Team, access.JobOf(e.Caller)) }

// isOwn reports whether an event is of the user's own conversation with a team or a job.
func isOwn(e events.Event, name string) bool {
	return nameIn(e) == name && len(access.ParseChain(e.Caller)) == 0
}

// isDelegated reports whether an event is of a team that may be working for that conversation.
func isDelegated(e events.Event, name string) bool {
	chain := access.ParseChain(e.Caller)
	_, team := conversationNamed(name)
	return len(chain) > 0 && chain[0] == team
}

// requestIn returns the request that an event is about, if it arose from the user's
// own conversation with a team or a job.
func requestIn(e events.Event, name string) (r consent.Request, found bool) {
	if e.Type != events.Approval || json.Unmarshal(e.Data, &r) != nil {
		return r, false
	}
	return r, r.HoldsUp(conversationNamed(name))
}

// sentMessage is one of the user's messages, as far as its events have told.
type sentMessage struct {
	team, id string
	running  bool // it has begun
	ended    bool // its last event has come
}

// observe takes note of an event that begins or ends the message.
func (m *sentMessage) observe(e events.Event) {
	if e.Type != events.Message || e.MessageID != m.id {
		return
	}
	switch status := wire.MessageStatus(e.Status); {
	case status == wire.Running:
		m.running = true
	case status.Ended():
		m.ended = true
	}
}

// concerns reports whether an event is about the message, or about work for it.
func (m *sentMessage) concerns(e events.Event) bool {
	switch {
	case !isOwn(e, m.team):
		return m.running && isDelegated(e, m.team)
	case e.MessageID == m.id:
		return true
	case e.MessageID == "" || e.Type == events.Transfer: // a collected reply's files go by that message's id
		return m.running || e.Type == events.Conversation
	}
	return false
}
