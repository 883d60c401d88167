package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

// live shows a message's progress on a terminal, and puts its approvals to the user.
type live struct {
	*app
	sent      *wire.Reply
	running   bool
	receiving bool           // its files are on their way to the host
	ended     bool           // the message's last event has come
	missed    bool           // the daemon restarted, so events may have been missed
	delays    []wire.Finding // those that the user has been told of
	held      string         // Claude's latest words, which may turn out to be the reply
	bar       progressBar
	asker     *asker
	keyboard  chan string // nil if the user cannot be asked
}

func (a *app) tellLive(in wire.SendArgs) error {
	a.warnOfOtherConfig()
	if err := a.ensureDaemon(); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(a.ctx)
	defer cancel()
	l, attended := &live{app: a, keyboard: openKeyboard(ctx), asker: lineAsker(a)}, ""
	if l.keyboard != nil {
		attended = in.ToTeam
	}
	subscribe := func() (*apiclient.Stream, error) {
		return a.client.Attend(ctx, attended, events.Conversation, events.Message, events.Activity, events.Approval, events.Transfer)
	}
	stream, err := subscribe()
	if err != nil {
		return err
	}
	incoming, rejoined := followEvents(ctx, stream, subscribe)
	timeout, began := in.Timeout, time.Now()
	in.Timeout = new(wire.DoNotWait)
	if l.sent, err = apiclient.Call(ctx, a.client, wire.SendMessage, in); err != nil {
		return err
	}
	// An earlier message may be waiting for an answer, and this one behind it.
	for _, r := range a.requestsOf(ctx, l.sent.To) {
		l.approvalChanged(r, "pending")
	}

	var reply *wire.Reply
	answered, news := make(chan struct{}), make(chan string)
	go func() {
		defer close(answered)
		reply, err = a.awaitReply(ctx, l.sent.MessageID, began, timeout, func(format string, args ...any) { news <- fmt.Sprintf(format, args...) })
	}()
	for wait := time.After(2 * time.Second); ; {
		select {
		case <-wait:
			l.explainWait()
		case e := <-incoming:
			l.handleEvent(e)
		case text := <-news:
			l.progress("%s", text)
		case <-rejoined:
			l.rejoin(ctx)
		case line := <-l.keyboard:
			l.asker.answer(line)
		case <-answered:
			l.drain(ctx, incoming, reply != nil && reply.Status.Ended() && !l.missed)
			l.bar.clear()
			if a.ctx.Err() != nil && !isTerminal(os.Stdout) {
				return stoppedWaiting(l.sent.To)
			} else if a.ctx.Err() != nil {
				return a.cancelMessage(l.sent)
			}
			if err != nil {
				return problem.Private(problem.Failed, "%w", err).
					WithHint("see what became of the message with \"iris team result %s\"", l.sent.MessageID)
			}
			return a.showReply(reply, nil)
		}
	}
}

// drain shows the events that arrive after the reply. If the message is known to be
// over, its last event must be on the way, so drain waits longer for it.
func (l *live) drain(ctx context.Context, incoming <-chan events.Event, over bool) {
	wait := 50 * time.Millisecond
	if over {
		wait = 3 * time.Second
	}
	for timeout := time.After(wait); !l.ended; {
		select {
		case e := <-incoming:
			l.handleEvent(e)
		case <-ctx.Done():
			return
		case <-timeout:
			return
		}
	}
}

// concerns reports whether an event is about this message, or about a team that is
// working for it.
func (l *live) concerns(e events.Event) bool {
	chain := access.ParseChain(e.Caller)
	if len(chain) == 0 {
		unowned := e.MessageID == "" || e.Type == events.Transfer // a collected reply's files go by that message's id
		return e.Team == l.sent.To && (e.MessageID == l.sent.MessageID || (unowned && (l.running || e.Type == events.Conversation)))
	}
	return l.running && chain[0] == l.sent.To
}

