package apiclient

import (
	"context"
	"encoding/json"

	"github.com/coder/websocket"

	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
)

// Stream is an open event stream.
type Stream struct{ conn *websocket.Conn }

// Watch returns once no later event of those types can be missed. A client that puts
// a team's requests to a person names that team.
func (c *Client) Watch(ctx context.Context, team string, types ...events.Type) (*Stream, error) {
	conn, err := c.dialWebSocket(ctx, wire.Watch.Route, struct {
		Types  []events.Type `json:"types,omitempty"`
		Attend string        `json:"attend,omitempty"`
	}{types, team})
	if err != nil {
		return nil, err
	}
	conn.SetReadLimit(16 << 20)
	s := &Stream{conn}
	if _, err := s.Next(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Next waits for an event. If ctx ends, so does the stream.
func (s *Stream) Next(ctx context.Context) (e events.Event, err error) {
	_, frame, err := s.conn.Read(ctx)
	if err != nil {
		return e, err
	}
	return e, json.Unmarshal(frame, &e)
}

// Close ends the stream.
func (s *Stream) Close() { _ = s.conn.CloseNow() }
