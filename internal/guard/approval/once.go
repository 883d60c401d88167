package approval

import (
	"context"
	"crypto/sha256"
	"fmt"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/pkg/audit"
)

// A request may be answered both by iris and by its host, and after a crash iris reads
// of the host's answer again. This file gives each answer one record.

const (
	maxMarks = 4096
	// maxOwnEntries is how many of a team's decisions get an entry of their own in an
	// hour. A real Claude stays below it, and a host that floods the log is only counted.
	maxOwnEntries = 5000
)

// mark says whether an answer is on record. The log alone can't, while the entry is
// being written or has been folded into a count.
type mark struct {
	mu       sync.Mutex // held while it is being recorded
	recorded bool
}

// ledger has the marks of the latest answers, and the teams' use of maxOwnEntries.
type ledger struct {
	mu      sync.Mutex
	marks   map[string]*mark
	order   []string
	hour    time.Time
	entries map[string]int // by team, since hour
}

func (l *ledger) markOf(requestID string) *mark {
	l.mu.Lock()
	defer l.mu.Unlock()
	if m := l.marks[requestID]; m != nil {
		return m
	}
	if len(l.order) == maxMarks {
		delete(l.marks, l.order[0])
		l.order = l.order[1:]
	}
	l.marks[requestID] = &mark{}
	l.order = append(l.order, requestID)
	return l.marks[requestID]
}

// takeEntry reports whether a team's next decision may have an entry of its own.
func (l *ledger) takeEntry(team string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.hour) > time.Hour {
		l.hour = time.Now()
		clear(l.entries)
	}
	l.entries[team]++
	return l.entries[team] <= maxOwnEntries
}

// once calls write, unless that answer to the request with that key has been written.
func (q *Queue) once(key string, e audit.Entry, write func(audit.Entry) error) error {
	if key == "" {
		return write(e)
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q", e.SourceTeam, key, e.Result))
	e.RequestID = fmt.Sprintf("req-%x", sum[:12])
	m := q.ledger.markOf(e.RequestID)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.recorded {
		return nil
	}
	err := write(e)
	m.recorded = err == nil
	return err
}

// RecordHostDecision audits a request that its host has decided. That can't be undone,
// so if the log takes no writes the entry waits until it does.
func (q *Queue) RecordHostDecision(ctx context.Context, r consent.Request, verdict error) {
	// The log reports its own failures.
	_ = q.once(r.Key, decisionEntry(r, verdict), func(e audit.Entry) error {
		if !q.ledger.takeEntry(r.Team) {
			_, err := q.log.Fold(ctx, e)
			return err
		}
		if q.log.Has(ctx, e) {
			return nil
		}
		return q.log.AppendOrDefer(ctx, e)
	})
}

// RecordUnheard audits a gap in the record: a time in which a team's host may have
// allowed requests that iris will never read of.
func (q *Queue) RecordUnheard(ctx context.Context, team, caller string, since time.Time) {
	e := entryOf(consent.Request{
		Team: team, Caller: caller, Tool: "*",
		Reason: "its Claude was given up unheard, so anything that its host allowed after " + since.UTC().Format(audit.TimeLayout) + " is not on record",
	})
	e.Result = audit.Interrupted
	e.Authorized = true
	_ = q.log.AppendOrDefer(ctx, e) // the log reports its own failures
}

// CanRecord reports whether the audit log takes writes.
func (q *Queue) CanRecord() bool { return q.log.Err() == nil }
