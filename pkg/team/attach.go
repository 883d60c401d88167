package team

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/claude"
)

// attach connects to the unattended process, and reads its output to the end. The
// process may turn out to have exited. If it is out of reach for good, it is marked to
// be ended, and that is no error.
func (r *runner) attach() error {
	c, m, p := r.c, r.c.m, &r.c.process
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	m.mu.Lock()
	p.stopAttaching = cancel
	p.Folder = cmp.Or(p.Folder, m.policy.Folder(c.id)) // not every stored checkpoint has one
	attachment := Attachment{Binding: c.newBinding(p.Folder), Handle: p.handle, Offset: p.Progress.Offset}
	givenUp := !p.kept()
	m.mu.Unlock()
	if givenUp {
		return nil
	}

	hosted, err := m.attachIfAllowed(ctx, attachment)
	if err != nil {
		return c.attachFailed(ctx, err)
	}
	conn := r.newConnection(hosted, attachment.Binding)
	handlers := conn.handlers()
	m.mu.Lock()
	turn := ""
	if p.Work.answering() {
		turn = p.Work.Message.ID
	}
	conn.claude = claude.AttachSpool(conn.Stdin(), conn.Stdout(), handlers, p.Progress, turn)
	p.conn = conn
	m.holders = append(m.holders, c) // the process is there, whether or not the pool has room
	m.mu.Unlock()

	conn.watching.Go(conn.watch)
	conn.catchUp(ctx)
	conn.finishAttach(r.ctx)
	return nil
}

func (m *Manager) attachIfAllowed(ctx context.Context, a Attachment) (Process, error) {
	if err := m.policy.Allow(ctx, a.Binding.Conversation, ""); err != nil {
		return nil, err
	}
	ctx, cancel := m.withSpawnTimeout(ctx)
	defer cancel()
	return m.host.Attach(ctx, a)
}

// attachFailed returns err if another attempt could work.
func (c *conversation) attachFailed(ctx context.Context, err error) error {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	switch kind := problem.KindOf(err); {
	case ctx.Err() != nil:
	case kind == problem.Forbidden || kind == problem.NotFound:
		c.process.markToEnd(ending{status: Cancelled, err: err})
	case errors.Is(err, ErrGone):
		c.process.markToEnd(ending{status: Interrupted, err: err})
	default:
		return err
	}
	return nil
}

// finishAttach puts the process back into service, unless it was given up meanwhile.
func (conn *connection) finishAttach(ctx context.Context) {
	c, m, p := conn.c, conn.c.m, &conn.c.process
	m.mu.Lock()
	if !p.kept() {
		m.mu.Unlock()
		conn.discardOutput()
		return
	}
	p.presence = attached
	p.stopAttaching = nil
	conn.foundEnded = conn.alive.Err() != nil
	if conn.foundEnded || ctx.Err() != nil {
		m.mu.Unlock()
		return
	}
	p.UnattendedSince = time.Time{}
	if c.current != nil {
		c.setState(Busy, nil)
	} else {
		c.setState(Idle, nil)
	}
	c.answerWakers(nil)
	m.mu.Unlock()
	conn.claude.StartDeciding()
	c.log().Info().Msg("attached")
}

// discardOutput forgets the follow-ups that have been read and not stored.
func (conn *connection) discardOutput() {
	conn.disconnect()
	c := conn.c
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	c.unsaved.forgetFollowUps()
}

// catchUp reads all that Claude wrote while iris was away, and reopens its door.
func (conn *connection) catchUp(ctx context.Context) {
	conn.syncGrant() // first, since it may have been taken back
	if !conn.ping(ctx) {
		return
	}
	conn.reopenDoor(ctx)
	// This comes last, because a call that begins while the door is being reopened also
	// has the old door.
	c := conn.c
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	for id := range c.process.Work.Tools {
		conn.cutOff[id] = true
	}
}

func (conn *connection) reopenDoor(ctx context.Context) {
	c := conn.c
	if conn.DoorKept() {
		settings, _ := c.m.policy.Team(c.id.Team)
		reconnecting, cancel := waits.WithLimit(ctx, settings.InitTimeout, nil)
		defer cancel()
		err := conn.claude.Reconnect(reconnecting)
		if err == nil && conn.DoorAccepted() {
			return
		}
		if !conn.ping(ctx) { // the link failed, not the door
			return
		}
	}
	conn.doorChanged = true
	if err := conn.swapDoor(ctx); err != nil {
		conn.ping(ctx)
		if conn.alive.Err() != nil {
			return
		}
		// Keep the process although it has no door, since ending it would lose its work.
		// The next process will have one.
		conn.doorless = true
		c.log().Warn().Err(err).Msg("an attached process cannot call back")
	}
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	w := &c.process.Work
	w.DoorMoved = true
	for i := range w.Tasks {
		w.Tasks[i].OldDoor = true
	}
}
