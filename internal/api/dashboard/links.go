package dashboard

import (
	"context"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/browser"
)

const (
	linkLifetime = 2 * time.Minute
	maxLinks     = 32
)

// Links are the single-use sign-in addresses that have been issued and not yet used.
// When one ends, so does the page through which the command line sent a browser to it.
type Links struct {
	secrets secretTable[context.CancelFunc] // each function ends its link

	open   context.Context // ends with Close
	cancel context.CancelFunc

	mu      sync.Mutex // keeps Issue from adding to tidying while Close waits for it
	tidying sync.WaitGroup
}

// NewLinks returns an empty set of Links.
func NewLinks() *Links {
	l := &Links{secrets: secretTable[context.CancelFunc]{limit: maxLinks, dropped: func(end context.CancelFunc) { end() }}}
	l.open, l.cancel = context.WithCancel(context.Background())
	return l
}

// Issue returns a single-use sign-in address under base. Its secret is in the
// fragment, which no server, proxy or prefetch sees: only the page can spend it.
func (l *Links) Issue(base string) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	live, end := context.WithTimeout(l.open, linkLifetime)
	link := base + "/#link=" + l.secrets.put(end, linkLifetime)
	l.tidying.Go(func() {
		<-live.Done()
		browser.Forget(link)
	})
	return link
}

// spend reports whether secret is that of a link, which then works no more.
func (l *Links) spend(secret string) bool {
	end, ok := l.secrets.take(secret)
	if ok {
		end()
	}
	return ok
}

// Close deletes the pages of the links that are left.
func (l *Links) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cancel()
	l.tidying.Wait()
}
