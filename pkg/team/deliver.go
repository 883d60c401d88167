package team

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/claude"
)

const (
	interruptTimeout = 10 * time.Second
	flushEvery       = 2 * time.Second
	// nextTurnWait is how long to wait for the turn that follows a subagent's end, if
	// Claude has not said that it is working.
	nextTurnWait = 5 * time.Second
)

var errWillNotStop = problem.New(problem.Failed, "claude did not stop when asked, so iris ended it")

// deliver runs one message to its end. If the process is lost, or ctx ends, the message
// may still be Running, and the next step deals with it.
func (conn *connection) deliver(ctx context.Context, msg *message) {
	m := conn.c.m
	conn.syncRules()
	if conn.alive.Err() != nil {
		// Claude never saw it, so it can go to the next process.
		conn.markLost(ctx, context.Cause(conn.alive))
		if lost := conn.runner.setback.err; temporary(lost) || msg.getsAnotherProcess(lost) {
			conn.c.putBack(msg)
		} else {
			m.finishAll([]*message{msg}, Failed, lost)
		}
		return
	}
	if msg.tool != "" {
		m.policy.PrepareTurn(ctx, conn.c.id)
	}
	refusal := m.policy.Allow(ctx, conn.c.id, msg.tool)
	var enclosed Enclosure
	again := false
	if msg.refused(refusal) == nil {
		enclosed, refusal = conn.enclose(ctx, msg)
		again = refusal != nil && (temporary(refusal) || conn.alive.Err() != nil)
	}
	if ctx.Err() != nil || again || (refusal == nil && conn.inTurn()) {
		conn.c.putBack(msg)
		return
	}
	if o := msg.refused(refusal); o != nil {
		m.finish(*o, msg)
		return
	}
	text, stored := conn.begin(msg)
	if !stored {
		// The database takes no writes. If we failed the message, that could not be
		// stored either, and it would run after a restart. So it stays queued.
		conn.c.putBack(msg)
		select {
		case <-ctx.Done():
		case <-time.After(storeRetry):
		}
		return
	}
	conn.send(ctx, msg, text, enclosed)
	conn.follow(ctx, msg)
}

// getsAnotherProcess reports whether a message that Claude never read should go to a
// new process. That is allowed only once, or a host could have it delivered again
// and again.
func (msg *message) getsAnotherProcess(lost error) bool {
	if !errors.Is(lost, ErrLeftAlone) || msg.redelivered {
		return false
	}
	msg.redelivered = true
	return true
}

// resumeMessage continues the message that a process was running when iris attached
// to it.
func (conn *connection) resumeMessage(ctx context.Context, msg *message) {
	m := conn.c.m
	conn.syncRules()
	m.mu.Lock()
	received := conn.c.process.Work.Message.Received
	conn.silenceFrom = time.Now()
	m.mu.Unlock()
	if !received && conn.alive.Err() == nil && ctx.Err() == nil {
		// The message may have been lost with the link, so send it again. Claude ignores
		// an ID that it has seen.
		if stored, found, err := m.loadMessage(context.WithoutCancel(ctx), msg.id); !found {
			conn.fail(cmp.Or[error](err, errUnrecorded))
		} else if enclosed, err := conn.enclose(ctx, msg); err != nil {
			conn.fail(err)
		} else {
			conn.send(ctx, msg, stored.Text, enclosed)
		}
	}
	conn.follow(ctx, msg)
}

// putBack returns a message that Claude never saw to the queue, unless it was
// cancelled while it was out of it.
func (c *conversation) putBack(msg *message) {
	c.m.mu.Lock()
	why := context.Cause(msg.cancelled)
	if why == nil {
		c.current = nil
		c.m.enqueue(msg)
	}
	c.m.mu.Unlock()
	if why != nil {
		c.m.finishAll([]*message{msg}, Cancelled, why)
	}
}

// inTurn reports whether Claude has begun a turn that no message asked for.
func (conn *connection) inTurn() bool {
	conn.c.m.mu.Lock()
	defer conn.c.m.mu.Unlock()
	return conn.c.process.Work.InTurn
}

