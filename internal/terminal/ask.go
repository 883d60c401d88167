package terminal

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/wire"
)

// answerDelay is how long answers are ignored after the request on the screen has
// been replaced. The user may still be typing an answer to the previous one.
// repeatDelay is the same after the user's own answer, which may be typed twice.
const (
	answerDelay = 2 * time.Second
	repeatDelay = 500 * time.Millisecond
)

// asker puts requests to the user at a terminal, one at a time.
type asker struct {
	*UI
	screen *os.File
	show   func(lines string)
	// await, if set, is called whenever prompt should be shown again.
	await func()

	waiting     []consent.Request // the first is on the screen
	answers     []string          // to those of its questions that have been answered
	ignoreUntil time.Time
}

// lineAsker returns an asker that prints to stderr, for a terminal in line mode.
func lineAsker(u *UI) *asker {
	k := &asker{UI: u, screen: os.Stderr, show: func(lines string) { fmt.Fprintln(os.Stderr, lines) }}
	k.await = func() { fmt.Fprint(os.Stderr, k.prompt()) }
	return k
}

// openKeyboard returns the lines that the user types, or nil if the user cannot be
// asked here. If stdin carried the message, it reads the controlling terminal
// instead.
func openKeyboard(ctx context.Context) chan string {
	if out, err := os.Stdout.Stat(); err != nil || out.Mode()&os.ModeNamedPipe != 0 {
		return nil // a pager at the other end of a pipe would be reading the same keys
	}
	keys := os.Stdin
	if !IsTerminal(keys) {
		var err error
		if keys, err = os.Open(keyboardPath); err != nil {
			return nil
		}
	}
	if !inForeground(keys) {
		return nil
	}
	lines := make(chan string)
	go func() { // a read of the terminal can't be interrupted; this ends with the program
		for in := bufio.NewScanner(keys); in.Scan() && ctx.Err() == nil; {
			lines <- in.Text()
		}
	}()
	return lines
}

func (k *asker) asking() bool { return len(k.waiting) > 0 }

// current returns the id of the request on the screen, or "".
func (k *asker) current() string {
	if !k.asking() {
		return ""
	}
	return k.waiting[0].ID
}

func (k *asker) index(id string) int {
	return slices.IndexFunc(k.waiting, func(r consent.Request) bool { return r.ID == id })
}

// add queues a request, unless it is queued already.
func (k *asker) add(r consent.Request) {
	if k.index(r.ID) < 0 {
		if k.waiting = append(k.waiting, r); len(k.waiting) == 1 {
			k.present()
		}
	}
}

// endedElsewhere removes a request that ended without being answered here.
func (k *asker) endedElsewhere(id, status string) {
	switch i := k.index(id); {
	case i == 0:
		if status != "allowed" {
			status = "withdrawn, timed out or denied"
		}
		k.show("\n" + status + " elsewhere")
		k.ignoreUntil = time.Now().Add(answerDelay)
		k.next()
	case i > 0:
		k.waiting = slices.Delete(k.waiting, i, i+1)
	}
}

// keepOnly removes the requests that are no longer pending, as after a restart of the
// daemon, which asks again under new ids. It reports whether there were any.
func (k *asker) keepOnly(pending []consent.Request) (removed bool) {
	for _, old := range slices.Backward(slices.Clone(k.waiting)) {
		if !slices.ContainsFunc(pending, func(r consent.Request) bool { return r.ID == old.ID }) {
			k.endedElsewhere(old.ID, "withdrawn")
			removed = true
		}
	}
	return removed
}

func (k *asker) next() {
	k.waiting, k.answers = k.waiting[1:], nil
	k.present()
}

