// Package events fans the daemon's changes out to whoever is watching.
package events

import (
	"encoding/json"
	"sync"
	"time"

	"github.com/iris-teams/iris/pkg/access"
)

// Type says what an event is about.
type Type string

// The types of event.
const (
	Conversation Type = "conversation" // State, or its background tasks, changed
	Message      Type = "message"      // Status changed
	Activity     Type = "activity"     // Data is a step of a transcript
	FollowUp     Type = "followUp"     // Data is what came of a message's background tasks
	Writing      Type = "writing"      // Data is a Piece of what Claude is writing; sent only to those who name this type
	Transfer     Type = "transfer"     // Data is how much of a file has gone to a host, or come from it
	JobSetup     Type = "jobSetup"     // Data is output of a job's setup; Status is "ended" once the job is made, or has failed
	Approval     Type = "approval"     // Status is pending, allowed or denied; Data is the request
	Alert        Type = "alert"        // Data is the alert
	Changed      Type = "changed"      // config, access or health: read the status again
	Audit        Type = "audit"        // Data is the entry
	Log          Type = "log"          // Data is the line
)

// Needs gives the permission that shows each type.
var Needs = map[Type]access.Permission{
	Conversation: access.StatusRead,
	Message:      access.StatusRead,
	Alert:        access.StatusRead,
	Changed:      access.StatusRead,
	Activity:     access.CacheRead,
	FollowUp:     access.CacheRead,
	Writing:      access.CacheRead,
	Transfer:     access.CacheRead,
	JobSetup:     access.CacheRead,
	Approval:     access.CacheRead,
	Audit:        access.DebugRead,
	Log:          access.DebugRead,
}

// Event is one frame of the event stream.
type Event struct {
	Type      Type            `json:"type"`
	Timestamp int64           `json:"timestamp"`
	Team      string          `json:"team,omitempty"`
	Caller    string          `json:"caller,omitempty"`
	MessageID string          `json:"messageId,omitempty"`
	State     string          `json:"state,omitempty"`
	Status    string          `json:"status,omitempty"`
	Data      json.RawMessage `json:"data,omitempty"`
}

// Piece is a part of a text that Claude is writing. The whole text follows as an Activity.
type Piece struct {
	Offset int    `json:"offset"` // in bytes; 0 begins another text
	Text   string `json:"text"`
}

const backlog = 1024

// Bus never blocks a publisher. Its zero value is ready.
type Bus struct {
	mu   sync.Mutex
	subs map[chan Event]map[Type]bool
}

// Subscribe returns events of the given types until cancel is called. The
// channel is closed if its reader falls too far behind.
func (b *Bus) Subscribe(types map[Type]bool) (stream <-chan Event, cancel func()) {
	ch := make(chan Event, backlog)
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.subs == nil {
		b.subs = map[chan Event]map[Type]bool{}
	}
	b.subs[ch] = types
	return ch, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.subs, ch)
	}
}

// Publish sends e, with data encoded into it if anyone is listening.
func (b *Bus) Publish(e Event, data any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for ch, types := range b.subs {
		if !types[e.Type] {
			continue
		}
		if e.Timestamp == 0 {
			e = e.With(data)
		}
		select {
		case ch <- e:
		default:
			delete(b.subs, ch)
			close(ch)
		}
	}
}

// With returns the event, stamped with the time and carrying data.
func (e Event) With(data any) Event {
	e.Timestamp = time.Now().UnixMilli()
	if data != nil {
		e.Data, _ = json.Marshal(data)
	}
	return e
}
