package terminal

import (
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/base/plain"
)

// Note prints one line of progress, or a warning.
func Note(format string, args ...any) {
	fmt.Fprintln(os.Stderr, "iris:", plain.Line(fmt.Sprintf(format, args...)))
}

// IsTerminal reports whether f is a terminal.
func IsTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// Relative says how far from now a time in Unix milliseconds is.
func Relative(ms int64) string {
	if ms == 0 {
		return "never"
	}
	d, format := time.Since(time.UnixMilli(ms)), "%s ago"
	if d < 0 {
		d, format = -d, "in %s"
	}
	amount := fmt.Sprintf("%.0fs", d.Seconds())
	switch {
	case d >= 48*time.Hour:
		amount = fmt.Sprintf("%.0fd", d.Hours()/24)
	case d >= 2*time.Hour:
		amount = fmt.Sprintf("%.0fh", d.Hours())
	case d >= 2*time.Minute:
		amount = fmt.Sprintf("%.0fm", d.Minutes())
	}
	return fmt.Sprintf(format, amount)
}

// Shorten keeps the start of a text, on one line.
func Shorten(text string, runes int) string {
	r := []rune(strings.Join(strings.Fields(text), " "))
	if len(r) > runes {
		return string(r[:runes-1]) + "…"
	}
	return string(r)
}

// Indent makes text safe to show, and puts a prefix before each line.
func Indent(text, prefix string) string {
	return prefix + strings.ReplaceAll(plain.Text(strings.TrimRight(text, "\n")), "\n", "\n"+prefix)
}

// Rendered returns Claude's Markdown for stdout, with a margin before each line. On
// a terminal it is formatted. Otherwise it stays as source, with control characters
// made safe.
func Rendered(text, margin string) string {
	if !IsTerminal(os.Stdout) {
		return Indent(text, margin)
	}
	t := markdown.TerminalOf(os.Stdout)
	t.Width -= len(margin)
	return margin + strings.ReplaceAll(t.Render(text), "\n", "\n"+margin)
}