// present shows the first request. Of several questions it shows the next one.
func (k *asker) present() {
	if !k.asking() {
		return
	}
	t, r := markdown.TerminalOf(k.screen), k.waiting[0]
	if r.View.Kind == consent.KindQuestion {
		r.View.Questions = r.View.Questions[len(k.answers):][:1]
	}
	text := DescribeRequest(t, r)
	if lines := strings.Count(text, "\n") + 1; lines > 24 {
		text += "\n" + paint(t, faint, fmt.Sprintf("  That was %d lines; scroll up to see all of them.", lines))
	}
	k.ask("\n" + text)
}

// ask shows some lines, and then the prompt.
func (k *asker) ask(lines string) {
	if k.show(lines); k.await != nil {
		k.await()
	}
}

// prompt asks about the request on the screen.
func (k *asker) prompt() string {
	switch r := k.waiting[0]; {
	case r.View.Kind == consent.KindQuestion && r.View.Questions[len(k.answers)].MultiSelect:
		return "Answer with numbers, or your own words: "
	case r.View.Kind == consent.KindQuestion:
		return "Answer with a number, or your own words: "
	case r.Always != nil:
		return "Allow? [y]es, [a]lways, [n]o, or no REASON: "
	}
	return "Allow? [y]es, [n]o, or no REASON: "
}

// answer acts on a line that the user typed.
func (k *asker) answer(line string) {
	if !k.asking() {
		return
	}
	r := k.waiting[0]
	id := wire.IDArgs{ID: r.ID}
	word, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
	word = strings.ToLower(strings.TrimRight(word, ",:."))
	yes, always := rest == "" && (word == "y" || word == "yes"), rest == "" && (word == "a" || word == "always")
	switch {
	case time.Now().Before(k.ignoreUntil):
		k.ask("That is another request; answer it once you have read it.")
	case r.View.Kind == consent.KindQuestion:
		k.answerQuestion(r, line)
	case word == "n" || word == "no":
		k.afterAnswer(quickCall(k.UI, wire.DenyApproval, wire.DenyArgs{IDArgs: id, Reason: rest}))
	case always && r.Always == nil:
		k.ask("This request can only be allowed once.")
	case yes || always:
		o, err := quickCall(k.UI, wire.AllowApproval, wire.AllowArgs{IDArgs: id, Always: always})
		if err == nil && always {
			k.show(paint(markdown.TerminalOf(k.screen), faint, plain.Line(o.Message)))
		}
		k.afterAnswer(o, err)
	default:
		k.ask("That is none of the answers.")
	}
}

func (k *asker) answerQuestion(r consent.Request, line string) {
	meant, err := r.View.Questions[len(k.answers)].Resolve(line)
	if err != nil {
		k.ask("iris: " + err.Error())
		return
	}
	if strings.ContainsAny(line, "0123456789") { // a number may be an option's, or the answer itself
		k.show(paint(markdown.TerminalOf(k.screen), faint, "answer: "+plain.Line(meant)))
	}
	if k.answers = append(k.answers, line); len(k.answers) < len(r.View.Questions) {
		k.present()
	} else {
		k.afterAnswer(quickCall(k.UI, wire.AnswerQuestion, wire.AnswerArgs{IDArgs: wire.IDArgs{ID: r.ID}, Answers: k.answers}))
	}
}

// afterAnswer handles the result of sending an answer. It moves on to the next
// request, unless sending failed and this one is still waiting.
func (k *asker) afterAnswer(o *wire.Outcome, err error) {
	k.ignoreUntil = time.Now().Add(repeatDelay)
	if err == nil {
		for _, warning := range o.Warnings {
			k.show("iris: warning: " + plain.Line(warning))
		}
		k.next()
		return
	}
	k.show("iris: " + plain.Line(err.Error()))
	r := k.waiting[0]
	if !slices.ContainsFunc(k.requestsOf(k.ctx, r.Origin()), func(other consent.Request) bool { return other.ID == r.ID }) {
		k.next()
		return
	}
	if hint := problem.Hint(err); hint != "" {
		k.show("iris: hint: " + plain.Line(hint))
	}
	k.answers = nil
	k.present()
}
