package terminal

import (
	"fmt"
	"strings"

	"github.com/rivo/uniseg"

	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/pkg/access"
)

// gutter starts every line that a Claude wrote, so that none can pass for iris's own.
const gutter = "  │ "

// continued starts each further row of a line that is wider than the terminal.
const continued = "  ┊ "

// tab is shown in place of a tab character, so that it differs from spaces and keeps
// its width after the gutter.
const tab = "→   "

// DescribeRequest shows the whole input: a person can't approve what they can't see.
func DescribeRequest(t markdown.Terminal, r consent.Request) string {
	v, review := r.View, &review{Terminal: t}
	who := r.Asker()
	if !access.IsOperator(r.Caller) {
		who += ", working for " + r.Caller + ","
	}
	wish := " wants to use " + r.Tool
	switch v.Kind {
	case consent.KindPlan:
		wish = " has a plan for you to approve"
	case consent.KindQuestion:
		wish = " has a question"
	}
	review.add(review.exact(bold.and(yellow), who+wish) + paint(t, faint, " (expires "+Relative(r.ExpiresAt)+")"))
	if !strings.HasPrefix(r.Reason, "grantPermission") {
		review.add(paint(t, faint, plain.Line("  You are asked because "+r.Reason+".")))
	}
	review.body(v)
	// The warnings are below the text, where a long one can't push them off the screen.
	if v.RealPath != "" {
		review.add(review.exact(red, "  Through a link, this lands in "+v.RealPath))
	} else if v.LinksUnchecked {
		review.add(paint(t, red, "  iris could not check whether a link leads elsewhere."))
	}
	if v.Loss != "" {
		review.add(paint(t, red, plain.Line("  "+v.Loss)))
	}
	if r.Note != "" {
		review.field("it says", r.Note)
	}
	if review.hidden {
		review.add(paint(t, red, "  This request holds characters that would not show. Each is written as its code."))
	}
	if r.Always != nil {
		review.add(paint(t, faint, "  Always allows, in this conversation: ") + review.exact(unstyled, r.Always.Summary))
	}
	return strings.Join(review.lines, "\n")
}

// HowToAnswer gives the commands that answer a request.
func HowToAnswer(r consent.Request) string {
	first := "iris approvals allow " + r.ID
	if r.View.Kind == consent.KindQuestion {
		first = "iris approvals answer " + r.ID + strings.Repeat(" TEXT", len(r.View.Questions))
	} else if r.Always != nil {
		first += " [--always]"
	}
	return fmt.Sprintf(`answer with "%s" or "iris approvals deny %s [--reason TEXT]"`, first, r.ID)
}

// review collects the lines that show a request.
type review struct {
	markdown.Terminal
	lines  []string
	hidden bool // some character had to be written as its code
}

// add breaks a long line itself. The rows that a terminal would make have no gutter,
// and would not be counted in the request's length.
func (r *review) add(line string) {
	var row strings.Builder
	used, colour := 0, ""
	for state := -1; line != ""; {
		if strings.HasPrefix(line, "\x1b[") { // one of paint's, since exact lets no other through
			end := strings.IndexByte(line, 'm') + 1
			colour, line, state = line[:end], line[end:], -1
			row.WriteString(colour)
			continue
		}
		var character string
		var width int
		character, line, width, state = uniseg.FirstGraphemeClusterInString(line, state)
		if used += width; used > r.Width && r.Width > 2*len(continued) {
			if colour != "" {
				row.WriteString("\x1b[0m")
			}
			r.lines = append(r.lines, row.String())
			row.Reset()
			row.WriteString(paint(r.Terminal, faint, continued) + colour)
			used = uniseg.StringWidth(continued) + width
		}
		row.WriteString(character)
	}
	r.lines = append(r.lines, row.String())
}

func (r *review) quote(line string) { r.add(paint(r.Terminal, faint, gutter) + line) }

