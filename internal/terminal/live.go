package terminal

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
)

// live shows a message's progress on a terminal, and puts its approvals to the user.
type live struct {
	*UI
	sent      sentMessage
	receiving bool // its files are on their way to the host
	missed    bool // the feed was lost, so events may have been missed
	steps     seenSteps
	unshown   int            // lines of progress that came while a request was being asked
	delays    []wire.Finding // those that the user has been told of
	waking    string         // the team whose last news was that it is waking
	lastWords string         // Claude's latest, not shown yet since they may turn out to be the reply
	bar       progressBar
	asker     *asker
	keyboard  chan string // nil if the user cannot be asked
}

// TellLive sends a message, shows its progress on stderr, and returns its reply. With
// mayAsk, it puts the message's requests to the user, if it can read the keyboard.
func (u *UI) TellLive(in wire.SendArgs, mayAsk bool) (*wire.Reply, error) {
	ctx, cancel := context.WithCancel(u.ctx)
	defer cancel()
	l := &live{UI: u, asker: lineAsker(u)}
	if mayAsk {
		l.keyboard = openKeyboard(ctx)
	}
	attend := ""
	if l.keyboard != nil {
		attend = in.ToTeam
	}
	updates := u.follow(ctx, attend, pauseFor(daemonRetry), events.Conversation, events.Message, events.Activity, events.Approval, events.Transfer)
	if first := <-updates; !first.joined { // the message goes only once none of its events can be missed
		return nil, cmp.Or(first.lost, ctx.Err())
	}

	began := time.Now()
	timeout := in.Timeout
	in.Timeout = new(wire.DoNotWait)
	sent, err := apiclient.Call(wire.WithMessageID(ctx, newMessageID()), u.client, wire.SendMessage, in)
	if err != nil {
		return nil, err
	}
	l.sent = sentMessage{team: sent.FullName(), id: sent.MessageID}
	// An earlier message may be waiting for an answer, and this one behind it.
	for _, r := range u.requestsOf(ctx, sent.FullName()) {
		l.approvalChanged(r, "pending")
	}

	reply, err := l.run(ctx, updates, began, timeout)
	l.drain(updates, reply != nil && reply.Status.Ended() && !l.missed)
	l.bar.clear()
	l.sayUnshown()
	switch interrupted := u.ctx.Err() != nil; {
	case interrupted && !IsTerminal(os.Stdout):
		return nil, stoppedWaiting(sent.FullName())
	case interrupted:
		return nil, u.cancelMessage(sent)
	case err != nil:
		return nil, problem.Private(problem.Failed, "%w", err).WithHint("see what became of the message with \"iris team result %s\"", sent.MessageID)
	}
	return reply, nil
}

// run shows what happens until the wait for the reply has ended.
func (l *live) run(ctx context.Context, updates <-chan update, began time.Time, timeout *int64) (reply *wire.Reply, err error) {
	answered := make(chan struct{})
	remarks := make(chan string)
	remark := func(format string, args ...any) { remarks <- fmt.Sprintf(format, args...) }
	go func() {
		defer close(answered)
		reply, err = l.awaitReply(ctx, l.sent.id, began, timeout, remark)
	}()
	slow := time.After(2 * time.Second)
	for {
		select {
		case <-slow:
			l.explainWait()
		case news, open := <-updates:
			switch {
			case !open:
				updates = nil
			case news.joined:
				l.rejoin(ctx)
			case news.lost == nil:
				l.handleEvent(news.Event)
			}
		case text := <-remarks:
			l.progress("%s", text)
		case line := <-l.keyboard:
			l.asker.answer(line)
		case <-answered:
			return reply, err
		}
	}
}

// drain shows the events that arrive after the reply. If the message is known to be
// over, its last event must be on the way, so drain waits longer for it.
func (l *live) drain(updates <-chan update, over bool) {
	wait := 50 * time.Millisecond
	if over {
		wait = 3 * time.Second
	}
	for timeout := time.After(wait); !l.sent.ended; {
		select {
		case news, open := <-updates:
			if !open {
				return
			}
			l.handleEvent(news.Event)
		case <-timeout:
			return
		}
	}
}