// refused returns the outcome of a message that must not run, or nil.
func (msg *message) refused(refusal error) *outcome {
	switch {
	case msg.cancelled.Err() != nil:
		return &outcome{status: Cancelled, err: context.Cause(msg.cancelled)}
	case msg.expired():
		return &outcome{status: Expired, err: errExpired}
	case refusal != nil:
		return &outcome{status: Failed, err: refusal}
	}
	return nil
}

// begin marks the message Running, and returns its text.
func (conn *connection) begin(msg *message) (text string, stored bool) {
	c, m := conn.c, conn.c.m
	c.commits.mu.Lock()
	defer c.commits.mu.Unlock()
	m.mu.Lock()
	c.session.spoken = true
	c.lastActivity = time.Now()
	conn.silenceFrom = time.Now()
	c.process.Work.Message = messageWork{ID: msg.id}
	c.countMessage(+1)
	m.mu.Unlock()
	stored = c.commitLocked(func(tx *sqlx.Tx) (err error) {
		text, err = msg.begin(tx)
		return err
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	if !stored {
		c.process.Work.Message = messageWork{}
		c.countMessage(-1)
		return "", false
	}
	m.notify(Event{Conversation: c.id, MessageID: msg.id, Status: Running})
	return text, true
}

// countMessage needs m.mu.
func (c *conversation) countMessage(delta int) {
	c.messageCount += delta
	c.m.usage[c.id.Team] = c.m.usage[c.id.Team].plus(Usage{Messages: int64(delta)})
}

func (conn *connection) send(ctx context.Context, msg *message, text string, enclosed Enclosure) {
	ctx, cancel := waits.WithLimit(ctx, conn.c.m.policy.Limits().ResponseTimeout, nil)
	defer cancel()
	var err error
	if msg.compact {
		err = conn.claude.Compact(ctx, msg.id)
	} else {
		err = conn.claude.Send(ctx, msg.id, enclosed.after(text), enclosed.Images...)
	}
	if err != nil {
		conn.fail(err)
	}
}

// follow watches Claude work on the message, and stores its outcome.
func (conn *connection) follow(ctx context.Context, msg *message) {
	tick := time.NewTicker(min(flushEvery, conn.c.m.policy.Limits().ResponseTimeout/4))
	defer tick.Stop()
	cancelled := msg.cancelled.Done()
	var tooLate <-chan struct{}
	for {
		dead := conn.alive.Err() != nil // first, since the reply may be its last line
		if o := conn.ended(msg); o != nil {
			conn.finish(*o, msg)
			return
		}
		if ctx.Err() != nil {
			return
		}
		if dead {
			conn.markLost(ctx, context.Cause(conn.alive))
			return
		}
		select {
		case <-conn.workChanged:
			conn.stopDueTasks(ctx)
		case <-ctx.Done():
		case <-conn.alive.Done():
		case <-cancelled:
			if ctx.Err() != nil {
				continue // the whole process is being stopped
			}
			cancelled = nil
			grace, stop := waits.WithLimit(conn.alive, interruptTimeout, nil)
			defer stop() // a message is cancelled only once
			tooLate = grace.Done()
			conn.interrupt(ctx, msg)
		case <-tooLate:
			conn.fail(errWillNotStop)
		case <-conn.runner.notified:
			conn.syncRules()
			if conn.Needs() == NeedsDoorNow {
				if err := conn.swapDoor(ctx); err != nil {
					conn.fail(err)
				}
			}
			conn.stopDueTasks(ctx)
		case <-conn.ponged:
			conn.checkSilence()
			conn.stopDueTasks(ctx)
		case <-tick.C:
			conn.checkSilence()
			conn.stopDueTasks(ctx)
			conn.flush()
			conn.c.dropExpired()
		}
	}
}

// interrupt ends the message's turn and its tasks. Another message's follow-up goes on.
func (conn *connection) interrupt(ctx context.Context, msg *message) {
	c := conn.c
	c.m.mu.Lock()
	c.stopTasks(msg.id)
	spare := c.process.Work.followingUp()
	if !spare {
		c.noteInterruptedAgents()
	}
	waiting := c.process.Work.waiting()
	c.m.mu.Unlock()
	limited, cancel := waits.WithLimit(ctx, interruptTimeout, nil)
	defer cancel()
	if !spare || (waiting && !conn.claude.Withdraw(limited, msg.id)) {
		_ = conn.claude.Interrupt(limited) // follow ends the process if the turn does not stop
	}
	conn.stopDueTasks(limited)
}

// checkSilence ends a Claude that has been silent for too long in a turn. It also marks
// the message as over if the turn that should follow a subagent's end has not come.
func (conn *connection) checkSilence() {
	heard := conn.claude.LastHeard()
	limit := conn.c.m.policy.Limits().ResponseTimeout + conn.claude.ModelWait()
	conn.c.m.mu.Lock()
	defer conn.c.m.mu.Unlock()
	w := &conn.c.process.Work
	quiet := conn.quietSince(heard)
	switch {
	case w.Message.Result != nil && !w.Working && !w.InTurn && !w.hasAgents(w.Message.ID):
		w.Message.Settled = w.Message.Settled || conn.overdue(quiet, nextTurnWait)
		w.checkOver()
	case len(w.Tools) > 0 || conn.approvals > 0 || w.hasAgents(""):
	case conn.overdue(quiet, limit):
		conn.fail(hung(limit))
	}
}

// ended returns the message's outcome once Claude has finished with it, and nil
// before.
func (conn *connection) ended(msg *message) *outcome {
	conn.c.m.mu.Lock()
	work := &conn.c.process.Work
	w := work.Message
	ownTurn := work.InTurn && !work.followingUp()
	// Once its subagents are gone, a cancelled message has nothing to wait for.
	w.Over = w.Over || (msg.cancelled.Err() != nil && w.Result != nil && !ownTurn && !work.hasAgents(msg.id))
	conn.c.m.mu.Unlock()
	switch {
	case !w.Over:
		return nil
	case w.Repeated:
		return &outcome{status: Interrupted, err: errRepeated}
	case msg.cancelled.Err() != nil && (w.Result.IsError || w.Delegated):
		return &outcome{status: Cancelled, err: context.Cause(msg.cancelled)}
	case w.Result.IsError:
		return &outcome{status: Failed, err: turnError(conn.c.id.Team, w.Result)}
	}
	return &outcome{status: Done, reply: w.Result.Text}
}

// finish stores the outcome of the running message together with the offset.
func (conn *connection) finish(o outcome, msg *message) {
	c := conn.c
	if errors.Is(o.err, errRepeated) {
		c.m.holdInherited(c.id.Team)
	}
	c.commits.mu.Lock()
	defer c.commits.mu.Unlock()
	c.m.mu.Lock()
	o.notice = c.closeMessage(msg)
	c.m.mu.Unlock()
	c.m.finishWith(c.commitLocked, o, msg)
}

// closeMessage takes the running message out of the process's work, and returns the
// notice that goes with its outcome. It needs m.mu.
func (c *conversation) closeMessage(msg *message) (notice string) {
	w := &c.process.Work
	if msg.cancelled.Err() != nil {
		c.stopTasks(msg.id)
	}
	w.leaveMessage()
	w.Message = messageWork{}
	notice = c.notice
	c.notice = ""
	return notice
}

// turnError makes the error for a failed turn. Claude's own text may name paths, so
// it goes into the private cause and not the public message.
func turnError(teamName string, r *claude.Result) error {
	words := clip(cmp.Or(r.Text, "it gave no reason"), 1000)
	switch {
	case r.TooLarge:
		return problem.New(problem.Failed, "%s", r.Text).WithHint("ask for the answer in parts, or in a file")
	case !r.LimitResets.IsZero():
		public := "the Claude of " + teamName + " has reached its usage limit, which resets at " + r.LimitResets.Local().Format("2006-01-02 15:04 MST")
		return problem.Private(problem.Failed, "%s; it said: %s", public, words).Saying("%s", public).
			WithHint("a message sent with --persist waits until then")
	case r.NotLoggedIn():
		return problem.Private(problem.Failed, "the Claude of %s is not logged in; it said: %s", teamName, words).
			Saying("the Claude of %s is not logged in", teamName).
			WithHint("%s", claude.LoginHint)
	case r.LoginRefused():
		return problem.Private(problem.Failed, "claude failed: %s", words).Saying("the model's service refused the Claude of %s", teamName).
			WithHint("check the login or the API key that claude uses on the team's host, and what that account may do")
	}
	return problem.Private(problem.Failed, "claude failed: %s", words).Saying("the Claude of %s ended its turn with an error", teamName)
}
