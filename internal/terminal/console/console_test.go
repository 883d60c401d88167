package console

import (
	"slices"
	"strings"
	"testing"
)

// typeInto returns the texts that were entered.
func typeInto(e *Editor, typed string) (entered []string) {
	keys := make(chan Key)
	go readKeys(strings.NewReader(typed), keys)
	for k := range keys {
		if text, ok := e.Press(k); ok {
			entered = append(entered, text)
			e.Remember(text)
		}
	}
	return entered
}

func TestEditing(t *testing.T) {
	const arrowUp, arrowDown, arrowLeft = "\x1b[A", "\x1bOB", "\x1b[D"
	for _, c := range []struct {
		name, typed string
		want        []string
	}{
		{"a paste is one text, whatever it holds", "see: " + pasteBegins + "a\r\tb\r\n\x03c" + pasteEnds + "!\r", []string{"see: a\n\tb\n\x03c!"}},
		{"a paste that is too long is dropped whole", pasteBegins + strings.Repeat("x\r", MaxText/2+9) + pasteEnds + "ok\r", []string{"ok"}},
		{"more lines", "a\\\rb\x1b\rc\r", []string{"a\nb\nc"}},
		{"characters move and go whole", "e\u0301👩‍👩‍👧界" + arrowLeft + "\x7f" + arrowLeft + "<\r", []string{"<e\u0301界"}},
		{"words and line ends", "one two three\x17\x1bb\x0b2\x01\x04O\x1bf!\x05.\r", []string{"One! 2."}},
		{"erasing to the start keeps the lines above", "a\x1b\rbc\x15d\r", []string{"a\nd"}},
		{"history", "a\rb\x1b\rc\r" + arrowUp + arrowUp + arrowUp + "!\r", []string{"a", "b\nc", "a!"}},
		{"history keeps the draft", "a\rnew" + arrowUp + arrowDown + "\r", []string{"a", "new"}},
		{"arrows move between lines first", "old\ra\x1b\rb" + arrowUp + "1" + arrowDown + "2\r", []string{"old", "a1\nb2"}},
		{"unknown keys do nothing", "a\x1b[15~\x1b[1;2P\x00b\r", []string{"ab"}},
	} {
		if got := typeInto(&Editor{}, c.typed); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestLayout(t *testing.T) {
	for _, c := range []struct {
		name, before, after string
		rows                []string
		row, column         int
	}{
		{"wide characters fold early", "abcd界界", "x", []string{"> abcd界", "  界x"}, 1, 4},
		{"controls show as escapes", "\x1b[J", "", []string{`> \x1b[J`}, 0, 8},
		{"a long text shows its end", strings.Repeat("line\n", 999) + "end", "", []string{"> … (1000 lines in all)", "  line", "  end"}, 2, 5},
		{"or its start", "", "a\nb\nc\nd", []string{"> a", "  b", "  c"}, 0, 2},
	} {
		e := Editor{before: c.before, after: c.after}
		if rows, row, column := e.layout("> ", 10, 3); !slices.Equal(rows, c.rows) || row != c.row || column != c.column {
			t.Errorf("%s: got %q with the cursor at %d,%d", c.name, rows, row, column)
		}
	}
}
