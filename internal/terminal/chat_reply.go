package terminal

import (
	"strings"

	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/observe/events"
)

// maxUnfinished is how much of an unfinished block is drawn again on each frame.
const maxUnfinished = 32 << 10

// replyText is the latest text that Claude has written, or is still writing.
// Markdown can be rendered finally only a whole block at a time. So its methods
// return the source of the blocks that have become complete, for printing, and the
// rest is redrawn in each frame.
type replyText struct {
	text    string
	printed int // how much of text has been returned for printing
}

// add appends a piece of text. A piece that does not continue the text so far is
// dropped, which happens if the chat joined in mid-sentence. Nothing is lost, since
// complete gets the whole text later.
func (w *replyText) add(p events.Piece) (ready string) {
	switch p.Offset {
	case 0:
		ready, *w = w.takeAll(), replyText{text: p.Text}
	case len(w.text):
		w.text += p.Text
	}
	return joinBlocks(ready, w.take(wholeBlocks(w.text[w.printed:])))
}

// complete is given a whole text. Usually that is the text that has been arriving in
// pieces. It may also be a shortened copy, since a transcript keeps only the start
// of a long text, followed by a mark.
func (w *replyText) complete(text string) (ready string) {
	const roomForMark, surelyCut = 64, 4 << 10
	start := func(s string) string {
		if len(s) > surelyCut {
			return s[:len(s)-roomForMark]
		}
		return strings.TrimSpace(s)
	}
	switch {
	case strings.HasPrefix(text, w.text[:w.printed]) && strings.HasPrefix(text, start(w.text)):
		if len(text) >= len(w.text) {
			w.text = text
		}
	case strings.HasPrefix(strings.TrimSpace(w.text), start(text)):
	default:
		ready, *w = w.takeAll(), replyText{text: text}
	}
	return ready
}

func (w *replyText) take(n int) string {
	w.printed += n
	return w.text[w.printed-n : w.printed]
}

func (w *replyText) takeAll() string { return w.take(len(w.text) - w.printed) }

// unfinished renders the text that has not been printed yet, as rows.
func (w *replyText) unfinished(t markdown.Terminal) []string {
	rest := w.text[w.printed:]
	if strings.TrimSpace(rest) == "" {
		return nil
	}
	return strings.Split("\n"+t.Render(strings.ToValidUTF8(rest[max(0, len(rest)-maxUnfinished):], "")), "\n")
}

func joinBlocks(first, second string) string {
	if first == "" || second == "" {
		return first + second
	}
	return first + "\n\n" + second
}

// wholeBlocks returns the length of the part of text whose rendering cannot be
// changed by what follows. That part ends before the last unindented line that
// follows a blank line outside fenced code.
func wholeBlocks(text string) (n int) {
	fence, afterBlank, at := "", false, 0
	for line := range strings.Lines(text) {
		trimmed := strings.TrimSpace(line)
		if fence == "" && afterBlank && trimmed != "" && line[0] != ' ' && line[0] != '\t' {
			n = at
		}
		switch {
		case fence != "":
			if strings.HasPrefix(trimmed, fence) && strings.Trim(trimmed, fence[:1]) == "" {
				fence = ""
			}
		case strings.HasPrefix(trimmed, "```"), strings.HasPrefix(trimmed, "~~~"):
			fence = trimmed[:len(trimmed)-len(strings.TrimLeft(trimmed, trimmed[:1]))]
		}
		afterBlank, at = trimmed == "", at+len(line)
	}
	return n
}
