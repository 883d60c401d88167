package terminal

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/terminal/console"
	"github.com/iris-teams/iris/internal/wire"
)

const (
	framePause     = 25 * time.Millisecond // a burst of keys or events is drawn once
	reconnectPause = 250 * time.Millisecond
)

// chat is the user's own conversation with a team, at a prompt. One goroutine
// owns all of it. This file has the keyboard and the frame at the foot of the
// screen, and chat_transcript.go has what scrolls past above that.
type chat struct {
	*UI
	team    string
	console *console.Console
	asker   *asker

	draft  console.Editor // the next message
	answer console.Editor // to the request on the screen

	connected bool
	state     string         // of the conversation, in words, while it is not simply at work
	open      []*openMessage // the messages that have not ended, oldest first
	ended     []string       // the ids of the latest that have
	reply     replyText
	postponed postponedEvents
	chatFiles
}

// ChatKeys lists the keys and commands of a chat.
const ChatKeys = `  Enter             send; a message sent during a turn waits for it
  Alt-Enter, or \   before Enter: start another line. Pasted lines stay one message
  /file PATH        add a file to the next message; /file alone takes them off again
  /save [FOLDER]    save the files that came with the last reply
  /help             show this list
  Up, Down          earlier messages
  Ctrl-C            cancel the turn, or else clear the prompt
  Ctrl-D            leave; the turn runs on, and "iris chat" joins it again`

// Chat talks with a team at a prompt, until the user leaves. Stdin and stdout must be
// a terminal. host and folder are for the heading.
func (u *UI) Chat(team, host, folder string) (err error) {
	c := &chat{UI: u, team: team}
	if c.console, err = console.Open(os.Stdin, os.Stdout); err != nil {
		return err
	}
	defer c.console.Close()
	c.asker = &asker{UI: u, screen: os.Stdout, show: c.print}
	c.print(c.paint(bold, team) + c.paint(faint, plain.Line(" · "+host+" · "+folder)))
	c.run()
	if len(c.open) > 0 {
		c.remark("%s is still working; \"iris chat %[1]s\" joins it again", c.team)
	}
	return nil
}

// run returns when the user leaves.
func (c *chat) run() {
	ctx, cancel := context.WithCancel(c.ctx)
	defer cancel()
	updates := c.follow(ctx, c.team, c.awaitReconnect,
		events.Conversation, events.Message, events.Activity, events.Writing, events.FollowUp, events.Approval, events.Transfer)
	clock := time.NewTicker(time.Second)
	defer clock.Stop()
	var (
		keys <-chan console.Key // not read until the earlier messages are on the screen
		draw <-chan time.Time
	)
	for {
		select {
		case <-ctx.Done():
			return
		case k, open := <-keys:
			if !open || !c.press(k) {
				return
			}
		case news, open := <-updates:
			if !open {
				return
			}
			keys = c.console.Keys
			c.handleUpdate(news)
		case <-clock.C:
			if len(c.open) == 0 {
				continue
			}
		case <-draw:
			draw = nil
			c.console.Draw(c.frame())
			continue
		}
		c.showPostponed()
		if draw == nil {
			draw = time.After(framePause)
		}
	}
}

// awaitReconnect is the pause after the daemon's events were lost.
func (c *chat) awaitReconnect(ctx context.Context) {
	_ = c.awaitDaemon(ctx, func(string, ...any) {}) // the status line says what is awaited
	pauseFor(reconnectPause)(ctx)
}

// answering reports whether keys go to the request on the screen. They do not while
// a message is being typed, so that the rest of that message cannot be taken for an
// answer.
func (c *chat) answering() bool { return c.asker.asking() && c.draft.Text() == "" }

