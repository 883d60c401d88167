package terminal

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
)

const (
	historyLength     = 50 // earlier messages that the up arrow brings back
	shownAtStart      = 2  // earlier messages that are shown at the start
	maxEndedIDs       = 4 * historyLength
	quotedLines       = 8 // of a message, in the transcript
	maxPostponedBytes = 8 << 20
)

// openMessage is a message that has not ended, whether it was sent from this chat or
// from elsewhere.
type openMessage struct {
	id, text string
	sent     time.Time
	running  bool
	quoted   bool // its text is in the transcript
	steps    seenSteps
}

func (c *chat) handleUpdate(news update) {
	switch {
	case news.lost != nil:
		c.connected = false
	case news.joined:
		c.connected = true
		asked := c.asker.current()
		c.catchUp()
		if asked != "" && asked == c.asker.current() {
			c.asker.present() // what was caught up with came below it
		}
	default:
		c.handleEvent(news.Event)
	}
}

func (c *chat) handleEvent(e events.Event) {
	switch {
	case e.Type == events.Approval:
		if r, found := requestIn(e, c.team); found {
			c.requestChanged(r, e.Status)
		}
	case c.asker.asking():
		c.postponed.add(e)
	case isOwn(e, c.team):
		c.handleOwnEvent(e)
	case e.Type == events.Activity && len(c.open) > 0 && isDelegated(e, c.team):
		var step wire.Step
		if json.Unmarshal(e.Data, &step) == nil {
			c.printStep("    "+e.Team+" ", step)
		}
	}
}

func (c *chat) requestChanged(r consent.Request, status string) {
	if status == "pending" {
		c.asker.add(r)
		return
	}
	if c.asker.current() == r.ID {
		c.answer.Set("")
	}
	c.asker.endedElsewhere(r.ID, status)
}

// postponedEvents wait while a request is on the screen. A Claude could otherwise push
// that out of sight with its own text, and write a harmless one in its place.
type postponedEvents struct {
	list    []events.Event
	bytes   int
	dropped bool
}

func (p *postponedEvents) add(e events.Event) {
	p.bytes += len(e.Data) + 256
	if p.bytes > maxPostponedBytes {
		p.dropped = true
		return
	}
	p.list = append(p.list, e)
}

// showPostponed shows the events that have waited, once no request is left.
func (c *chat) showPostponed() {
	if c.asker.asking() {
		return
	}
	postponed := c.postponed
	c.postponed = postponedEvents{}
	for _, e := range postponed.list {
		c.handleEvent(e)
	}
	if postponed.dropped {
		c.catchUp()
	}
}

// handleOwnEvent handles an event of the user's own conversation with the team.
func (c *chat) handleOwnEvent(e events.Event) {
	switch e.Type {
	case events.Conversation:
		c.noteState(wire.State(e.State))
	case events.Message:
		x := c.find(e.MessageID)
		if x == nil {
			return
		}
		if wire.MessageStatus(e.Status) == wire.Running {
			x.running = true
			c.quote(x)
		} else if wire.MessageStatus(e.Status).Ended() {
			c.finish(x)
		}
	case events.Transfer:
		verb, p := transferOf(e)
		if c.state = ""; p.Done < p.Size {
			c.state = fmt.Sprintf("%s %s: %d%%", verb, p.Name, 100*p.Done/p.Size)
		}
	case events.Writing:
		var piece events.Piece
		if json.Unmarshal(e.Data, &piece) == nil && c.indexOf(e.MessageID) >= 0 {
			c.printReplyText(c.reply.add(piece))
		}
	case events.FollowUp:
		var f wire.FollowUp
		if json.Unmarshal(e.Data, &f) == nil {
			c.print("")
			c.remark("%s", cmp.Or(f.Notice, f.Error, "a background task has ended:"))
			c.printReplyText(f.Response)
		}
	case events.Activity:
		var step wire.Step
		if x := c.find(e.MessageID); x != nil && json.Unmarshal(e.Data, &step) == nil {
			c.showStep(x, step)
		}
	}
}

func (c *chat) noteState(s wire.State) {
	switch c.state = ""; s {
	case wire.Waking:
		c.state = cmp.Or(c.Conversation(c.team).Reason, "waking")
	case wire.Opened:
		c.state = "open in Claude's own screen, and messages wait"
	case wire.Offline:
		c.state = "offline: " + c.Conversation(c.team).Reason
	}
}

// catchUp shows what happened before the chat began, or while it could not listen.
func (c *chat) catchUp() {
	in := wire.ReportArgs{Limit: historyLength}
	in.Team = c.team
	report, err := quickCall(c.UI, wire.SessionReport, in)
	if err != nil {
		c.complain(err)
		return
	}
	c.noteState(report.ProcessState)
	beginning := len(c.open)+len(c.ended) == 0
	for i, e := range report.Entries {
		if beginning {
			c.draft.Remember(e.TellString)
		}
		if beginning && e.IsComplete && i < len(report.Entries)-report.Stats.ActiveEntries-shownAtStart {
			c.ended = append(c.ended, e.MessageID)
		}
		if slices.Contains(c.ended, e.MessageID) {
			continue
		}
		x := c.track(e.MessageID, e.TellString, time.UnixMilli(e.CreatedAt))
		if x.running = e.Status == wire.Running; !beginning || !e.IsComplete {
			for _, step := range e.Messages {
				c.showStep(x, step)
			}
		}
		if e.Status == wire.Queued && e.Notice != "" {
			c.quote(x)
			c.remark("%s", e.Notice)
		}
		if e.IsComplete {
			c.finish(x)
		}
	}
	for _, x := range slices.Clone(c.open) { // any that the report had no room for
		if !slices.ContainsFunc(report.Entries, func(e wire.ReportEntry) bool { return e.MessageID == x.id }) {
			c.finish(x)
		}
	}
	pending := c.requestsOf(c.ctx, c.team)
	if c.asker.keepOnly(pending) {
		c.answer.Set("")
	}
	for _, r := range pending {
		c.asker.add(r)
	}
}

