package upstream

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/mark3labs/mcp-go/mcp"
)

const (
	maxPages     = 100
	maxTools     = 1000
	maxListBytes = 4 << 20
	// maxToolName is what a model accepts, less the "mcp__iris__" that Claude adds.
	maxToolName  = 128 - len("mcp__iris__")
	nameAlphabet = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
)

// refresh lists the connection's tools and checks them against the pins, unless that
// has been done since the upstream last announced a change.
func (s *connection) refresh(ctx context.Context) error {
	wanted := s.changes.Load()
	if s.checked.Load() >= wanted {
		return nil
	}
	select {
	case s.listing <- struct{}{}:
		defer func() { <-s.listing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.checked.Load() >= wanted {
		return nil
	}
	wanted = s.changes.Load()
	listed, err := s.list(ctx)
	if err != nil {
		return fmt.Errorf("tools/list: %w", err)
	}
	if err := s.m.record(ctx, s, s.usable(listed)); err != nil {
		return err
	}
	s.checked.Store(wanted)
	return nil
}

func (s *connection) list(ctx context.Context) ([]json.RawMessage, error) {
	var tools []json.RawMessage
	var params struct {
		Cursor string `json:"cursor,omitempty"`
	}
	size := 0
	for range maxPages {
		raw, err := s.request(ctx, s.lastID.Add(1), mcp.MethodToolsList, params)
		if err != nil {
			return nil, err
		}
		var page struct {
			Tools []json.RawMessage `json:"tools"`
			Next  string            `json:"nextCursor"`
		}
		if size += len(raw); size > maxListBytes {
			return nil, fmt.Errorf("%w: more than %d bytes of tools", errProtocol, maxListBytes)
		}
		if err := json.Unmarshal(raw, &page); err != nil {
			return nil, fmt.Errorf("%w: %w", errProtocol, err)
		}
		if tools = append(tools, page.Tools...); len(tools) > maxTools {
			return nil, fmt.Errorf("%w: more than %d tools", errProtocol, maxTools)
		}
		if params.Cursor = page.Next; page.Next == "" {
			return tools, nil
		}
	}
	return nil, fmt.Errorf("%w: more than %d pages", errProtocol, maxPages)
}

// usable returns the canonical definitions by name, with credentials masked. It leaves
// out malformed tools, because a single one makes clients reject the whole list.
func (s *connection) usable(listed []json.RawMessage) map[string]string {
	tools := make(map[string]string, len(listed))
	named := make(map[string]bool, len(listed))
	credentials := s.server.secrets.credentials()
	for _, raw := range listed {
		d, err := parseDefinition(credentials.inJSON(raw))
		name := d.name()
		switch {
		case err != nil:
		case named[name]:
			err = errors.New("it is listed twice")
		default:
			err = d.check(s.server.name)
		}
		named[name] = true
		if err != nil {
			delete(tools, name)
			s.server.leftOut(name, err)
			continue
		}
		tools[name] = string(d.canonical())
	}
	return tools
}

func (sv *server) leftOut(tool string, why error) {
	sv.noisy.Warn().Str("tool", cut(tool, maxToolName)).Err(why).Msg("tool left out")
}
