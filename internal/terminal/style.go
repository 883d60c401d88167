package terminal

import "github.com/iris-teams/iris/internal/base/markdown"

// style is a terminal's code for a colour or a weight.
type style string

const (
	unstyled style = ""
	bold     style = "1"
	faint    style = "2"
	inverse  style = "7"
	red      style = "31"
	green    style = "32"
	yellow   style = "33"
	cyan     style = "36"
)

func (s style) and(other style) style { return s + ";" + other }

// paint styles one line of text that is already safe to show.
func paint(t markdown.Terminal, s style, text string) string {
	if !t.Colour || s == unstyled || text == "" {
		return text
	}
	return "\x1b[" + string(s) + "m" + text + "\x1b[0m"
}
