package terminal

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iris-teams/iris/internal/observe/events"
)

// scriptedStream gives an event for each word. It breaks at the word "cut", and
// otherwise stays open.
type scriptedStream struct {
	words []string
	open  *int
}

func (s *scriptedStream) Next(ctx context.Context) (events.Event, error) {
	if len(s.words) == 0 {
		<-ctx.Done()
		return events.Event{}, ctx.Err()
	}
	word := s.words[0]
	s.words = s.words[1:]
	if word == "cut" {
		return events.Event{}, io.EOF
	}
	return events.Event{MessageID: word}, nil
}

func (s *scriptedStream) Close() { *s.open-- }

func TestFollowReconnectsAndKeepsTheOrder(t *testing.T) {
	for _, c := range []struct {
		name        string
		connections []string
		want        string
		pauses      time.Duration
	}{
		{"one connection", []string{"a b c"}, "joined a b c", 0},
		{"a restart", []string{"a b cut", "c"}, "joined a b EOF joined c", 1},
		{"a daemon that starts late", []string{"down", "down", "a"}, "down down joined a", 2},
		{"a long outage", []string{"a cut", "down", "cut", "b"}, "joined a EOF down joined EOF joined b", 3},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				open := 0
				updates := followStreams(ctx, func() (eventStream, error) {
					script := c.connections[0]
					c.connections = c.connections[1:]
					if script == "down" {
						return nil, errors.New("down")
					}
					open++
					return &scriptedStream{strings.Fields(script), &open}, nil
				}, pauseFor(time.Second))

				began := time.Now()
				for _, want := range strings.Fields(c.want) {
					if got := wordFor(<-updates); got != want {
						t.Fatalf("got %q where %q has %q", got, c.want, want)
					}
				}
				if took := time.Since(began); took != c.pauses*time.Second {
					t.Errorf("it paused for %s, want %d pauses", took, c.pauses)
				}
				cancel()
				synctest.Wait()
				if _, more := <-updates; more || open != 0 {
					t.Errorf("after the end, more is %v, and %d streams are open", more, open)
				}
			})
		})
	}
}

func wordFor(u update) string {
	switch {
	case u.joined:
		return "joined"
	case u.lost != nil:
		return u.lost.Error()
	}
	return u.MessageID
}

func TestWhichEventsBelongToAMessage(t *testing.T) {
	event := func(kind events.Type, team, caller, id string) events.Event {
		return events.Event{Type: kind, Team: team, Caller: caller, MessageID: id}
	}
	for _, c := range []struct {
		name            string
		event           events.Event
		queued, running bool // whether it belongs, at that time
	}{
		{"its own step", event(events.Activity, "web", "operator", "mine"), true, true},
		{"its team waking", event(events.Conversation, "web", "operator", ""), true, true},
		{"a step of no message", event(events.Activity, "web", "operator", ""), false, true},
		{"the files of a reply that it collects", event(events.Transfer, "web", "operator", "other"), false, true},
		{"a team that it asks", event(events.Activity, "api", "web", "other"), false, true},
		{"a team further down", event(events.Activity, "db", "web>api", "other"), false, true},
		{"another message to its team", event(events.Activity, "web", "operator", "other"), false, false},
		{"a job of its team waking", event(events.Conversation, "web", "operator/fix", ""), false, false},
		{"its team's work for another", event(events.Conversation, "web", "api", ""), false, false},
		{"a chain that only passes its team", event(events.Activity, "db", "api>web", "other"), false, false},
		{"another team", event(events.Conversation, "api", "operator", ""), false, false},
		{"a change in the connection", events.Event{}, false, false},
	} {
		queued := sentMessage{team: "web", id: "mine"}
		running := sentMessage{team: "web", id: "mine", running: true}
		if queued.concerns(c.event) != c.queued || running.concerns(c.event) != c.running {
			t.Errorf("%s: want %v while queued, and %v while running", c.name, c.queued, c.running)
		}
	}
}

func TestOnlyItsOwnEventsBeginAndEndAMessage(t *testing.T) {
	for script, want := range map[string][]bool{
		"mine:queued":              {false, false},
		"other:running other:done": {false, false},
		"mine:running other:done":  {true, false},
		"mine:running mine:done":   {true, true},
		"mine:cancelled":           {false, true},
	} {
		m := sentMessage{team: "web", id: "mine"}
		for word := range strings.FieldsSeq(script) {
			id, status, _ := strings.Cut(word, ":")
			m.observe(events.Event{Type: events.Message, MessageID: id, Status: status})
		}
		if got := []bool{m.running, m.ended}; !slices.Equal(got, want) {
			t.Errorf("%s: running and ended are %v, want %v", script, got, want)
		}
	}
}

func TestARequestBelongsToTheTeamThatTheUserAsked(t *testing.T) {
	for data, want := range map[string]bool{
		`{"team":"web","caller":"operator"}`:     true,
		`{"team":"db","caller":"web>api"}`:       true,
		`{"team":"web","caller":"api"}`:          false,
		`{"team":"api","caller":"operator"}`:     false,
		`{"team":"web","caller":"operator/fix"}`: false,
		`not JSON`:                               false,
	} {
		if _, found := requestIn(events.Event{Type: events.Approval, Data: []byte(data)}, "web"); found != want {
			t.Errorf("%s: found is %v", data, found)
		}
	}
}

func TestAJobIsNotItsTeamNorAnotherJob(t *testing.T) {
	m := sentMessage{team: "web/fix", id: "mine", running: true}
	for _, c := range []struct {
		team, caller string
		want         bool
	}{
		{"web", "operator/fix", true}, {"api", "web", true},
		{"web", "operator", false}, {"web", "operator/docs", false}, {"api", "operator/fix", false}, {"web", "api", false},
	} {
		request := events.Event{Type: events.Approval, Data: []byte(`{"team":"` + c.team + `","caller":"` + c.caller + `"}`)}
		_, asked := requestIn(request, m.team)
		shown := m.concerns(events.Event{Type: events.Activity, Team: c.team, Caller: c.caller})
		if asked != c.want || shown != c.want {
			t.Errorf("%s for %s: its request is asked: %v; its step is shown: %v", c.team, c.caller, asked, shown)
		}
	}
}
