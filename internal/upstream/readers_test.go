package upstream

import (
	"testing"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

func TestReaderIsToldUntilItListsAgain(t *testing.T) {
	t.Parallel()
	r, up := newRig(t, newMock(t, config.TransportHTTP).cfg), []string{"up"}
	list := func(name string, starting bool) {
		given := len(r.Tools())
		r.Listed(Reader{Name: name, Owner: "a", Behind: func() bool { return len(r.Tools()) > given }}, starting)
	}
	r.CatchUp(t.Context(), "has no door", up)
	equal(t, r.Status()[0].Connections, 0)

	// Both list before the upstream has been, and nothing but CatchUp starts it.
	list("listens", true)
	list("deaf", true)
	caughtUp := make(chan struct{})
	go func() { defer close(caughtUp); r.CatchUp(t.Context(), "listens", up) }()
	testbed.Eventually(t, "a repeated announcement", func() bool { return r.updates.Load() > 1 })
	list("listens", false)
	<-caughtUp

	r.CatchUp(t.Context(), "deaf", up)
	equal(t, r.readers.Contains("deaf"), false) // so it is not waited for again
}