func (r *review) body(v consent.View) {
	if v.Path != "" {
		r.quote(r.exact(bold, v.Path))
	}
	switch v.Kind {
	case consent.KindEdit:
		r.diff(v.Text)
	case consent.KindWrite:
		if v.Diff != "" {
			r.diff(v.Diff)
			break
		}
		for line := range strings.Lines(v.Text) {
			r.change("+", strings.TrimSuffix(line, "\n"))
		}
		if v.Text == "" {
			r.quote(paint(r.Terminal, faint, "(an empty file)"))
		}
	case consent.KindCommand:
		prompt := "$ "
		for line := range strings.SplitSeq(v.Text, "\n") {
			r.quote(paint(r.Terminal, faint, prompt) + r.exact(bold, line))
			prompt = "  "
		}
	case consent.KindPlan:
		r.plan(v.Text)
	case consent.KindQuestion:
		for _, q := range v.Questions {
			r.question(q)
		}
	}
	for _, f := range v.Fields {
		r.field(f.Name, f.Value)
	}
}

func (r *review) diff(text string) {
	for line := range strings.SplitSeq(text, "\n") {
		r.change(line[:min(1, len(line))], line[min(1, len(line)):])
	}
}

// change shows one line of a diff. Trailing blanks on a changed line are
// highlighted.
func (r *review) change(mark, text string) {
	switch mark {
	case "@":
		r.quote(paint(r.Terminal, faint, "⋯"))
	case "+", "-":
		colour := map[string]style{"+": green, "-": red}[mark]
		trimmed := strings.TrimRight(text, " \t")
		r.quote(r.exact(colour, mark+" "+trimmed) + paint(r.Terminal, colour.and(inverse), strings.ReplaceAll(text[len(trimmed):], "\t", tab)))
	default:
		r.quote(r.exact(unstyled, "  "+text))
	}
}

func (r *review) plan(text string) {
	if strings.ContainsFunc(strings.ReplaceAll(text, "\ufe0f", ""), plain.Hidden) { // U+FE0F is part of many emoji
		r.text(unstyled, "", text)
		return
	}
	narrow := markdown.Terminal{Width: max(0, r.Width-len([]rune(gutter))), Colour: r.Colour}
	for line := range strings.SplitSeq(narrow.Render(text), "\n") {
		r.quote(line)
	}
}

func (r *review) question(q consent.Question) {
	r.text(bold, "", q.Question)
	for i, o := range q.Options {
		line := fmt.Sprintf("  %d. ", i+1) + r.exact(cyan, o.Label)
		if o.Description != "" {
			line += r.exact(faint, "  "+o.Description)
		}
		if r.quote(line); o.Preview != "" {
			r.text(faint, "       ", o.Preview)
		}
	}
}

func (r *review) field(name, value string) {
	label := r.exact(faint, name+":")
	if !strings.Contains(value, "\n") {
		r.quote(label + " " + r.exact(unstyled, value))
		return
	}
	r.quote(label)
	r.text(unstyled, "  ", value)
}

func (r *review) text(s style, margin, text string) {
	for line := range strings.SplitSeq(text, "\n") {
		r.quote(margin + r.exact(s, line))
	}
}

// exact styles one line, and writes each character that would not show as its code.
func (r *review) exact(s style, line string) string {
	var b strings.Builder
	line, start := strings.ToValidUTF8(line, "\ufffd"), 0
	for i, c := range line {
		if c == '\t' {
			b.WriteString(paint(r.Terminal, s, line[start:i]) + paint(r.Terminal, faint, tab))
			start = i + 1
		} else if c == '\n' || plain.Hidden(c) {
			b.WriteString(paint(r.Terminal, s, line[start:i]) + paint(r.Terminal, red.and(inverse), plain.Line(plain.Exact(string(c)))))
			r.hidden, start = true, i+len(string(c))
		}
	}
	return b.String() + paint(r.Terminal, s, line[start:])
}
