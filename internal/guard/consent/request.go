// Package consent describes what a person is asked to approve, and arranges it for
// reading. It keeps no state, so the daemon and its clients share it. Package approval
// holds the requests that wait.
package consent

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/access"
)

// Request is something that a Claude wants to do.
type Request struct {
	ID        string          `json:"id"`
	Team      string          `json:"team"`
	Caller    string          `json:"caller"` // the chain that the team is working for
	MessageID string          `json:"messageId,omitempty"`
	Tool      string          `json:"tool"`
	Input     json.RawMessage `json:"input"`
	View      View            `json:"view"`           // Input, arranged for reading; Ask fills it in if it is empty
	Reason    string          `json:"reason"`         // why a person is being asked
	Note      string          `json:"note,omitempty"` // the asker's own words
	CreatedAt int64           `json:"createdAt"`
	ExpiresAt int64           `json:"expiresAt"`

	// Always is what the person may allow for the rest of the conversation, if anything.
	Always *Always `json:"always,omitempty"`

	Binding string `json:"-"`
	Session string `json:"-"` // Claude's name for the conversation
	Folder  string `json:"-"` // the team's path when it asked
	Key     string `json:"-"` // set if its host may answer it too, so that an answer is recorded once
}

// Asker returns the name of the team or job whose Claude is asking.
func (r Request) Asker() string { return access.FullName(r.Team, access.JobOf(r.Caller)) }

// Origin returns the name of the team or job whose work led to the request. A job calls other
// teams as its team, so their requests have that origin.
func (r Request) Origin() string {
	if chain := access.ParseChain(r.Caller); len(chain) > 0 {
		return chain[0]
	}
	return r.Asker()
}

// IsFrom reports whether the request is that of a caller's conversation with a team.
func (r Request) IsFrom(caller, team string) bool { return r.Caller == caller && r.Team == team }

// HoldsUp is IsFrom, but also counts the request of a team that may be working for that conversation.
func (r Request) HoldsUp(caller, team string) bool {
	callers := access.ParseChain(r.Caller)
	chain := access.ParseChain(caller).Then(team)
	return r.IsFrom(caller, team) || (len(callers) >= len(chain) && slices.Equal(callers[:len(chain)], chain))
}

// WithoutOldContent returns the request for a reader who may not answer it. iris read
// the text that a write replaces, and Claude may never have, so no transcript shows it.
func (r Request) WithoutOldContent() Request {
	if r.View.Diff != "" {
		r.View.Diff = ""
		r.View.DiffWithheld = true
	}
	return r
}

// Always is what answering "always" to a request would allow.
type Always struct {
	Rules   []string `json:"rules"`   // in the syntax of Claude Code's permission rules
	Summary string   `json:"summary"` // the same, for a person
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

// Reasoned is a denial that quotes the person who gave it.
type Reasoned interface {
	// WithoutReason returns the denial as the audit log may hold it.
	WithoutReason() error
}
