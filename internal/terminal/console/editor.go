package console

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/rivo/uniseg"

	"github.com/iris-teams/iris/internal/base/plain"
)

const maxHistory = 200

// Editor is a text that is being typed, of any number of lines. Its zero value is ready.
type Editor struct {
	before, after string // the text on either side of the cursor

	history []string // oldest first
	back    int      // how many steps back in history the text is; 0 for a new one
	draft   string   // the new text, while an old one is shown
}

// Text returns what has been typed.
func (e *Editor) Text() string { return e.before + e.after }

// Set replaces the text, and puts the cursor at its end.
func (e *Editor) Set(text string) { e.before, e.after, e.back = text, "", 0 }

// Remember adds a text to those that the up arrow brings back.
func (e *Editor) Remember(text string) {
	if n := len(e.history); n == 0 || e.history[n-1] != text {
		e.history = append(e.history[max(0, n+1-maxHistory):], text)
	}
}

// Press acts on a key. For Enter it returns the text and starts a new one,
// unless a backslash before the cursor asks for another line instead.
func (e *Editor) Press(k Key) (text string, entered bool) {
	start := strings.LastIndexByte(e.before, '\n') + 1
	end := strings.IndexByte(e.after+"\n", '\n')
	switch k.Action {
	case Enter:
		if line, more := strings.CutSuffix(e.before, `\`); more {
			e.before = line + "\n"
			break
		}
		text = e.Text()
		e.Set("")
		return text, true
	case Insert:
		e.before += k.Text
	case left:
		e.moveLeft(lastCharacter(e.before))
	case right:
		e.moveRight(firstCharacter(e.after))
	case wordLeft:
		e.moveLeft(lastWord(e.before))
	case wordRight:
		rest := strings.TrimLeftFunc(strings.TrimLeftFunc(e.after, unicode.IsSpace), notSpace)
		e.moveRight(len(e.after) - len(rest))
	case lineStart:
		e.moveLeft(len(e.before) - start)
	case lineEnd:
		e.moveRight(end)
	case up:
		e.up(start)
	case down:
		e.down(end)
	case eraseLeft:
		e.before = e.before[:len(e.before)-lastCharacter(e.before)]
	case eraseRight, End:
		e.after = e.after[firstCharacter(e.after):]
	case eraseWord:
		e.before = e.before[:len(e.before)-lastWord(e.before)]
	case eraseToStart:
		e.before = e.before[:start]
	case eraseToEnd:
		e.after = e.after[end:]
	}
	return "", false
}

// up goes to the end of the line above. From the first line, or from an old
// text that has not been touched, it goes back in history.
func (e *Editor) up(lineStart int) {
	if lineStart > 0 && !e.browsing() {
		e.moveLeft(len(e.before) - lineStart + 1)
	} else if e.back < len(e.history) {
		if e.back == 0 {
			e.draft = e.Text()
		}
		e.back++
		e.before, e.after = e.history[len(e.history)-e.back], ""
	}
}

func (e *Editor) down(lineEnd int) {
	switch {
	case lineEnd < len(e.after):
		e.moveRight(lineEnd + 1 + strings.IndexByte(e.after[lineEnd+1:]+"\n", '\n'))
	case e.back == 1:
		e.Set(e.draft)
	case e.back > 1:
		e.back--
		e.before, e.after = e.history[len(e.history)-e.back], ""
	}
}

func (e *Editor) browsing() bool {
	return e.back > 0 && e.after == "" && e.before == e.history[len(e.history)-e.back]
}

func (e *Editor) moveLeft(n int) {
	at := len(e.before) - n
	e.before, e.after = e.before[:at], e.before[at:]+e.after
}

func (e *Editor) moveRight(n int) { e.before, e.after = e.before+e.after[:n], e.after[n:] }

// The next three return lengths in bytes. A character is what shows as one,
// such as a letter with its accents.

func firstCharacter(s string) int {
	character, _, _, _ := uniseg.FirstGraphemeClusterInString(s, -1)
	return len(character)
}

func lastCharacter(s string) (n int) {
	for s = s[max(0, len(s)-256):]; s != ""; s = s[n:] {
		n = firstCharacter(s)
	}
	return n
}

func lastWord(s string) int {
	return len(s) - len(strings.TrimRightFunc(strings.TrimRightFunc(s, unicode.IsSpace), notSpace))
}

func notSpace(r rune) bool { return !unicode.IsSpace(r) }

// layout folds the prompt and the text into at most limit rows around the
// cursor, and says where among them the cursor is.
func (e *Editor) layout(prompt string, width, limit int) (rows []string, row, column int) {
	// Only this much can show, however long the text is.
	reach := 4 * width * limit
	before := strings.ToValidUTF8(e.before[max(0, len(e.before)-reach):], "")
	after := strings.ToValidUTF8(e.after[:min(len(e.after), reach)], "")

	rows = []string{""}
	used := 0
	write := func(text string) {
		for text != "" {
			var character string
			var columns int
			character, text, columns, _ = uniseg.FirstGraphemeClusterInString(text, -1)
			// The last column stays free, so that the cursor always has a place.
			if character == "\n" || used+columns >= width {
				rows, used = append(rows, "  "), 2
			}
			if character != "\n" {
				rows[len(rows)-1] += character
				used += columns
			}
		}
	}
	shown := func(text string) string { return strings.ReplaceAll(plain.Text(text), "\t", "    ") }
	write(prompt + shown(before))
	row, column = len(rows)-1, used
	write(shown(after))
	if len(rows) <= limit {
		return rows, row, column
	}
	first := max(0, min(row-limit/2, len(rows)-limit))
	if rows = rows[first : first+limit]; first > 0 && row > first {
		rows[0] = fmt.Sprintf("%s… (%d lines in all)", prompt, strings.Count(e.before, "\n")+strings.Count(e.after, "\n")+1)
	}
	return rows, row - first, column
}
