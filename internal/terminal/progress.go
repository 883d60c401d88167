package terminal

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/transfer"
	"github.com/iris-teams/iris/internal/observe/events"
)

// describeProgress puts the numbers first, where a narrow terminal keeps them.
func describeProgress(verb string, p transfer.Progress) string {
	return fmt.Sprintf("%3d%% of %s  %s %s", 100*p.Done/max(p.Size, 1), transfer.Size(p.Size), verb, p.Name)
}

// transferOf reads a Transfer event.
func transferOf(e events.Event) (verb string, p transfer.Progress) {
	if _ = json.Unmarshal(e.Data, &p); p.Incoming {
		return "sending", p
	}
	return "receiving", p
}

// progressBar is one line of a terminal's stderr, which is written over.
type progressBar struct{ drawn bool }

func (b *progressBar) showing(verb string) func(transfer.Progress) {
	return func(p transfer.Progress) {
		if !IsTerminal(os.Stderr) || os.Getenv("TERM") == "dumb" {
			return
		}
		b.drawn = true
		// With wrapping off, a long name can't make a second line.
		fmt.Fprint(os.Stderr, "\r\x1b[?7l", plain.Line(describeProgress(verb, p)), "\x1b[K\x1b[?7h")
	}
}

func (b *progressBar) clear() {
	if b.drawn {
		b.drawn = false
		fmt.Fprint(os.Stderr, "\r\x1b[K")
	}
}
