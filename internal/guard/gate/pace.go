package gate

import (
	"context"
	"sync"
	"time"
)

// A team with a high rate limit could keep the whole daemon busy. That is allowed
// while it is the only caller. For contendedFor after another team has called, its
// overlapping requests are spaced out.
const (
	contendedFor   = time.Second
	requestSpacing = 2 * time.Millisecond
)

type pacer struct {
	mu        sync.Mutex
	teams     map[string]*teamPace // of those with a request open
	latest    string               // the team that called last
	contended time.Time            // when that last changed
}

type teamPace struct {
	open int
	next time.Time
}

// take waits until the team's request may go on. done must follow when the request has ended.
func (t *pacer) take(ctx context.Context, team string) (done func()) {
	now := time.Now()
	t.mu.Lock()
	if t.latest != team && t.latest != "" {
		t.contended = now
	}
	q := t.teams[team]
	if t.latest = team; q == nil {
		q = &teamPace{}
		t.teams[team] = q
	}
	var wait time.Duration
	if q.open++; q.open > 1 && now.Sub(t.contended) < contendedFor {
		wait = max(0, q.next.Sub(now))
		q.next = now.Add(wait + requestSpacing)
	}
	t.mu.Unlock()
	if wait > 0 {
		pause(ctx, wait)
	}
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if q.open--; q.open == 0 {
			delete(t.teams, team)
		}
	}
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
