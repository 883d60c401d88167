package upstream

import (
	"net/http"
	"testing"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

func TestEarlyReaderIsToldUntilItListsAgain(t *testing.T) {
	t.Parallel()
	k, answer := newMock(t, config.TransportHTTP), make(chan struct{})
	k.front = func(http.ResponseWriter, *http.Request) bool { <-answer; return false }
	r, up := newRig(t, k.cfg), []string{"up"}
	r.Discover("a", up)
	for _, reader := range []string{"listens", "deaf"} {
		equal(t, len(r.List(t.Context(), reader, up, false)), 0)
	}
	close(answer)
	r.call("a", "echo", "")
	testbed.Eventually(t, "the first announcement", func() bool { return r.updates.Load() == 1 })

	caughtUp := make(chan struct{})
	go func() { defer close(caughtUp); r.CatchUp(t.Context(), "listens", up) }()
	testbed.Eventually(t, "another announcement", func() bool { return r.updates.Load() > 1 })
	equal(t, len(r.List(t.Context(), "listens", up, true)), len(r.Tools()))
	<-caughtUp

	r.CatchUp(t.Context(), "deaf", up)
	r.mu.Lock()
	defer r.mu.Unlock()
	equal(t, len(r.early), 0) // so neither is waited for again
}
