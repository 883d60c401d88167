package team

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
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

// deliver runs one message to its end. An error means that the process is lost. In
// that case, and when ctx ends, the message may still be Running, and release deals
// with it.
func (p *process) deliver(ctx context.Context, msg *message) error {
	m := p.c.m
	p.awaitBackgroundTurn(ctx, msg)
	if p.alive.Err() != nil {
		// Claude never saw it, so it can go to the next process.
		lost := p.markLost(ctx, context.Cause(p.alive))
		if temporary(lost) || msg.getsAnotherProcess(lost) {
			p.c.putBack(msg)
		} else {
			m.finishAll([]*message{msg}, Failed, lost)
		}
		return lost
	}
	if msg.tool != "" {
		m.policy.PrepareTurn(ctx, p.c.id)
	}
	refusal := m.policy.Allow(ctx, p.c.id, msg.tool)
	var enclosed Enclosure
	again := false
	if msg.refused(refusal) == nil {
		enclosed, refusal = p.enclose(ctx, msg)
		again = refusal != nil && (temporary(refusal) || p.alive.Err() != nil)
	}
	if ctx.Err() != nil || again {
		p.c.putBack(msg)
		return nil
	}
	if o := msg.refused(refusal); o != nil {
		m.finish(*o, msg)
		return nil
	}
	text, stored := p.begin(msg)
	if !stored {
		// The database takes no writes. If we failed the message, that could not be
		// stored either, and it would run after a restart. So it stays queued.
		p.c.putBack(msg)
		select {
		case <-ctx.Done():
		case <-time.After(storeRetry):
		}
		return nil
	}
	p.send(ctx, msg, text, enclosed)
	return p.follow(ctx, msg)
}

// getsAnotherProcess reports whether a message that Claude never read should go to a
// new process. That is allowed only once, or a host could have it delivered again
// and again.
func (msg *message) getsAnotherProcess(lost error) bool {
	again := errors.Is(lost, ErrLeftAlone) && !msg.redelivered
	msg.redelivered = true
	return again
}

