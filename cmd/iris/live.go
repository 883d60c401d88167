package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/api"
	"github.com/iris-teams/iris/internal/approval"
	"github.com/iris-teams/iris/internal/events"
	"github.com/iris-teams/iris/internal/ops"
	"github.com/iris-teams/iris/internal/plain"
	"github.com/iris-teams/iris/internal/problem"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// live shows a message's progress on a terminal, and puts its approvals to the user.
type live struct {
	*app
	sent      *ops.Reply
	running   bool
	ended     bool               // the message's last event has come
	held      string             // Claude's latest words, which may turn out to be the reply
	asking    []approval.Request // the first is on the screen
	deafUntil time.Time
	keyboard  chan string // nil unless the user is at it
}

func (a *app) tellLive(in ops.SendArgs) error {
	a.warnOfOtherConfig()
	if err := a.ensureDaemon(); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(a.ctx)
	defer cancel()
	stream, err := a.client.Watch(ctx, events.Conversation, events.Message, events.Activity, events.Approval)
	if err != nil {
		return err
	}
	defer stream.Close()
	timeout := in.Timeout
	in.Timeout = new(ops.DoNotWait)
	l := &live{app: a, keyboard: readLines(ctx)}
	if l.sent, err = api.Call(ctx, a.client, ops.SendMessage, in); err != nil {
		return err
	}

	var reply *ops.Reply
	answered, heard := make(chan struct{}), make(chan events.Event)
	go func() {
		defer close(answered)
		reply, err = api.Call(ctx, a.client, ops.MessageResult, ops.ResultArgs{MessageID: l.sent.MessageID, Timeout: timeout})
	}()
	listening, deafen := context.WithCancel(ctx)
	go func() {
		defer deafen()
		for e, err := stream.Next(ctx); err == nil; e, err = stream.Next(ctx) {
			select {
			case heard <- e:
			case <-ctx.Done():
			}
		}
	}()
	for patience := time.After(2 * time.Second); ; {
		select {
		case <-patience:
			l.explainWait()
		case e := <-heard:
			l.hear(e)
		case line := <-l.keyboard:
			l.answer(line)
		case <-answered:
			l.drain(listening, heard, reply != nil && reply.Status.Ended())
			if a.ctx.Err() != nil {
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

// drain shows the steps that the reply overtook. If the message is known to be
// over, its last event is on the way and worth waiting for.
func (l *live) drain(listening context.Context, heard <-chan events.Event, over bool) {
	patience := 50 * time.Millisecond
	if over {
		patience = 3 * time.Second
	}
	for timeout := time.After(patience); !l.ended; {
		select {
		case e := <-heard:
			l.hear(e)
		case <-listening.Done():
			return
		case <-timeout:
			return
		}
	}
}

func readLines(ctx context.Context) chan string {
	if !isTerminal(os.Stdin) || notUnderTeam("answer an approval") != nil {
		return nil
	}
	lines := make(chan string)
	go func() { // a read of the terminal can't be interrupted; this ends with the program
		for in := bufio.NewScanner(os.Stdin); in.Scan() && ctx.Err() == nil; {
			lines <- in.Text()
		}
	}()
	return lines
}

// concerns reports an event of the message, or of a team working for it.
func (l *live) concerns(e events.Event) bool {
	chain := access.ParseChain(e.Caller)
	if len(chain) == 0 {
		return e.Team == l.sent.To && (e.MessageID == l.sent.MessageID || (e.MessageID == "" && (l.running || e.Type == events.Conversation)))
	}
	return l.running && chain[0] == l.sent.To
}

func (l *live) hear(e events.Event) {
	if !l.concerns(e) {
		return
	}
	own := e.MessageID == l.sent.MessageID
	switch e.Type {
	case events.Conversation:
		switch team.State(e.State) {
		case team.Waking:
			l.progress("%s is waking", e.Team)
		case team.Offline:
			l.progress("%s is offline: %s", e.Team, l.conversation(e.Team, e.Caller).Reason)
		}
	case events.Message:
		l.running = l.running || (own && team.Status(e.Status) == team.Running)
		l.ended = l.ended || (own && team.Status(e.Status).Ended())
	case events.Activity:
		var step ops.Step
		if json.Unmarshal(e.Data, &step) != nil {
			return
		}
		if own && step.Type == "assistant" {
			l.flush()
			l.held = describeStep(step)
		} else {
			l.progress("%s %s", e.Team, describeStep(step))
		}
	case events.Approval:
		var r approval.Request
		if json.Unmarshal(e.Data, &r) == nil {
			l.approvalChanged(r, e.Status)
		}
	}
}

// explainWait speaks up for a message that is queued behind others.
func (l *live) explainWait() {
	if l.running || l.conversation(l.sent.To, access.Operator).State != team.Busy {
		return
	}
	// It may have begun since the last event.
	r, err := api.Call(l.ctx, l.client, ops.MessageResult, ops.ResultArgs{MessageID: l.sent.MessageID, Timeout: new(ops.DoNotWait)})
	if err == nil && r.Status == team.Queued {
		l.progress("%s is busy with an earlier message; see \"iris team report %[1]s\" and \"iris approvals\"", l.sent.To)
	}
}

// conversation returns what the daemon knows of one, or nothing.
func (a *app) conversation(name, caller string) ops.ConversationInfo {
	if o, err := api.Call(a.ctx, a.client, ops.Status, ops.AnyTeam{Team: name}); err == nil {
		for _, c := range o.Teams[0].Conversations {
			if c.Caller == caller {
				return c
			}
		}
	}
	return ops.ConversationInfo{}
}

func (l *live) flush() {
	if held := l.held; held != "" {
		l.held = ""
		l.progress("%s %s", l.sent.To, held)
	}
}

// progress stays quiet under a prompt, which it would scroll away.
func (l *live) progress(format string, args ...any) {
	if l.flush(); len(l.asking) > 0 {
		return
	}
	text := plain.Line(fmt.Sprintf(format, args...))
	if os.Getenv("NO_COLOR") == "" {
		text = "\x1b[2m" + text + "\x1b[0m"
	}
	fmt.Fprintln(os.Stderr, text)
}

func (l *live) approvalChanged(r approval.Request, status string) {
	switch i := slices.IndexFunc(l.asking, func(other approval.Request) bool { return other.ID == r.ID }); {
	case status == "pending" && l.keyboard == nil:
		fmt.Fprintf(os.Stderr, "%s\nanswer with \"iris approvals allow %s\" or \"iris approvals deny %[2]s\"\n", describeRequest(r), r.ID)
	case status == "pending":
		l.flush()
		if l.asking = append(l.asking, r); len(l.asking) == 1 {
			l.prompt()
		}
	case i == 0:
		fmt.Fprintf(os.Stderr, "\n%s elsewhere, or timed out\n", status)
		l.asking = l.asking[1:]
		l.prompt()
		l.deafUntil = time.Now().Add(2 * time.Second) // the user may be typing an answer to the last one
	case i > 0:
		l.asking = slices.Delete(l.asking, i, i+1)
	}
}

func (l *live) prompt() {
	if len(l.asking) > 0 {
		fmt.Fprintf(os.Stderr, "\n%s\nAllow? [y/N] ", describeRequest(l.asking[0]))
	}
}

func (l *live) answer(line string) {
	if len(l.asking) == 0 {
		return
	}
	op := ops.DenyApproval
	if word := strings.ToLower(strings.TrimSpace(line)); word == "y" || word == "yes" {
		op = ops.AllowApproval
	}
	if time.Now().Before(l.deafUntil) {
		fmt.Fprint(os.Stderr, "That is another request. Allow? [y/N] ")
		return
	}
	if _, err := api.Call(l.ctx, l.client, op, ops.IDArgs{ID: l.asking[0].ID}); err != nil {
		note("%s", err)
	}
	l.asking = l.asking[1:]
	l.prompt()
}