// press acts on a key, and reports whether to go on.
func (c *chat) press(k console.Key) bool {
	editor := &c.draft
	if c.answering() {
		editor = &c.answer
	}
	switch {
	case k.Action == console.End && editor.Text() == "":
		return false
	case k.Action == console.Interrupt:
		c.interrupt()
	case k.Action == console.Redraw:
		c.console.Clear()
		c.asker.present()
	case k.Action == console.TooLong:
		c.complain(problem.New(problem.Invalid, "that paste is over %d MB, and was left out", console.MaxText>>20))
	}
	switch text, entered := editor.Press(k); {
	case entered && editor == &c.answer:
		c.print(c.asker.prompt() + plain.Line(text))
		c.asker.answer(text)
	case entered && strings.TrimSpace(text) == "/help":
		for line := range strings.SplitSeq(ChatKeys, "\n") {
			c.print(c.paint(faint, line))
		}
	case entered && strings.TrimSpace(text) != "" && !c.fileCommand(text):
		c.send(text)
	}
	return true
}

func (c *chat) send(text string) {
	c.draft.Remember(text)
	in := wire.SendArgs{Timeout: new(wire.DoNotWait)}
	in.ToTeam, in.Message = c.team, text
	var sent *wire.Reply
	var err error
	if !c.connected {
		err = c.daemon.Start()
	}
	if err == nil {
		in.Files, err = c.upload(c.team, c.chosen, c.showing("storing"))
	}
	if err == nil {
		sent, err = quickCall(c.UI, wire.SendMessage, in)
	}
	if err != nil {
		c.complain(err)
		c.draft.Set(text)
		return
	}
	c.chosen = nil
	c.track(sent.MessageID, text, time.Now())
}

// interrupt cancels the oldest message that has not ended. With none, it clears the prompt.
func (c *chat) interrupt() {
	switch {
	case len(c.open) > 0:
		in := wire.CancelArgs{MessageID: c.open[0].id}
		in.Team = c.team
		if _, err := quickCall(c.UI, wire.SessionCancel, in); err != nil {
			c.complain(err)
		}
	case c.draft.Text() != "":
		c.draft.Remember(c.draft.Text())
		c.draft.Set("")
	default:
		c.remark("nothing is running; Ctrl-D leaves")
	}
}

func (c *chat) frame() console.Frame {
	f := console.Frame{Rows: append(c.reply.unfinished(markdown.TerminalOf(os.Stdout)), ""), Prompt: "> ", Editor: &c.draft}
	if c.answering() {
		f.Prompt, f.Editor = c.asker.prompt(), &c.answer
		return f
	}
	c.answer.Set("") // what was typed for one request is not for the next
	for _, x := range c.open[min(1, len(c.open)):min(4, len(c.open))] {
		f.Rows = append(f.Rows, c.paint(faint, plain.Line("next: "+Shorten(x.text, 70))))
	}
	f.Rows = append(append(f.Rows, c.chosenRows()...), c.statusLine())
	return f
}

func (c *chat) statusLine() string {
	switch {
	case !c.connected:
		return c.paint(yellow, "the daemon is not running; waiting for it, or a message starts it")
	case c.asker.asking():
		return c.paint(yellow, "send or clear your message (Ctrl-U) to answer the request above")
	case len(c.open) == 0:
		return c.paint(faint, "Enter sends · Alt-Enter adds a line · Ctrl-D leaves · /help")
	}
	state := c.state
	if state == "" {
		state = map[bool]string{true: "working", false: "about to begin"}[c.open[0].running]
	}
	took := time.Since(c.open[0].sent).Truncate(time.Second)
	return c.paint(cyan, plain.Line(fmt.Sprintf("%s is %s", c.team, Shorten(state, 100)))) +
		c.paint(faint, fmt.Sprintf(" · %s · Ctrl-C cancels · Ctrl-D leaves it running", took))
}

func (c *chat) paint(s style, text string) string {
	return paint(markdown.TerminalOf(os.Stdout), s, text)
}

// print adds lines to the transcript, after whatever Claude has written so far.
func (c *chat) print(lines string) {
	c.printReplyText(c.reply.takeAll())
	c.console.Print(lines)
}

// remark prints a line from iris, as opposed to one from Claude.
func (c *chat) remark(format string, args ...any) {
	c.print(c.paint(faint, plain.Line(fmt.Sprintf(format, args...))))
}

func (c *chat) complain(err error) {
	c.print(c.paint(red, "iris: "+plain.Line(err.Error())))
	if hint := problem.Hint(err); hint != "" {
		c.print("iris: hint: " + plain.Text(hint))
	}
}