func (l *live) handleEvent(e events.Event) {
	var r consent.Request
	if e.Type == events.Approval && json.Unmarshal(e.Data, &r) == nil && r.Origin() == l.sent.To {
		l.approvalChanged(r, e.Status)
	}
	if !l.concerns(e) {
		return
	}
	own := e.MessageID == l.sent.MessageID
	switch e.Type {
	case events.Conversation:
		switch wire.State(e.State) {
		case wire.Waking:
			l.progress("%s is waking", e.Team)
		case wire.Offline:
			l.explainDelays(e.Team)
		default:
			l.delays = nil
		}
	case events.Transfer:
		l.receiving = l.receiving || own
		if l.flush(); !l.asker.asking() {
			verb, p := transferOf(e)
			l.bar.showing(e.Team + " is " + verb)(p)
		}
	case events.Message:
		l.running = l.running || (own && wire.MessageStatus(e.Status) == wire.Running)
		l.ended = l.ended || (own && wire.MessageStatus(e.Status).Ended())
	case events.Activity:
		var step wire.Step
		if json.Unmarshal(e.Data, &step) != nil {
			return
		}
		if own && step.Type == "assistant" {
			l.flush()
			l.held = describeStep(step)
		} else {
			l.progress("%s %s", e.Team, describeStep(step))
		}
	}
}

func (l *live) explainDelays(name string) {
	now := l.delaysOf(l.ctx, name)
	sayDelays(now, l.delays, l.progress)
	l.delays = now
}

// followEvents passes on a stream's events until ctx ends, and then closes it. If
// the daemon goes away, it subscribes again when it can, and signals rejoined.
func followEvents(ctx context.Context, stream *apiclient.Stream, subscribe func() (*apiclient.Stream, error)) (incoming <-chan events.Event, rejoined <-chan struct{}) {
	out, again := make(chan events.Event), make(chan struct{}, 1)
	go func() {
		for {
			for e, err := stream.Next(ctx); err == nil; e, err = stream.Next(ctx) {
				select {
				case out <- e:
				case <-ctx.Done():
				}
			}
			stream.Close()
			for stream = nil; stream == nil; stream, _ = subscribe() {
				select {
				case <-ctx.Done():
					return
				case <-time.After(daemonRetry):
				}
			}
			select {
			case again <- struct{}{}:
			default:
			}
		}
	}()
	return out, again
}

// rejoin catches up with a new daemon, which asks for approvals under new ids.
func (l *live) rejoin(ctx context.Context) {
	l.missed = true
	pending := l.requestsOf(ctx, l.sent.To)
	for _, old := range slices.Backward(slices.Clone(l.asker.waiting)) {
		if !slices.ContainsFunc(pending, func(r consent.Request) bool { return r.ID == old.ID }) {
			l.asker.endedElsewhere(old.ID, "withdrawn")
		}
	}
	for _, r := range pending {
		l.approvalChanged(r, "pending")
	}
	l.explainDelays(l.sent.To)
}

// explainWait tells the user why the message has not started, if it has not.
func (l *live) explainWait() {
	if !l.running {
		l.explainDelays(l.sent.To)
	}
	if l.running || l.receiving || l.conversation(l.sent.To, access.Operator).State != wire.Busy {
		return
	}
	// It may have begun since the last event.
	r, err := apiclient.Call(l.ctx, l.client, wire.MessageResult, wire.ResultArgs{MessageID: l.sent.MessageID, Timeout: new(wire.DoNotWait)})
	if err == nil && r.Status == wire.Queued {
		l.progress("%s is busy with an earlier message; see \"iris team report %[1]s\" and \"iris approvals\"", l.sent.To)
	}
}

// conversation returns the state of one conversation, or the zero value if it is not
// known.
func (a *app) conversation(name, caller string) wire.ConversationInfo {
	if o, err := quickCall(a, wire.Status, wire.AnyTeam{Team: name}); err == nil {
		for _, c := range o.Teams[0].Conversations {
			if c.Caller == caller {
				return c
			}
		}
	}
	return wire.ConversationInfo{}
}

func (l *live) flush() {
	if held := l.held; held != "" {
		l.held = ""
		l.progress("%s %s", l.sent.To, held)
	}
}

// progress prints a line of progress. It prints nothing while a request is being
// asked, since that would scroll the request away.
func (l *live) progress(format string, args ...any) {
	l.bar.clear()
	if l.flush(); l.asker.asking() {
		return
	}
	fmt.Fprintln(os.Stderr, paint(markdown.TerminalOf(os.Stderr), faint, plain.Line(fmt.Sprintf(format, args...))))
}

func (l *live) approvalChanged(r consent.Request, status string) {
	l.bar.clear()
	switch {
	case status != "pending":
		l.asker.endedElsewhere(r.ID, status)
	case l.keyboard == nil:
		announce(r)
	default:
		l.flush()
		l.asker.add(r)
	}
}
