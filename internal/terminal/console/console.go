// Package console is a prompt that stays at the foot of a terminal while output
// scrolls past above it.
//
// The screen has two parts. What is printed goes to the terminal's ordinary
// scrollback. Below it, a Frame is erased and drawn again on every change.
// x/term's line editor is not used, because it holds one line of 4,096 narrow
// characters at most and cannot tell Ctrl-C from Ctrl-D.
package console

import (
	"fmt"
	"os"
	"strings"

	"github.com/rivo/uniseg"
	"golang.org/x/term"
)

const (
	pasteOn, pasteOff = "\x1b[?2004h", "\x1b[?2004l"
	wrapOn, wrapOff   = "\x1b[?7h", "\x1b[?7l"
	eraseDown         = "\r\x1b[J"
)

// Console is a terminal in raw mode. Its methods are for one goroutine.
type Console struct {
	// Keys carries what is typed, and is closed when the terminal goes away.
	Keys <-chan Key

	in, out *os.File
	saved   *term.State
	printed strings.Builder // not yet on the screen
	above   []int           // the widths of the frame's rows above the cursor
}

// Frame is the part of the screen that changes in place.
type Frame struct {
	Rows   []string // shown above the prompt; the first ones are dropped if room is short
	Prompt string
	Editor *Editor
}

// Open puts a terminal into raw mode. Close must follow.
func Open(in, out *os.File) (*Console, error) {
	saved, err := term.MakeRaw(int(in.Fd()))
	if err != nil {
		return nil, err
	}
	EnableEscapes(out)
	keys := make(chan Key, 64)
	go readKeys(in, keys) // a read of a terminal can't be interrupted, so this ends with the program
	_, _ = out.WriteString(pasteOn)
	return &Console{Keys: keys, in: in, out: out, saved: saved}, nil
}

// Close shows what was printed, erases the frame and restores the terminal.
func (c *Console) Close() {
	width, _ := c.Size()
	_, _ = c.out.WriteString(c.replaceFrame(width) + pasteOff)
	_ = term.Restore(int(c.in.Fd()), c.saved)
}

// Size returns the terminal's columns and rows as they are now.
func (c *Console) Size() (width, height int) {
	width, height, err := term.GetSize(int(c.out.Fd()))
	if err != nil || width < 1 || height < 1 {
		return 80, 24
	}
	return width, height
}

// Print adds lines to the scrollback at the next Draw. They must be safe to show.
func (c *Console) Print(text string) {
	c.printed.WriteString(strings.ReplaceAll(text, "\n", "\r\n") + "\r\n")
}

// Clear wipes the screen at the next Draw.
func (c *Console) Clear() {
	c.printed.WriteString("\x1b[H\x1b[2J")
}

// Draw shows what was printed, and then a frame in place of the last one.
func (c *Console) Draw(f Frame) {
	width, height := c.Size()
	input, row, column := f.Editor.layout(f.Prompt, width, max(1, min(10, height/2)))
	// A frame as tall as the screen would scroll, and then could not be erased.
	rows := f.Rows[max(0, len(f.Rows)-max(0, height-1-len(input))):]
	out := c.replaceFrame(width)
	row += len(rows)
	rows = append(rows[:len(rows):len(rows)], input...)
	for _, text := range rows[:row] {
		c.above = append(c.above, min(widthOf(text), width))
	}
	out += wrapOff + strings.Join(rows, "\r\n") + wrapOn + move(len(rows)-1-row, 'A') + "\r" + move(column, 'C')
	_, _ = c.out.WriteString(out)
}

// replaceFrame returns the output that erases the frame and shows what was printed.
func (c *Console) replaceFrame(width int) string {
	up := 0
	for _, w := range c.above { // if the window was narrowed, long rows have wrapped
		up += max(1, (w+width-1)/width)
	}
	out := move(up, 'A') + eraseDown + c.printed.String()
	c.above = c.above[:0]
	c.printed.Reset()
	return out
}

func move(n int, direction rune) string {
	if n == 0 {
		return ""
	}
	return fmt.Sprintf("\x1b[%d%c", n, direction)
}

// widthOf counts the columns of a text whose only escape sequences are colours.
func widthOf(text string) (width int) {
	for text != "" {
		var visible string
		visible, text, _ = strings.Cut(text, "\x1b[")
		width += uniseg.StringWidth(visible)
		_, text, _ = strings.Cut(text, "m")
	}
	return width
}