func (c *chat) indexOf(id string) int {
	return slices.IndexFunc(c.open, func(x *openMessage) bool { return x.id == id })
}

// track returns an open message, which it begins to follow if it is new.
func (c *chat) track(id, text string, sent time.Time) *openMessage {
	if i := c.indexOf(id); i >= 0 {
		return c.open[i]
	}
	x := &openMessage{id: id, text: text, sent: sent}
	if c.open = append(c.open, x); len(c.open) == 1 {
		c.quote(x)
	}
	return x
}

// find returns the message that an event is about, or nil for one that has been seen to end.
func (c *chat) find(id string) *openMessage {
	if i := c.indexOf(id); i >= 0 {
		return c.open[i]
	}
	if id == "" || slices.Contains(c.ended, id) {
		return nil
	}
	r, err := quickCall(c.UI, wire.MessageResult, wire.ResultArgs{MessageID: id, Timeout: new(wire.DoNotWait)})
	if err != nil {
		return nil
	}
	return c.track(id, r.Message, time.Now())
}

// quote prints a message's text in the transcript, unless it is there already.
func (c *chat) quote(x *openMessage) {
	if x.quoted {
		return
	}
	x.quoted = true
	c.print("")
	c.reply = replyText{}
	lines := strings.Split(strings.TrimRight(x.text, "\n"), "\n")
	for i, line := range lines[:min(len(lines), quotedLines)] {
		c.print(c.paint(cyan, map[bool]string{true: "> ", false: "  "}[i == 0]) + c.paint(bold, plain.Text(plain.Cut(line, 2000, "…"))))
	}
	if len(lines) > quotedLines {
		c.print(c.paint(faint, fmt.Sprintf("  … (%d lines in all)", len(lines))))
	}
}

func (c *chat) showStep(x *openMessage, step wire.Step) {
	if c.asker.asking() { // it is catching up, with a request on the screen
		caller, team := conversationNamed(c.team)
		c.postponed.add(events.Event{Type: events.Activity, Team: team, Caller: caller, MessageID: x.id}.With(step))
		return
	}
	if !x.steps.add(step) {
		return
	}
	c.quote(x)
	if step.Type == "assistant" {
		c.printReplyText(c.reply.complete(step.Content))
	} else {
		c.printStep("", step)
	}
}

// printStep gives a step one row. Of an edit or a command it shows only the path or the command.
func (c *chat) printStep(prefix string, step wire.Step) {
	if step.Type == "tool_use" {
		switch v := consent.ViewOf(step.Tool, json.RawMessage(step.Content)); v.Kind {
		case consent.KindEdit, consent.KindWrite, consent.KindCommand:
			step.Content = cmp.Or(v.Path, v.Text)
		}
	}
	line := []rune(plain.Line(prefix + DescribeStep(step)))
	if width, _ := c.console.Size(); len(line) > width {
		line = append(line[:width-1], '…')
	}
	c.print(c.paint(faint, string(line)))
}

// finish shows how a message ended, if it has.
func (c *chat) finish(x *openMessage) {
	r, err := quickCall(c.UI, wire.MessageResult, wire.ResultArgs{MessageID: x.id, Timeout: new(wire.DoNotWait)})
	if err == nil && !r.Status.Ended() {
		return
	}
	if err != nil && !c.daemonAnswers() {
		return // catchUp will finish it when the daemon is back
	}
	c.quote(x)
	c.open = slices.Delete(c.open, c.indexOf(x.id), c.indexOf(x.id)+1)
	c.ended = append(c.ended[max(0, len(c.ended)-maxEndedIDs):], x.id)
	switch {
	case err != nil:
		c.complain(err)
		return
	case r.Status == wire.Done:
		c.printReplyText(c.reply.complete(r.Response))
		c.printReplyText(c.reply.takeAll())
	case r.Status == wire.Cancelled:
		c.remark("%s", r.Error)
	default:
		c.complain(problem.Private(problem.Failed, "%s: %s", r.Status, r.Error).WithHint("%s", r.Hint))
	}
	if r.Notice != "" {
		c.remark("%s", r.Notice)
	}
	c.noteReturned(r.Files)
}

func (c *chat) daemonAnswers() bool {
	ctx, cancel := context.WithTimeout(c.ctx, callTimeout)
	defer cancel()
	return c.client.Ping(ctx) == nil
}

func (c *chat) printReplyText(source string) {
	if strings.TrimSpace(source) != "" {
		c.console.Print("\n" + markdown.TerminalOf(os.Stdout).Render(source))
	}
}
