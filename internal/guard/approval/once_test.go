package approval

import (
	"fmt"
	"sync"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/pkg/audit"
)

func (q *testQueue) entries() (n int) {
	for _, err := range q.audit.Reader().Query(q.t.Context(), audit.Filter{}) {
		testbed.Must(q.t, err)
		n++
	}
	return n
}

func TestAnAnswerIsRecordedOnce(t *testing.T) {
	q := newTestQueue(t)
	r := bashFor("operator", "alpha")
	r.Key = "raced"
	var racers sync.WaitGroup
	racers.Go(func() { q.RecordHostDecision(t.Context(), r, nil) })
	testbed.Must(t, q.RecordDecision(t.Context(), r, nil))
	racers.Wait()
	if got := q.entries(); got != 1 {
		t.Fatalf("iris and the host agreed, and there are %d entries", got)
	}

	// More than the log would fold, read twice, with a crash in between.
	const decisions = 40
	for _, run := range []*Queue{q.Queue, NewQueue(q.audit, q, q.payer)} {
		for i := range decisions {
			r.Key = fmt.Sprint(i)
			run.RecordHostDecision(t.Context(), r, nil)
		}
	}
	if got := q.entries(); got != 1+decisions {
		t.Errorf("there are %d entries, want %d", got, 1+decisions)
	}
}

func TestSecurityAHostCannotFloodTheLog(t *testing.T) {
	q := newTestQueue(t)
	for range maxOwnEntries {
		q.ledger.takeEntry("alpha")
	}
	r := bashFor("operator", "alpha")
	for i := range 2 * maxMarks {
		r.Key = fmt.Sprint(i)
		q.RecordHostDecision(t.Context(), r, nil)
	}
	if entries, marks := q.entries(), len(q.ledger.marks); entries > 30 || marks > maxMarks {
		t.Errorf("there are %d entries and %d marks", entries, marks)
	}
}

func TestEveryCallThatIsAllowedIsOnRecordAtOnce(t *testing.T) {
	q := newTestQueue(t)
	const calls = 30
	for range calls {
		testbed.Must(t, q.RecordDecision(t.Context(), bashFor("operator", "alpha"), nil))
	}
	if got := q.entries(); got != calls {
		t.Errorf("there are %d entries, want %d", got, calls)
	}
}
