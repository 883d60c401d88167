package approval

import (
	"encoding/json"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/consent"
)

// ErrNoAnswer is what Claude is told of a question that no person answers.
var ErrNoAnswer error = problem.New(problem.Forbidden, "nobody can answer a question here; ask it in your reply instead")

var errNotWaiting = problem.New(problem.NotFound, "no approval with that id is waiting; it may have been answered or timed out").
	WithHint("run \"iris approvals list\"")

// answer is how a request ended.
type answer struct {
	denial error           // nil allows
	reason string          // the person's own words for a denial
	input  json.RawMessage // replaces the request's, if set
}

// Find returns a pending request.
func (q *Queue) Find(id string) (consent.Request, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if w := q.pending[id]; w != nil {
		return w.Request, nil
	}
	return consent.Request{}, errNotWaiting
}

// end passes a pending request to decide, and delivers the resulting answer to the
// asker. If decide fails, the request goes on waiting.
func (q *Queue) end(id string, decide func(consent.Request) (answer, error)) (consent.Request, error) {
	r, err := q.Find(id)
	if err != nil {
		return r, err
	}
	a, err := decide(r)
	if err != nil {
		return r, err
	}
	w := q.take(id)
	if w == nil {
		return consent.Request{}, errNotWaiting
	}
	w.answer <- a
	return r, nil
}

// Answer allows a pending request once, or denies it with no reason.
func (q *Queue) Answer(id string, allow bool) (consent.Request, error) {
	if !allow {
		return q.Deny(id, "")
	}
	return q.end(id, func(r consent.Request) (answer, error) {
		if r.View.Kind == consent.KindQuestion {
			return answer{}, problem.New(problem.Invalid, "that is a question, which needs an answer in words").
				WithHint("run \"iris approvals answer %s TEXT\"", id)
		}
		return answer{}, nil
	})
}

// Deny refuses a pending request. Claude is told the reason, if there is one.
func (q *Queue) Deny(id, reason string) (consent.Request, error) {
	return q.end(id, func(consent.Request) (answer, error) {
		return answer{denial: denial("denied by the operator"), reason: strings.TrimSpace(reason)}, nil
	})
}

// Reply answers a pending request's questions, in their order. Unless literal is set,
// a text may give options by number.
func (q *Queue) Reply(id string, texts []string, literal bool) (consent.Request, error) {
	return q.end(id, func(r consent.Request) (answer, error) {
		questions := r.View.Questions
		switch {
		case r.View.Kind != consent.KindQuestion:
			return answer{}, problem.New(problem.Invalid, "that request is no question").WithHint("run \"iris approvals allow %s\", or deny it", id)
		case len(texts) != len(questions):
			return answer{}, problem.New(problem.Invalid, "questions asked: %d; answers given: %d", len(questions), len(texts)).
				WithHint("give one answer to each, in quotes if it has several words")
		}
		answers := map[string]string{}
		for i, q := range questions {
			if literal {
				q.Options = nil
			}
			var err error
			if answers[q.Question], err = q.Resolve(texts[i]); err != nil {
				return answer{}, err
			}
		}
		var input map[string]json.RawMessage
		_ = json.Unmarshal(r.Input, &input) // ViewOf found it to be an object
		input["answers"], _ = json.Marshal(answers)
		answered, err := json.Marshal(input)
		return answer{input: answered}, err
	})
}

// Attend notes that a person is at a prompt that shows a team's requests, until leave is called.
func (q *Queue) Attend(team string) (leave func()) {
	count := func(delta int) {
		q.mu.Lock()
		defer q.mu.Unlock()
		if q.present[team] += delta; q.present[team] == 0 {
			delete(q.present, team)
		}
	}
	count(+1)
	return func() { count(-1) }
}

// Attended reports whether a person is at a prompt that shows a team's requests.
func (q *Queue) Attended(team string) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.present[team] > 0
}
