package approval

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/keystore"
)

// testQueue has a real audit log, and makes the first team of a chain pay for it.
type testQueue struct {
	*Queue
	t     *testing.T
	audit *audit.Log
	posts chan string // the ID of each request, once it is pending
}

func newTestQueue(t *testing.T) *testQueue {
	dir := t.TempDir()
	secrets, err := keystore.Open(t.Context(), dir, keystore.File, keystore.Options{})
	testbed.Must(t, err)
	log, err := audit.Open(t.Context(), filepath.Join(dir, "audit.db"), secrets)
	testbed.Must(t, err)
	t.Cleanup(func() { _ = log.Close() })
	q := &testQueue{t: t, audit: log, posts: make(chan string, 1000)}
	q.Queue = NewQueue(log, q, func(chain access.Chain) access.Chain { return chain[:1] })
	return q
}

func (q *testQueue) Publish(e events.Event, data any) {
	if e.Status == "pending" {
		q.posts <- data.(consent.Request).ID
	}
}

func bashFor(caller, team string) consent.Request {
	return consent.Request{Team: team, Caller: caller, Tool: "Bash", Input: []byte(`{"command":"true"}`)}
}

// ask returns once the request is pending, with its ID, or has been refused.
func (q *testQueue) ask(ctx context.Context, r consent.Request) (id string, answer chan error) {
	answer = make(chan error, 1)
	go func() { answer <- q.Ask(ctx, r, time.Hour) }()
	select {
	case id = <-q.posts:
	case err := <-answer:
		answer <- err
	}
	return id, answer
}

func (q *testQueue) wantDenied(err error, words string) {
	q.t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		q.t.Fatalf("got %v, want a denial with %q", err, words)
	}
}

func TestSecurityOnlyAPersonsYesAllows(t *testing.T) {
	q, r := newTestQueue(t), bashFor("operator", "alpha")
	first, allowed := q.ask(t.Context(), r)
	second, denied := q.ask(t.Context(), r)
	if list := q.Pending(); len(list) != 2 || list[0].CreatedAt > list[1].CreatedAt || list[0].ExpiresAt <= list[0].CreatedAt {
		t.Fatalf("pending: %+v", list)
	}
	_, err := q.Answer(second, false)
	testbed.Must(t, err)
	q.wantDenied(<-denied, "by the operator")
	_, err = q.Answer(first, true)
	testbed.Must(t, errors.Join(err, <-allowed))
	if _, err := q.Answer(first, true); problem.KindOf(err) != problem.NotFound {
		t.Fatalf("a second answer gives %v", err)
	}

	ctx, cancel := context.WithCancel(t.Context())
	_, withdrawn := q.ask(ctx, r)
	cancel()
	q.wantDenied(<-withdrawn, "withdrawn")
	q.wantDenied(q.Ask(t.Context(), r, time.Millisecond), "nobody gave it")
	r.Input = make([]byte, maxInputBytes+1)
	q.wantDenied(q.Ask(t.Context(), r, time.Hour), "too large")
	if list := q.Pending(); len(list) > 0 {
		t.Fatalf("still pending: %+v", list)
	}
}

// A person who is told that their answer counted must be right, and so must one
// who is told that it came too late.
func TestSecurityAnAnswerRacesAWithdrawal(t *testing.T) {
	q := newTestQueue(t)
	for i := range 40 {
		ctx, cancel := context.WithCancel(t.Context())
		id, answer := q.ask(ctx, bashFor("operator", fmt.Sprint("team-", i)))
		go cancel()
		_, late := q.Answer(id, true)
		if err := <-answer; (err == nil) != (late == nil) {
			t.Fatalf("the person got %v, and Claude %v", late, err)
		}
	}
}

func TestSecurityAGuestCannotUseUpTheOperatorsApprovals(t *testing.T) {
	q := newTestQueue(t)
	ctx, cancel := context.WithCancel(t.Context())
	var answers []chan error
	ask := func(caller, team string, wantPending bool) {
		t.Helper()
		id, answer := q.ask(ctx, bashFor(caller, team))
		if answers = append(answers, answer); (id != "") != wantPending {
			t.Fatalf("request %d, of %s for %s, has the ID %q", len(answers), team, caller, id)
		}
	}
	for range maxPendingPerChain {
		ask("inanna", "alpha", true)
	}
	ask("inanna", "beta", false)
	ask("enki", "alpha", true)
	for range maxAsksPerMinute {
		ask("inanna", "alpha", false)
	}
	ask("operator", "alpha", true)
	cancel()
	for _, answer := range answers {
		q.wantDenied(<-answer, "")
	}
	q.wantDenied(q.Ask(t.Context(), bashFor("inanna", "alpha"), time.Hour), "inanna has asked for too many")
}

func TestSecurityNothingIsAllowedUnrecorded(t *testing.T) {
	q, r := newTestQueue(t), bashFor("operator", "alpha")
	testbed.Must(t, q.RecordDecision(t.Context(), r, nil))
	testbed.Must(t, q.audit.Close())
	q.wantDenied(q.RecordDecision(t.Context(), r, nil), "audit log")
	q.wantDenied(q.RecordDecision(t.Context(), r, denial("refused by the config")), "by the config")
	q.wantDenied(q.Ask(t.Context(), r, time.Hour), "audit log")
	if list := q.Pending(); len(list) > 0 {
		t.Fatalf("still pending: %+v", list)
	}
}
