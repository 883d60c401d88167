package main

import (
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/terminal"
)

// maxStdinBytes is above any request limit that the daemon would apply.
const maxStdinBytes = 256 << 20

// messageOf makes a message of one argument, or of two if one of them is "-",
// which stands for the text on stdin. A blank line goes between the two.
func messageOf(args []string) (string, error) {
	if len(args) == 2 && (args[0] == "-") == (args[1] == "-") {
		return "", usagef("unexpected argument %q; put the message in quotes", args[1])
	}
	var parts []string
	for _, part := range args {
		empty := "the message is empty"
		if part == "-" {
			var err error
			if part, err = readStdin(); err != nil {
				return "", err
			}
			empty += ": there is nothing on stdin"
		}
		if strings.TrimSpace(part) == "" {
			return "", usagef("%s", empty)
		}
		parts = append(parts, part)
	}
	text := strings.Join(parts, "\n\n")
	if !utf8.ValidString(text) {
		return "", problem.New(problem.Invalid, "the message is not UTF-8 text").WithHint("convert it first, for example with iconv -t UTF-8")
	}
	return text, nil
}

func readStdin() (string, error) {
	data, err := io.ReadAll(io.LimitReader(os.Stdin, maxStdinBytes+1))
	if err != nil || len(data) > maxStdinBytes {
		return "", problem.New(problem.Invalid, "cannot read the whole message from stdin")
	}
	text, _, err := transform.String(unicode.BOMOverride(transform.Nop), string(data))
	return text, err
}

// warnOfUnreadInput reports whether it warned. It takes nothing from stdin,
// which may belong to a shell loop around this command.
func warnOfUnreadInput() bool {
	info, err := os.Stdin.Stat()
	waiting := false
	switch {
	case err != nil:
	case info.Mode().IsRegular():
		at, err := os.Stdin.Seek(0, io.SeekCurrent)
		waiting = err == nil && at < info.Size()
	case info.Mode()&(os.ModeNamedPipe|os.ModeSocket) != 0:
		waiting = pipeHasData(os.Stdin)
	}
	if waiting {
		terminal.Note("warning: the input on stdin was not sent; to send it too, add - after the message")
	}
	return waiting
}
