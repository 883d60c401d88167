package team

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/problem"
)

const (
	interruptPatience = 10 * time.Second
	flushEvery        = 2 * time.Second
	maxOpenTools      = 256
)

// turnState is what Claude has said that it is doing.
type turnState struct {
	message   *message        // nil between messages
	result    *claude.Result  // the end of message's turn
	unasked   bool            // in a turn that a background task started
	tools     map[string]bool // tool calls without a result yet
	approvals int             // permission requests without an answer yet
	excused   time.Time       // when the last of those was answered
}

// deliver runs one message to its end. An error means that the process is lost.
func (p *process) deliver(ctx context.Context, msg *message) error {
	m := p.c.m
	p.letUnaskedTurnEnd(ctx, msg)
	if p.alive.Err() != nil {
		// Claude never saw it, so it can go to the next process.
		lost := p.lose(ctx, context.Cause(p.alive))
		if temporary(lost) {
			p.c.putBack(msg)
		} else {
			m.finishAll([]*message{msg}, Failed, lost)
		}
		return lost
	}
	refusal := m.policy.Allow(ctx, p.c.id, msg.tool)
	if ctx.Err() != nil {
		p.c.putBack(msg)
		return nil
	}
	text, o, stored := p.begin(msg, refusal)
	if o == nil && !stored {
		// Failing it could not be stored either, and it would run after a restart.
		p.c.putBack(msg)
		select {
		case <-ctx.Done():
		case <-time.After(storeRetry):
		}
		return nil
	}
	var lost error
	if o == nil {
		o, lost = p.run(ctx, msg, text)
		m.mu.Lock()
		p.turn.message, p.turn.result = nil, nil
		o.notice, p.c.notice = p.c.notice, ""
		m.mu.Unlock()
	}
	m.finish(*o, msg)
	return lost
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

// letUnaskedTurnEnd waits because Claude would merge a message into that turn.
func (p *process) letUnaskedTurnEnd(ctx context.Context, msg *message) {
	timeout := time.After(p.c.m.policy.Limits().ResponseTimeout)
	for {
		p.c.m.mu.Lock()
		unasked := p.turn.unasked
		p.c.m.mu.Unlock()
		if !unasked {
			return
		}
		select {
		case <-p.stirred:
			continue
		case <-timeout:
		case <-ctx.Done():
		case <-p.alive.Done():
		case <-msg.cancelled.Done():
		}
		return
	}
}

// begin makes the last checks and marks the message Running. It returns an
// outcome instead if the message must not run.
func (p *process) begin(msg *message, refusal error) (text string, refused *outcome, stored bool) {
	c, m := p.c, p.c.m
	switch {
	case msg.cancelled.Err() != nil:
		return "", &outcome{status: Cancelled, err: context.Cause(msg.cancelled)}, false
	case msg.expired():
		return "", &outcome{status: Expired, err: errExpired}, false
	case refusal != nil:
		return "", &outcome{status: Failed, err: refusal}, false
	}
	m.mu.Lock()
	c.spoken, c.lastActivity = true, time.Now()
	c.countMessage(+1)
	m.mu.Unlock()
	stored = m.writeOrLog(func(tx *sqlx.Tx) (err error) {
		text, err = msg.begin(tx)
		return err
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	if !stored {
		c.countMessage(-1)
		return "", nil, false
	}
	p.turn = turnState{message: msg, approvals: p.turn.approvals, excused: time.Now()}
	m.notify(Event{Conversation: c.id, MessageID: msg.id, Status: Running})
	return text, nil, true
}

// countMessage needs m.mu.
func (c *conversation) countMessage(delta int) {
	c.messageCount += delta
	u := c.m.usage[c.id.Team]
	u.Messages += int64(delta)
	c.m.usage[c.id.Team] = u
}

func endedBy(ctx context.Context) *outcome {
	e, _ := errors.AsType[*ending](context.Cause(ctx))
	return &outcome{status: e.status, err: e.err}
}

// run sends the message and follows its turn.
func (p *process) run(ctx context.Context, msg *message, text string) (o *outcome, lost error) {
	limit := p.c.m.policy.Limits().ResponseTimeout
	if err := p.say(ctx, msg, text, limit); err != nil {
		p.fail(err)
	}
	period := min(flushEvery, limit/4)
	tick := time.NewTicker(period)
	defer tick.Stop()
	cancelled := msg.cancelled.Done()
	var giveUp <-chan time.Time
	wasSilent := false
	for {
		if o := p.ended(msg); o != nil {
			return o, nil
		}
		if ctx.Err() != nil {
			return endedBy(ctx), nil
		}
		select {
		case <-p.stirred:
		case <-ctx.Done():
		case <-p.alive.Done():
			if o := p.ended(msg); o != nil {
				return o, nil
			}
			return p.interrupted(ctx, msg)
		case <-cancelled:
			if ctx.Err() != nil {
				continue // the whole process is being stopped
			}
			cancelled, giveUp = nil, time.After(interruptPatience)
			p.interrupt(ctx)
		case <-giveUp:
			p.fail(problem.New(problem.Failed, "claude did not stop when asked, so iris ended it"))
		case <-p.c.nudged:
			if p.Needs() == NeedsDoorNow {
				if err := p.swapDoor(ctx); err != nil {
					p.fail(err)
				}
			}
		case <-tick.C:
			// Twice, so that a daemon that was itself suspended reads what is waiting first.
			silent, unsaved := p.inspect(limit)
			if silent && wasSilent {
				p.fail(hung(limit))
			}
			if wasSilent = silent; unsaved {
				msg.flushTranscript()
			}
			p.c.dropExpired()
			tick.Reset(period) // or the tick after an overdue one could come at once
		}
	}
}

func (p *process) say(ctx context.Context, msg *message, text string, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	if msg.compact {
		return p.session.Compact(ctx, msg.id)
	}
	return p.session.Send(ctx, msg.id, text)
}

func (p *process) interrupt(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, interruptPatience)
	defer cancel()
	_ = p.session.Interrupt(ctx) // the turn's end, or the lack of it, decides
}

func (p *process) interrupted(ctx context.Context, msg *message) (*outcome, error) {
	lost := p.lose(ctx, context.Cause(p.alive))
	if msg.cancelled.Err() != nil {
		return &outcome{status: Cancelled, err: context.Cause(msg.cancelled)}, lost
	}
	const caution = "the message may have had effects, and was not sent again"
	err := problem.Private(problem.Failed, "%w; %s", lost, caution).Saying("%s stopped answering; %s", p.c.id.Team, caution)
	return &outcome{status: Interrupted, err: err}, lost
}

// ended returns the message's outcome once its own result has come.
func (p *process) ended(msg *message) *outcome {
	p.c.m.mu.Lock()
	r := p.turn.result
	p.c.m.mu.Unlock()
	switch {
	case r == nil:
		return nil
	case msg.cancelled.Err() != nil && r.IsError:
		return &outcome{status: Cancelled, err: context.Cause(msg.cancelled)}
	case r.NotLoggedIn():
		return &outcome{status: Failed, err: problem.New(problem.Failed, "the Claude of %s is not logged in", p.c.id.Team).
			WithHint("run \"claude\" on the team's host and log in with /login, then send the message again")}
	case r.IsError:
		return &outcome{status: Failed, err: problem.Private(problem.Failed, "claude failed: %s", clip(cmp.Or(r.Text, "it gave no reason"), 1000)).
			Saying("the Claude of %s ended its turn with an error", p.c.id.Team)}
	}
	return &outcome{status: Done, reply: r.Text}
}

func (p *process) inspect(limit time.Duration) (silent, unsaved bool) {
	heard := p.session.LastHeard()
	p.c.m.mu.Lock()
	defer p.c.m.mu.Unlock()
	t := &p.turn
	silent = len(t.tools) == 0 && t.approvals == 0 && time.Since(heard) > limit && time.Since(t.excused) > limit
	return silent, t.message.transcript.stored < len(t.message.transcript.entries)
}

// hear runs on the session's reading goroutine.
func (p *process) hear(e claude.Event) {
	c, m := p.c, p.c.m
	m.mu.Lock()
	defer m.mu.Unlock()
	t := &p.turn
	entry := Entry{At: time.Now(), Type: "assistant", Content: e.Text}
	switch e.Kind {
	case claude.TurnEnd:
		p.turnEnded(e.Result)
		return
	case claude.ToolCall:
		if t.tools == nil {
			t.tools = map[string]bool{}
		}
		if len(t.tools) < maxOpenTools {
			t.tools[clip(e.Tool.ID, maxToolNameBytes)] = true
		}
		entry.Type, entry.Tool, entry.Content = "tool_use", e.Tool.Name, string(e.Tool.Input)
	case claude.ToolResult:
		delete(t.tools, clip(e.Tool.ID, maxToolNameBytes))
		entry.Type = "tool_result"
	}
	if t.message == nil || t.result != nil {
		t.unasked = t.unasked || !e.Nested
		if p.alive.Err() == nil { // else the conversation has gone on without it
			c.background, c.lastActivity = true, entry.At
		}
	} else if entry, kept := t.message.transcript.add(entry); kept {
		m.notify(Event{Conversation: c.id, MessageID: t.message.id, Entry: &entry})
	}
}

// turnEnded needs m.mu.
func (p *process) turnEnded(r *claude.Result) {
	m, t := p.c.m, &p.turn
	u := m.usage[p.c.id.Team]
	u.CostUSD += r.CostUSD
	u.InputTokens += r.InputTokens
	u.OutputTokens += r.OutputTokens
	m.usage[p.c.id.Team] = u

	t.unasked, t.tools = false, nil
	if p.c.background && p.alive.Err() == nil {
		p.c.background = false
		m.schedule()
	}
	if t.message != nil && t.result == nil && r.MessageID == t.message.id {
		t.result = r
	}
	select {
	case p.stirred <- struct{}{}:
	default:
	}
}

func (p *process) toolUse(use claude.ToolUse) ToolUse {
	out := ToolUse{Conversation: p.c.id, Binding: p.binding, Name: use.Name, Input: use.Input}
	p.c.m.mu.Lock()
	defer p.c.m.mu.Unlock()
	if p.turn.message != nil {
		out.MessageID = p.turn.message.id
	}
	return out
}

func (p *process) mustAsk(ctx context.Context, use claude.ToolUse) bool {
	return p.c.m.policy.MustAsk(ctx, p.toolUse(use))
}

func (p *process) permit(ctx context.Context, use claude.ToolUse) (allow bool, message string) {
	p.countApproval(+1)
	defer p.countApproval(-1)
	if err := p.c.m.policy.Permit(ctx, p.toolUse(use)); err != nil {
		return false, problem.Public(err)
	}
	return true, ""
}

func (p *process) countApproval(delta int) {
	p.c.m.mu.Lock()
	defer p.c.m.mu.Unlock()
	p.turn.approvals += delta
	p.turn.excused = time.Now()
}
