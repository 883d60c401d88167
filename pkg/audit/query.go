package audit

import (
	"context"
	"iter"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
)

// Filter selects entries. Its zero value selects all, oldest first.
type Filter struct {
	Team, Target, Tool, Event string // exact; Team is the source team
	Result                    Result
	Since, Until              time.Time // from Since, and before Until
	BeforeID                  int64     // only lower ids, for paging
	Limit                     int       // only the newest Limit; 0 is all
	NewestFirst               bool
}

// Match reports whether e passes the filter, whatever its Limit. It applies a
// filter to what Settled returns.
func (f Filter) Match(e Entry) bool {
	is := func(want, got string) bool { return want == "" || want == got }
	since, until := f.period()
	at := e.Timestamp.UnixMilli()
	event := is(f.Event, e.Event) || (f.Event == EventAuthorizationFailure && e.denied())
	return is(f.Team, e.SourceTeam) && is(f.Target, e.TargetTeam) && is(f.Tool, e.Tool) && event &&
		is(string(f.Result), string(e.Result)) && since <= at && at <= until && (f.BeforeID <= 0 || e.ID < f.BeforeID)
}

// denied reports whether e is a call that rules or permissions refused.
// search.requireDenial says the same in SQL.
func (e Entry) denied() bool {
	return (e.Event == EventCall || e.Event == EventOperatorCall) && !e.Authorized && e.Result == Failure
}

// Query yields one entry for each request that matches f, in the order in which
// they were first recorded. It reads a page at a time, and holds nothing open
// while the caller works. An error ends the sequence.
func (r *Reader) Query(ctx context.Context, f Filter) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		if err := r.query(ctx, f, func(e Entry) bool { return yield(e, nil) }); err != nil {
			yield(Entry{}, err)
		}
	}
}

func (r *Reader) query(ctx context.Context, f Filter, yield func(Entry) bool) error {
	s, err := r.newSearch(ctx, f)
	if err != nil {
		return err
	}
	left := f.Limit
	if left > 0 && !f.NewestFirst {
		if err := s.keepNewest(ctx, left); err != nil {
			return err
		}
	}
	return s.walk(ctx, f.NewestFirst, func(p page) (bool, error) {
		entries, err := s.entries(ctx, p, f.NewestFirst, left)
		for _, e := range entries {
			if left--; !yield(e) || left == 0 {
				return false, nil
			}
		}
		return true, err
	})
}

// keepNewest narrows the search to its last n matches.
func (s *search) keepNewest(ctx context.Context, n int) error {
	return s.walk(ctx, true, func(p page) (bool, error) {
		where, args := s.where(p)
		var count, oldest int64
		err := s.reader.read(ctx, func(q querier) error {
			return q.QueryRowContext(ctx, `SELECT count(*), coalesce(min(id), 0) FROM (SELECT a.id FROM reverse_mcp_audit a`+
				joinOutcome+`WHERE a.intent_id = 0`+where+` ORDER BY a.id DESC LIMIT ?)`, append(args, n)...).Scan(&count, &oldest)
		})
		if n -= int(count); n == 0 {
			s.first = oldest
		}
		return n > 0, err
	})
}

// entries returns the matches in p; all of them unless limit is positive.
func (s *search) entries(ctx context.Context, p page, newestFirst bool, limit int) ([]Entry, error) {
	where, args := s.where(p)
	order := ` ORDER BY a.id`
	if newestFirst {
		order += ` DESC`
	}
	if limit <= 0 {
		limit = -1
	}
	var entries []Entry
	err := s.reader.read(ctx, func(q querier) error {
		return eachResult(ctx, q, selectEntries+where+order+` LIMIT ?`, append(args, limit), func(c []any) {
			e := decodeRow(c).Entry
			if e.Result == Running {
				e.Result = s.unfinished
			}
			entries = append(entries, e)
		})
	})
	return entries, err
}

// Bucket counts the team calls of one stretch of time.
type Bucket struct {
	Start  time.Time `json:"start"`
	Calls  int64     `json:"calls"`
	Denied int64     `json:"denied"` // those of Calls that were not authorized
}

const maxBuckets = 10000

// Activity counts team calls (EventCall) from since until now, in a bucket for
// each step, empty ones included.
func (r *Reader) Activity(ctx context.Context, since time.Time, step time.Duration) ([]Bucket, error) {
	since, step = since.Truncate(time.Millisecond).UTC(), step.Truncate(time.Millisecond)
	span := max(time.Since(since), 0)
	if step <= 0 || span/step >= maxBuckets {
		return nil, problem.New(problem.Invalid, "the step must be positive, and divide the period into at most %d parts", maxBuckets)
	}
	buckets := make([]Bucket, span/step+1)
	for i := range buckets {
		buckets[i].Start = since.Add(time.Duration(i) * step)
	}
	s, err := r.newSearch(ctx, Filter{Event: EventCall, Since: since, Until: buckets[len(buckets)-1].Start.Add(step)})
	if err != nil {
		return nil, err
	}
	err = s.walk(ctx, false, func(p page) (bool, error) {
		where, args := s.where(p)
		return true, r.read(ctx, func(q querier) error {
			return eachResult(ctx, q, `SELECT (a.timestamp - ?) / ?, sum(a.count), sum(a.count * (a.authorized = 0))
				FROM reverse_mcp_audit a WHERE a.intent_id = 0`+where+` GROUP BY 1`,
				append([]any{since.UnixMilli(), step.Milliseconds()}, args...), func(c []any) {
					var bad bool // Verify reports such rows
					b := &buckets[column[int64](c[0], &bad)]
					b.Calls += column[int64](c[1], &bad)
					b.Denied += column[int64](c[2], &bad)
				})
		})
	})
	return buckets, err
}
