package terminal

import (
	"fmt"
	"os"
	"time"

	"github.com/iris-teams/iris/internal/base/transfer"
)

const tallyEvery = 500 * time.Millisecond

// Tally shows the bytes of a transfer whose size is not known, on one line of a terminal's
// stderr. A quick transfer shows nothing. It is for one goroutine at a time.
type Tally struct {
	bar   progressBar
	total int64
	shown time.Time
}

// NewTally begins to count.
func NewTally() *Tally { return &Tally{shown: time.Now()} }

// Add counts more bytes.
func (t *Tally) Add(n int) {
	t.total += int64(n)
	if time.Since(t.shown) < tallyEvery {
		return
	}
	t.shown = time.Now()
	if IsTerminal(os.Stderr) && os.Getenv("TERM") != "dumb" {
		t.bar.drawn = true
		fmt.Fprint(os.Stderr, "\r", transfer.Size(t.total), " so far\x1b[K")
	}
}

// Clear takes the line away.
func (t *Tally) Clear() { t.bar.clear() }
