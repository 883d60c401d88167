package claude

import (
	"context"
	"encoding/json"
)

// A message that is sent while Claude is in a turn of its own waits in Claude's queue.
// These requests stop one of the two and leave the other.

// Withdraw takes the message back, if its turn has not begun, and reports whether it did.
// The message's TurnEnd is then an error.
func (s *Client) Withdraw(ctx context.Context, id string) (withdrawn bool) {
	resp, err := s.call(ctx, controlRequest{Subtype: "cancel_async_message", MessageUUID: id}, func(resp controlResponse) {
		if wasWithdrawn(resp) && s.takePending(id) {
			s.emitResult(&Result{MessageID: id, Text: interrupted, IsError: true})
		}
	})
	return err == nil && wasWithdrawn(resp)
}

func wasWithdrawn(resp controlResponse) bool {
	var reply struct{ Cancelled bool }
	return json.Unmarshal(resp.Response, &reply) == nil && reply.Cancelled
}

// EndTurn is Interrupt, except that what is in Claude's queue still runs. Both also end
// every subagent.
func (s *Client) EndTurn(ctx context.Context) error {
	_, err := s.call(ctx, controlRequest{Subtype: "interrupt"}, nil)
	return err
}
