// Package waits is for work that is held up by something outside iris that is
// allowed to be slow: a person at a keychain prompt, a touch on a security key, a
// workspace that is starting.
//
// The code that waits calls Begin. That pauses every time limit that WithLimit has
// put on its context. It also adds the wait to the context's List, which the user is
// shown. Each wait must have a time limit of its own.
package waits

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/plain"
)

// Longest is the usual bound: time enough to find a key, or to log in with a browser.
const Longest = 3 * time.Minute

const (
	// listAfter is how long a wait lasts before it is listed. Most end at once.
	listAfter = time.Second
	maxText   = 600
)

// Notice is a wait as the user sees it. Text is one line, safe on a terminal.
type Notice struct{ Team, Text string }

// List lists the waits that are open. Its zero value is ready.
type List struct {
	// Changed, if set, is called after each change to the list.
	Changed func()

	mu    sync.Mutex // also guards the text and ended of its waits
	shown []*Wait
	// followers are called under mu after each change to shown.
	followers map[*func()]bool
}

type destination struct {
	list *List
	team string
}

type destinationKey struct{}

// Attend returns a context whose waits are listed on b, under team if that is not "".
func (b *List) Attend(ctx context.Context, team string) context.Context {
	return context.WithValue(ctx, destinationKey{}, destination{b, team})
}

// Follow is Attend for work that may be queued behind other work of the same team.
// Until stop is called, its limits are also paused while any wait of that team is
// listed.
func (b *List) Follow(ctx context.Context, team string) (_ context.Context, stop func()) {
	resume := func() {}
	follow := func() {
		previous := resume
		if resume = (func() {}); slices.ContainsFunc(b.shown, func(w *Wait) bool { return w.team == team }) {
			resume = pause(ctx)
		}
		previous()
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.followers == nil {
		b.followers = map[*func()]bool{}
	}
	b.followers[&follow] = true
	follow()
	return b.Attend(ctx, team), func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.followers, &follow)
		resume()
	}
}

// Attended reports whether ctx belongs to work that somebody has asked for.
// Other work must not put a prompt on the user's screen.
func Attended(ctx context.Context) bool { return ctx.Value(destinationKey{}) != nil }

// Notices returns the open waits, oldest first and without repeats.
func (b *List) Notices() (list []Notice) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, w := range b.shown {
		if n := (Notice{w.team, w.text}); !slices.Contains(list, n) {
			list = append(list, n)
		}
	}
	return list
}

// change runs f under the lock. f reports whether it changed the list.
func (b *List) change(f func() bool) {
	b.mu.Lock()
	changed := f()
	for follow := range b.followers {
		(*follow)()
	}
	b.mu.Unlock()
	if changed && b.Changed != nil {
		b.Changed()
	}
}

// Wait is one open wait. It is safe for concurrent use.
type Wait struct {
	destination
	resume  func()
	text    string
	listing *time.Timer // nil unless the list is about to change
	ended   bool
}

// Begin opens a wait. text says what is awaited, and what the user can do. End must follow.
func Begin(ctx context.Context, text string) *Wait {
	w := &Wait{resume: pause(ctx)}
	if w.destination, _ = ctx.Value(destinationKey{}).(destination); w.list == nil {
		w.list = &List{}
	}
	w.Say(text)
	return w
}

// Say replaces the wait's text. However often it is called, the list changes
// at most once a second.
func (w *Wait) Say(text string) {
	w.list.mu.Lock()
	defer w.list.mu.Unlock()
	w.text = plain.Line(plain.Cut(text, maxText, "..."))
	if w.listing == nil && !w.ended {
		w.listing = time.AfterFunc(listAfter, w.show)
	}
}

func (w *Wait) show() {
	b := w.list
	b.change(func() bool {
		if w.listing = nil; !w.ended && !slices.Contains(b.shown, w) {
			b.shown = append(b.shown, w)
		}
		return !w.ended
	})
}

// End closes the wait. It may be called again, and on nil.
func (w *Wait) End() {
	if w == nil {
		return
	}
	w.resume()
	b := w.list
	b.change(func() bool {
		if w.ended = true; w.listing != nil {
			w.listing.Stop()
		}
		before := len(b.shown)
		b.shown = slices.DeleteFunc(b.shown, func(other *Wait) bool { return other == w })
		return len(b.shown) < before
	})
}
