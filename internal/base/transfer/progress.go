// Package transfer has what both ends of a file's journey need: its progress, its
// size in words, and the refusals for what is over a limit.
package transfer

import (
	"io"
	"sync"
	"sync/atomic"
	"time"
)

const reportEvery = 250 * time.Millisecond

// Progress says how much of a file has gone to a team's host, or has come from it.
type Progress struct {
	Name string `json:"name"`
	Done int64  `json:"done"`
	Size int64  `json:"size"`
	// Incoming is set for a file that is read from the host.
	Incoming bool `json:"incoming,omitempty"`
}

// Meter returns a reader whose progress is reported a few times a second, from
// another goroutine, until stop returns. A quick transfer reports nothing.
func Meter(r io.Reader, p Progress, report func(Progress)) (metered io.Reader, stop func()) {
	c, stopped := &counter{r: r}, make(chan struct{})
	tell := func() {
		p.Done = c.done.Load()
		p.Size = max(p.Size, p.Done)
		report(p)
	}
	var wg sync.WaitGroup
	wg.Go(func() {
		for told := false; ; told = true {
			select {
			case <-time.After(reportEvery):
				tell()
			case <-stopped:
				if told {
					tell()
				}
				return
			}
		}
	})
	return c, func() { close(stopped); wg.Wait() }
}

type counter struct {
	r    io.Reader
	done atomic.Int64
}

func (c *counter) Read(p []byte) (int, error) {
	n, err := c.r.Read(p)
	c.done.Add(int64(n))
	return n, err
}
