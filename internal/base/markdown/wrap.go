package markdown

import (
	"strings"

	"github.com/rivo/uniseg"
)

// span is text in one style.
type span struct{ style, text string }

// line is a row of spans, with the number of columns that they take.
type line struct {
	spans []span
	width int
}

func (l *line) add(other line) {
	l.spans, l.width = append(l.spans, other.spans...), l.width+other.width
}

// wrap breaks spans into lines, at line feeds and at spaces. A word that is
// longer than a line is cut only if cut is set, so that an address stays whole.
func wrap(spans []span, width int, cut bool) (lines []line) {
	var current, gap, word line
	endWord := func() {
		if len(word.spans) == 0 {
			return
		}
		if current.width > 0 && current.width+gap.width+word.width > width {
			lines, current, gap = append(lines, current), line{}, line{}
		}
		current.add(gap)
		current.add(word)
		gap, word = line{}, line{}
	}
	for _, s := range spans {
		for rest, state := s.text, -1; rest != ""; {
			character, columns := "", 0
			character, rest, columns, state = uniseg.FirstGraphemeClusterInString(rest, state)
			piece := line{[]span{{s.style, character}}, columns}
			switch {
			case strings.HasSuffix(character, "\n"):
				endWord()
				lines, current, gap = append(lines, current), line{}, line{}
			case character == " ":
				endWord()
				gap.add(piece)
			default:
				if columns > 1 || (cut && word.width+columns > width) { // Chinese and Japanese have no spaces to break at
					endWord()
				}
				word.add(piece)
			}
		}
	}
	endWord()
	return append(lines, current)
}