func (l *live) handleEvent(e events.Event) {
	if r, found := requestIn(e, l.sent.team); found {
		l.approvalChanged(r, e.Status)
	}
	l.sent.observe(e)
	if !l.sent.concerns(e) {
		return
	}
	own := e.MessageID == l.sent.id
	switch e.Type {
	case events.Conversation:
		switch wire.State(e.State) {
		case wire.Waking:
			if l.waking == nameIn(e) { // the state is repeated when there is no room
				l.explainDelays(nameIn(e))
			} else {
				l.progress("%s is waking", nameIn(e))
			}
		case wire.Offline:
			l.explainDelays(nameIn(e))
		default:
			l.delays = nil
		}
		l.waking = ""
		if wire.State(e.State) == wire.Waking {
			l.waking = nameIn(e)
		}
	case events.Transfer:
		l.receiving = l.receiving || own
		l.flush()
		if !l.asker.asking() {
			verb, p := transferOf(e)
			l.bar.showing(nameIn(e) + " is " + verb)(p)
		}
	case events.Activity:
		var step wire.Step
		if json.Unmarshal(e.Data, &step) != nil || (own && !l.steps.add(step)) {
			return
		}
		if own && step.Type == "assistant" {
			l.flush()
			l.lastWords = DescribeStep(step)
		} else {
			l.progress("%s %s", nameIn(e), DescribeStep(step))
		}
	}
}

func (l *live) explainDelays(name string) {
	now := l.delaysOf(l.ctx, name)
	sayDelays(now, l.delays, l.progress)
	l.delays = now
}

// rejoin catches up after falling behind, or with a new daemon, which asks for approvals
// under new ids.
func (l *live) rejoin(ctx context.Context) {
	l.missed = true
	pending := l.requestsOf(ctx, l.sent.team)
	l.asker.keepOnly(pending)
	if l.sent.running {
		l.progress("some steps may be missing here; see \"iris team report %s\"", l.sent.team)
	}
	for _, r := range pending {
		l.approvalChanged(r, "pending")
	}
	l.explainDelays(l.sent.team)
}

// explainWait tells the user why the message has not started, if it has not.
func (l *live) explainWait() {
	if !l.sent.running {
		l.explainDelays(l.sent.team)
	}
	if l.sent.running || l.receiving || l.Conversation(l.sent.team).State != wire.Busy {
		return
	}
	// It may have begun since the last event.
	r, err := apiclient.Call(l.ctx, l.client, wire.MessageResult, wire.ResultArgs{MessageID: l.sent.id, Timeout: new(wire.DoNotWait)})
	if err == nil && r.Status == wire.Queued {
		l.progress("%s is busy with an earlier message; see \"iris team report %[1]s\" and \"iris approvals\"", l.sent.team)
	}
}

func (l *live) flush() {
	if words := l.lastWords; words != "" {
		l.lastWords = ""
		l.progress("%s %s", l.sent.team, words)
	}
}

// progress prints a line of progress. While a request is being asked it only counts
// the line, which would scroll the request away.
func (l *live) progress(format string, args ...any) {
	l.bar.clear()
	l.flush()
	if l.asker.asking() {
		l.unshown++
		return
	}
	l.sayUnshown()
	sayFaintly(fmt.Sprintf(format, args...))
}

func (l *live) sayUnshown() {
	if l.unshown > 0 {
		sayFaintly(fmt.Sprintf("lines not shown while you were asked: %d; see \"iris team report %s\"", l.unshown, l.sent.team))
		l.unshown = 0
	}
}

func sayFaintly(line string) {
	fmt.Fprintln(os.Stderr, paint(markdown.TerminalOf(os.Stderr), faint, plain.Line(line)))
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

// cancelWait is how long Ctrl-C waits for a message to end, to name the files that it returned.
const cancelWait = time.Second

// cancelMessage cancels a message after Ctrl-C. It uses a context of its own, since
// a.ctx has ended by then.
func (u *UI) cancelMessage(sent *wire.Reply) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(u.ctx), 5*time.Second)
	defer cancel()
	in := wire.CancelArgs{MessageID: sent.MessageID}
	in.Team = sent.FullName()
	r, err := apiclient.Call(ctx, u.client, wire.SessionCancel, in)
	if err != nil {
		return err
	}
	ended, err := apiclient.Call(ctx, u.client, wire.MessageResult, wire.ResultArgs{MessageID: sent.MessageID, Timeout: new(cancelWait.Milliseconds())})
	if err == nil && ended.Status.Ended() {
		ListFiles(ended.MessageID, ended.Files)
	} else {
		NoteUncollected(sent.MessageID)
	}
	return errors.New(r.Message)
}
