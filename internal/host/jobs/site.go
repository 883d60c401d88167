package jobs

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"strings"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/script"
)

const (
	maxLine  = 16 << 10
	maxNotes = 20
	// maxDetail bounds each text from a host that becomes part of a message.
	maxDetail = 300
)

// Site is a team's host, where its jobs' worktrees are. Nothing that it prints is trusted.
type Site struct {
	Name string // the team's
	Team config.Team
	// Converse is host.Hosts.Converse.
	Converse func(ctx context.Context, name string, write func(script.Account) string, use func(stdin io.Writer, stdout io.Reader) error) error
}

// listener takes in what one of the scripts prints.
type listener struct {
	token string
	// said gets each line that the script has for iris.
	said func(word, value string) error
	// show, if set, gets all other output, in whole lines, as it comes.
	show func(text string)

	output plain.Tail
	notes  []string
}

// listen returns nil once the script has said that it has finished. It does not wait for
// the output's end, which a server that jobSetup started may hold off for ever.
func (l *listener) listen(stdout io.Reader) error {
	lines := bufio.NewReaderSize(stdout, maxLine)
	var unshown strings.Builder
	flush := func() {
		if unshown.Len() > 0 && l.show != nil {
			l.show(unshown.String())
		}
		unshown.Reset()
	}
	for {
		if waiting, _ := lines.Peek(lines.Buffered()); !bytes.Contains(waiting, []byte("\n")) {
			flush()
		}
		raw, err := lines.ReadSlice('\n')
		line := strings.TrimSuffix(string(raw), "\n")
		if said, isForIris := strings.CutPrefix(line, l.token+" "); isForIris && err == nil {
			flush()
			word, value, _ := strings.Cut(said, " ")
			if word == "finished" {
				return nil
			}
			if err := l.hear(word, value); err != nil {
				return err
			}
		} else if line != "" {
			_, _ = io.WriteString(&l.output, line+"\n")
			unshown.WriteString(line + "\n")
		}
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			flush()
			return l.failure()
		}
	}
}

func (l *listener) hear(word, value string) error {
	switch word {
	case "failed":
		return l.failure()
	case "note":
		if note := describe(notes, value); note != "" && len(l.notes) < maxNotes {
			l.notes = append(l.notes, note)
		}
		return nil
	}
	return l.said(word, value)
}

// lastLines returns the end of the output, safe for a terminal. Each line after the first
// is indented, so that none passes for iris's own.
func (l *listener) lastLines() string {
	lines := strings.Split(strings.TrimSpace(l.output.String()), "\n")
	return plain.Text(strings.Join(lines[max(0, len(lines)-5):], "\n  "))
}

func (l *listener) failure() error {
	if machine, elsewhere := strings.CutPrefix(l.lastLines(), script.Elsewhere+" "); elsewhere {
		return problem.Private(problem.Failed, "the login has led to %.80s, which is not the machine that it was begun on", machine)
	}
	return problem.Private(problem.Failed, "it failed on the host: %s", cmp.Or(l.lastLines(), "its shell gave no reason"))
}

// assign returns a line of a script that sets a variable.
func assign(name, value string) string { return name + "=" + script.Quote(value) + "\n" }

var errGarbled = problem.New(problem.Failed, "the host did not answer as git does")

// IsObjectID reports whether s is the whole id of a git object.
func IsObjectID(s string) bool {
	return (len(s) == 40 || len(s) == 64) && strings.Trim(s, "0123456789abcdef") == ""
}