// resumeMessage continues the message that a process was running when iris attached
// to it.
func (p *process) resumeMessage(ctx context.Context, msg *message) error {
	m := p.c.m
	m.mu.Lock()
	received := p.c.work.Message.Received
	p.silenceFrom = time.Now()
	m.mu.Unlock()
	if !received && p.alive.Err() == nil && ctx.Err() == nil {
		// The message may have been lost with the link, so send it again. Claude ignores
		// an ID that it has seen.
		if stored, found, err := m.loadMessage(context.WithoutCancel(ctx), msg.id); !found {
			p.fail(cmp.Or[error](err, errUnrecorded))
		} else if enclosed, err := p.enclose(ctx, msg); err != nil {
			p.fail(err)
		} else {
			p.send(ctx, msg, stored.Text, enclosed)
		}
	}
	return p.follow(ctx, msg)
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

// awaitBackgroundTurn waits for the end of a turn that no message asked for. Claude
// would merge a message sent now into that turn.
func (p *process) awaitBackgroundTurn(ctx context.Context, msg *message) {
	timeout := time.After(p.c.m.policy.Limits().ResponseTimeout)
	for {
		p.c.m.mu.Lock()
		unasked := p.c.work.InTurn
		p.c.m.mu.Unlock()
		if !unasked {
			return
		}
		select {
		case <-p.workChanged:
			continue
		case <-timeout:
		case <-ctx.Done():
		case <-p.alive.Done():
		case <-msg.cancelled.Done():
		}
		return
	}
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
func (p *process) begin(msg *message) (text string, stored bool) {
	c, m := p.c, p.c.m
	p.commitMu.Lock()
	defer p.commitMu.Unlock()
	m.mu.Lock()
	c.spoken, c.lastActivity, p.silenceFrom = true, time.Now(), time.Now()
	c.work.Message = messageWork{ID: msg.id}
	c.countMessage(+1)
	m.mu.Unlock()
	stored = p.commitLocked(func(tx *sqlx.Tx) (err error) {
		text, err = msg.begin(tx)
		return err
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	if !stored {
		c.work.Message = messageWork{}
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

func (p *process) send(ctx context.Context, msg *message, text string, enclosed Enclosure) {
	ctx, cancel := context.WithTimeout(ctx, p.c.m.policy.Limits().ResponseTimeout)
	defer cancel()
	var err error
	if msg.compact {
		err = p.session.Compact(ctx, msg.id)
	} else {
		err = p.session.Send(ctx, msg.id, enclosed.after(text), enclosed.Images...)
	}
	if err != nil {
		p.fail(err)
	}
}

// follow watches Claude work on the message, and stores its outcome.
func (p *process) follow(ctx context.Context, msg *message) (lost error) {
	limit := p.c.m.policy.Limits().ResponseTimeout
	period := min(flushEvery, limit/4)
	tick := time.NewTicker(period)
	defer tick.Stop()
	cancelled := msg.cancelled.Done()
	var giveUp <-chan time.Time
	wasSilent := false
	for {
		dead := p.alive.Err() != nil // first, since the reply may be its last line
		if o := p.ended(msg); o != nil {
			p.finish(*o, msg)
			return nil
		}
		if ctx.Err() != nil {
			return nil
		}
		if dead {
			return p.markLost(ctx, context.Cause(p.alive))
		}
		select {
		case <-p.workChanged:
		case <-ctx.Done():
		case <-p.alive.Done():
		case <-cancelled:
			if ctx.Err() != nil {
				continue // the whole process is being stopped
			}
			cancelled, giveUp = nil, time.After(interruptTimeout)
			p.interrupt(ctx, msg)
		case <-giveUp:
			p.fail(errWillNotStop)
		case <-p.c.notified:
			p.syncRules()
			if p.Needs() == NeedsDoorNow {
				if err := p.swapDoor(ctx); err != nil {
					p.fail(err)
				}
			}
			p.stopDueTasks(ctx)
		case <-tick.C:
			// Silence must be seen on two ticks. If the daemon itself was suspended, this
			// gives it time to read the output that is waiting.
			silence := p.checkSilence(limit)
			if silence > 0 && wasSilent {
				p.fail(hung(silence))
			}
			wasSilent = silence > 0
			p.stopDueTasks(ctx)
			p.flush()
			p.c.dropExpired()
			tick.Reset(period) // or the tick after an overdue one could come at once
		}
	}
}

// interrupt ends the message's turn and its tasks.
func (p *process) interrupt(ctx context.Context, msg *message) {
	p.c.m.mu.Lock()
	p.c.stopTasks(msg.id)
	p.c.m.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, interruptTimeout)
	defer cancel()
	_ = p.session.Interrupt(ctx) // follow ends the process if the turn does not stop
	p.stopDueTasks(ctx)
}

// checkSilence returns the limit that Claude's silence has exceeded, or 0. It also
// marks the message as over if the turn that should follow a subagent's end has not
// come.
func (p *process) checkSilence(limit time.Duration) time.Duration {
	heard := p.session.LastHeard()
	limit += p.session.ModelWait()
	p.c.m.mu.Lock()
	defer p.c.m.mu.Unlock()
	w := &p.c.work
	if w.Message.Result != nil && !w.Working && !w.InTurn && !w.hasAgents(w.Message.ID) {
		w.Message.Settled = w.Message.Settled || time.Since(heard) > nextTurnWait
		w.checkOver()
		return 0
	}
	if len(w.Tools) > 0 || p.approvals > 0 || w.hasAgents("") || min(time.Since(heard), time.Since(p.silenceFrom)) <= limit {
		return 0
	}
	return limit
}

// ended returns the message's outcome once Claude has finished with it, and nil
// before.
func (p *process) ended(msg *message) *outcome {
	p.c.m.mu.Lock()
	w := p.c.work.Message
	// Once its subagents are gone, a cancelled message has nothing to wait for.
	w.Over = w.Over || (msg.cancelled.Err() != nil && w.Result != nil && !p.c.work.InTurn && !p.c.work.hasAgents(msg.id))
	p.c.m.mu.Unlock()
	switch {
	case !w.Over:
		return nil
	case msg.cancelled.Err() != nil && (w.Result.IsError || w.Delegated):
		return &outcome{status: Cancelled, err: context.Cause(msg.cancelled)}
	case w.Result.IsError:
		return &outcome{status: Failed, err: turnError(p.c.id.Team, w.Result)}
	}
	return &outcome{status: Done, reply: w.Result.Text}
}

// finish stores the outcome of the running message together with the offset.
func (p *process) finish(o outcome, msg *message) {
	c := p.c
	p.commitMu.Lock()
	defer p.commitMu.Unlock()
	c.m.mu.Lock()
	if msg.cancelled.Err() != nil {
		c.stopTasks(msg.id)
	}
	if c.work.open() {
		c.work.Owner = msg.id
	}
	c.work.Message = messageWork{}
	o.notice, c.notice = c.notice, ""
	c.m.mu.Unlock()
	c.m.finishWith(p.commitLocked, o, msg)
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

// interruption is the error of a message whose process was lost under it.
func (c *conversation) interruption(lost error) error {
	const caution = "the message may have had effects, and was not sent again"
	return problem.Private(problem.Failed, "%w; %s", lost, caution).Saying("%s stopped answering; %s", c.id.Team, caution)
}

// release is called when serve is done with a process. A detachable one is left
// running if only the connection was lost, or iris is restarting. Otherwise release
// ends the process, and its running message.
func (p *process) release(ctx context.Context, lost error) {
	c, m, e := p.c, p.c.m, stopReasonOf(ctx)
	m.mu.Lock()
	msg, unread := c.current, c.work.neverRead()
	cancelled := msg != nil && msg.cancelled.Err() != nil
	keep := p.detachable != nil && !cancelled && ((e == nil && temporary(lost)) || (e != nil && e.detach && c.work.unfinished()))
	if !keep {
		c.handle = ""
	}
	m.mu.Unlock()
	if keep {
		p.detach()
		return
	}
	why := lost
	if e != nil {
		why = e.err
	}
	switch {
	case msg == nil:
	case cancelled:
		p.finish(outcome{status: Cancelled, err: context.Cause(msg.cancelled)}, msg)
	case e != nil:
		p.finish(outcome{status: e.status, err: e.err}, msg)
	case unread && msg.getsAnotherProcess(lost):
		p.requeue(msg)
	default:
		p.finish(outcome{status: Interrupted, err: c.interruption(lost)}, msg)
	}
	// Stopping deletes the spool, so what was read from it is stored first.
	if p.foundEnded && !p.commit(nil) {
		p.disconnect()
		p.detachable.Detach()
		p.watching.Wait()
	} else {
		p.stop()
	}
	m.mu.Lock()
	c.forgetWork(why)
	m.mu.Unlock()
	p.commit(nil)
}
