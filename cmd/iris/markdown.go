package main

import (
	"os"
	"strings"

	"github.com/iris-teams/iris/internal/base/markdown"
)

// rendered returns Claude's Markdown for stdout, with a margin before each line. On
// a terminal it is formatted. Otherwise it stays as source, with control characters
// made safe.
func rendered(text, margin string) string {
	if !isTerminal(os.Stdout) {
		return indent(text, margin)
	}
	t := markdown.TerminalOf(os.Stdout)
	t.Width -= len(margin)
	return margin + strings.ReplaceAll(t.Render(text), "\n", "\n"+margin)
}
