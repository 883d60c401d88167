package approval

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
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
func (q *Queue) Find(id string) (Request, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if w := q.pending[id]; w != nil {
		return w.Request, nil
	}
	return Request{}, errNotWaiting
}

// end passes a pending request to decide, and delivers the resulting answer to the
// asker. If decide fails, the request goes on waiting.
func (q *Queue) end(id string, decide func(Request) (answer, error)) (Request, error) {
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
		return Request{}, errNotWaiting
	}
	w.answer <- a
	return r, nil
}

// Answer allows a pending request once, or denies it with no reason.
func (q *Queue) Answer(id string, allow bool) (Request, error) {
	if !allow {
		return q.Deny(id, "")
	}
	return q.end(id, func(r Request) (answer, error) {
		if r.View.Kind == KindQuestion {
			return answer{}, problem.New(problem.Invalid, "that is a question, which needs an answer in words").
				WithHint("run \"iris approvals answer %s TEXT\"", id)
		}
		return answer{}, nil
	})
}

// Deny refuses a pending request. Claude is told the reason, if there is one.
func (q *Queue) Deny(id, reason string) (Request, error) {
	return q.end(id, func(Request) (answer, error) {
		return answer{denial: denial("denied by the operator"), reason: strings.TrimSpace(reason)}, nil
	})
}

// Reply answers a pending request's questions, in their order. Unless literal is set,
// a text may give options by number.
func (q *Queue) Reply(id string, texts []string, literal bool) (Request, error) {
	return q.end(id, func(r Request) (answer, error) {
		questions := r.View.Questions
		switch {
		case r.View.Kind != KindQuestion:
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

// Resolve converts option numbers, as in "2" or "1, 3", to the options' labels. Text
// that is not a list of option numbers, or that equals a label, is returned as it
// is.
func (q Question) Resolve(text string) (string, error) {
	if text = strings.TrimSpace(text); text == "" {
		return "", problem.New(problem.Invalid, "the answer is empty")
	}
	if slices.ContainsFunc(q.Options, func(o Option) bool { return o.Label == text }) {
		return text, nil
	}
	var labels []string
	for word := range strings.FieldsSeq(strings.ReplaceAll(text, ",", " ")) {
		n, err := strconv.Atoi(word)
		if err != nil || n < 1 || n > len(q.Options) {
			return text, nil
		}
		labels = append(labels, q.Options[n-1].Label)
	}
	switch {
	case len(labels) == 0:
		return text, nil
	case len(labels) > 1 && !q.MultiSelect:
		return "", problem.New(problem.Invalid, "this question takes one option")
	}
	return strings.Join(labels, ", "), nil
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
