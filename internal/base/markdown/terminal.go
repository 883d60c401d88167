package markdown

import (
	"os"
	"strings"

	"github.com/rivo/uniseg"
	"golang.org/x/term"

	"github.com/iris-teams/iris/internal/base/plain"
)

// Terminal draws Markdown as lines of text. The only escape sequences in them
// are its own colours, and each line ends with those turned off.
type Terminal struct {
	Width  int // in columns; 0 is taken for 80
	Colour bool
}

// TerminalOf returns the Terminal that suits f as it is now. It honours NO_COLOR.
func TerminalOf(f *os.File) Terminal {
	width, _, err := term.GetSize(int(f.Fd()))
	return Terminal{Width: width, Colour: err == nil && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"}
}

// Render returns a text as it should be shown, without a final line feed.
func (t Terminal) Render(source string) string {
	if t.Width <= 0 {
		t.Width = 80
	}
	return strings.Join(t.blocks(Parse(source), true), "\n")
}

// RenderCode returns code with the colours of its language, such as "diff".
// Long code gets none, since its tokens can take a hundred times its size.
func (t Terminal) RenderCode(language, code string) string {
	if len(code) > 4*MaxBytes {
		return plain.Text(code)
	}
	return strings.Join(t.tokens(Highlight(language, code)), "\n")
}

// The parameters of the escape sequences that set a style.
const (
	bold = "1"
	dim  = "2"
)

func styleOf(kind Kind) string {
	switch kind {
	case Strong:
		return bold
	case Comment:
		return dim
	case Emphasis:
		return "3"
	case Link:
		return "4"
	case Struck:
		return "9"
	case Removed:
		return "31"
	case Added, String:
		return "32"
	case Number:
		return "33"
	case Keyword:
		return "35"
	case Code:
		return "36"
	}
	return ""
}

func (t Terminal) paint(style, text string) string {
	if !t.Colour || style == "" || text == "" {
		return text
	}
	return "\x1b[" + style + "m" + text + "\x1b[0m"
}

// narrower leaves room for an indent, but never less than a few words need.
func (t Terminal) narrower(by int) Terminal {
	t.Width = max(t.Width-by, 16)
	return t
}

// blocks draws one under another, with a blank line between two if spaced.
func (t Terminal) blocks(nodes []Node, spaced bool) (lines []string) {
	for i, n := range nodes {
		if i > 0 && spaced {
			lines = append(lines, "")
		}
		lines = append(lines, t.block(n, spaced)...)
	}
	return lines
}

func (t Terminal) block(n Node, spaced bool) []string {
	switch n.Kind {
	case Heading:
		style, children := bold, n.Children
		if n.Level <= 2 {
			style += ";4"
		}
		if !t.Colour {
			children = append([]Node{{Kind: Text, Text: strings.Repeat("#", n.Level) + " "}}, children...)
		}
		return t.draw(wrap(t.spans(children, style), t.Width, false))
	case Quote:
		bar := t.paint(dim, "│") + " "
		return indent(t.narrower(2).blocks(n.Children, true), bar, bar)
	case List:
		return t.blocks(n.Children, n.Loose)
	case Item:
		width := uniseg.StringWidth(n.Marker) + 1
		return indent(t.narrower(width).blocks(n.Children, spaced), n.Marker+" ", strings.Repeat(" ", width))
	case CodeBlock: // neither wrapped nor framed at the sides, so that it can be copied
		return append(append([]string{t.rule(n.Language)}, t.tokens(n.Children)...), t.rule(""))
	case Rule:
		return []string{t.rule("")}
	case Table:
		return t.table(n.Children)
	case Verbatim:
		return strings.Split(n.Text, "\n")
	}
	return t.draw(wrap(t.spans(n.Children, ""), t.Width, false))
}

func (t Terminal) rule(label string) string {
	if label != "" {
		label = "── " + label + " "
	}
	return t.paint(dim, label+strings.Repeat("─", max(0, min(t.Width, 40)-uniseg.StringWidth(label))))
}

func (t Terminal) tokens(tokens []Node) []string {
	var b strings.Builder
	for _, token := range tokens {
		for i, part := range strings.Split(token.Text, "\n") {
			if i > 0 {
				b.WriteByte('\n')
			}
			b.WriteString(t.paint(styleOf(token.Kind), part))
		}
	}
	return strings.Split(b.String(), "\n")
}

func indent(lines []string, first, others string) []string {
	if len(lines) == 0 {
		lines = []string{""}
	}
	for i, prefix := 0, first; i < len(lines); i, prefix = i+1, others {
		if lines[i] == "" {
			prefix = strings.TrimRight(prefix, " ")
		}
		lines[i] = prefix + lines[i]
	}
	return lines
}

// spans flattens the nodes within a block. Without colour, code and struck
// text keep their marks, since they would mean something else without them.
func (t Terminal) spans(nodes []Node, outer string) (spans []span) {
	for _, n := range nodes {
		style, mark := strings.Trim(outer+";"+styleOf(n.Kind), ";"), ""
		if !t.Colour && n.Kind == Code {
			mark = "`"
		} else if !t.Colour && n.Kind == Struck {
			mark = "~~"
		}
		spans = append(spans, span{style, mark + strings.ReplaceAll(n.Text, "\t", " ")})
		spans = append(append(spans, t.spans(n.Children, style)...), span{style, mark})
	}
	return spans
}

func (t Terminal) draw(lines []line) []string {
	drawn := make([]string, len(lines))
	for i, l := range lines {
		var b, run strings.Builder // a run of spans in one style is painted once
		for j, s := range l.spans {
			if run.WriteString(s.text); j+1 == len(l.spans) || l.spans[j+1].style != s.style {
				b.WriteString(t.paint(s.style, run.String()))
				run.Reset()
			}
		}
		drawn[i] = b.String()
	}
	return drawn
}
