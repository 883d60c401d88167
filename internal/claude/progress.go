package claude

import (
	"encoding/json"
	"io"
	"maps"
	"slices"
	"time"
)

// Progress is how far a Client has read, and what it needs to remember of
// that. It marshals to JSON, and lets a later Client carry on from there.
type Progress struct {
	Offset   int64     // bytes of Claude's output that have been acted on
	LastLine time.Time // when the last of them arrived

	Meter       meter
	Requests    []request           `json:",omitempty"`
	Searches    map[string][]string `json:",omitempty"` // see liveRules
	ModelWait   time.Duration       `json:"Patience,omitempty"`
	LimitResets time.Time           `json:",omitzero"`
	Grant       GrantState          `json:",omitzero"`
}

// request is something that Claude has asked. It is kept after it has been
// answered, since the answer may be lost with the connection, until the tool's
// result shows that Claude has moved on.
type request struct {
	SavedResults string `json:",omitempty"`
	Cwd          string `json:",omitempty"`

	ID        string
	Hook      string          `json:",omitempty"` // "" for can_use_tool
	Agent     string          `json:",omitempty"`
	ToolUseID string          `json:",omitempty"`
	Tool      string          `json:",omitempty"`
	Input     json.RawMessage `json:",omitempty"` // dropped once there is an Answer
	Suggested Suggestion      `json:",omitzero"`
	Answer    *verdict        `json:",omitempty"`
}

// AttachSpool is Attach for a Claude whose output is kept in a file on its host.
// stdout must start at from.Offset, and the zero Progress is a new Claude. turn
// is the message whose result is still to come, or "".
//
// Claude's requests wait until StartDeciding, so that those which it has withdrawn
// further on in the file are never put to a person.
func AttachSpool(stdin io.WriteCloser, stdout io.Reader, h Handlers, from Progress, pendingID string) *Client {
	s := newClient(h)
	s.spooled, s.pendingID, s.modelWait = true, pendingID, from.ModelWait
	s.offset, s.lastLine, s.meter, s.limitResets = from.Offset, from.LastLine, from.Meter, from.LimitResets
	s.grant = from.Grant
	maps.Copy(s.rules.searches, from.Searches)
	for id, rules := range from.Searches {
		if len(rules) == 0 { // it has ended, and Claude may still have its rules
			s.running.Go(func() { s.endSearch(s.ctx, id) })
		}
	}
	if !s.meter.Known && s.meter.Asked != "" {
		s.calls[s.meter.Asked] = s.meter.start
	}
	for _, r := range from.Requests {
		if r.Answer == nil {
			s.decideLater(r)
		} else {
			s.recordAnswer(r, *r.Answer)
		}
	}
	go s.writeLoop(stdin)
	go s.readLoop(stdout)
	return s
}

// StartDeciding lets Claude's requests be decided, and repeats the answers that Claude
// may have missed. Claude ignores an answer that it already has. Call it once.
func (s *Client) StartDeciding() {
	s.mu.Lock()
	answered := slices.DeleteFunc(slices.Clone(s.requests), func(r request) bool { return r.Answer == nil })
	s.mu.Unlock()
	close(s.deciding)
	if len(answered) == 0 {
		return
	}
	go func() { // ends with the session at the latest
		for _, r := range answered {
			_ = s.write(s.ctx, r.Answer.line(r.ID, r.Hook, nil))
		}
	}()
}

// Snapshot calls f between two lines, so that the Progress matches what the
// Event handler has been told.
func (s *Client) Snapshot(f func(Progress)) {
	s.reading.Lock()
	defer s.reading.Unlock()
	s.mu.Lock()
	p := Progress{
		Offset: s.offset, LastLine: s.lastLine, Meter: s.meter, LimitResets: s.limitResets,
		Requests: slices.Clone(s.requests), Searches: maps.Clone(s.rules.searches), ModelWait: s.modelWait,
		Grant: s.grant,
	}
	s.mu.Unlock()
	f(p)
}

// Offset returns how many bytes of Claude's output have been acted on.
func (s *Client) Offset() int64 {
	s.reading.Lock()
	defer s.reading.Unlock()
	return s.offset
}

// Freeze is Close, except that no more events are delivered, and the Progress
// stays where it is.
func (s *Client) Freeze() {
	s.reading.Lock()
	s.frozen = true
	s.reading.Unlock()
	s.Close()
}

// recordAnswer remembers an answer, in case it has to be repeated. Only the latest
// are kept, since older ones have certainly arrived.
func (s *Client) recordAnswer(r request, v verdict) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests = slices.DeleteFunc(s.requests, func(other request) bool { return other.ID == r.ID })
	if !s.spooled {
		return
	}
	if len(s.requests) >= 2*maxAsked {
		oldest := max(0, slices.IndexFunc(s.requests, func(other request) bool { return other.Answer != nil }))
		s.requests = slices.Delete(s.requests, oldest, oldest+1)
	}
	r.Input, r.Answer = nil, &v
	s.requests = append(s.requests, r)
}

// dropRequests forgets the matching requests, which Claude no longer waits on, and
// cancels those that a handler is still deciding.
func (s *Client) dropRequests(match func(request) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests = slices.DeleteFunc(s.requests, func(r request) bool {
		if !match(r) {
			return false
		}
		if cancel := s.asked[r.ID]; cancel != nil {
			cancel()
		}
		return true
	})
}
