package claude

import (
	"cmp"
	"context"
	"encoding/json"
)

const (
	preToolUse = "PreToolUse"
	maxAsked   = 32 // Claude runs at most 10 tools at once, as does each subagent
)

// peerRequest is a request from Claude: can_use_tool, or hook_callback, whose
// input describes the tool call instead of being its input.
type peerRequest struct {
	Subtype   string          `json:"subtype"`
	ToolName  string          `json:"tool_name"`
	ToolUseID string          `json:"tool_use_id"`
	Input     json.RawMessage `json:"input"`
}

// toolUse returns the call in question, and false if there is no sane one.
func (r peerRequest) toolUse() (ToolUse, bool) {
	use := ToolUse{r.ToolUseID, r.ToolName, r.Input}
	if r.Subtype == "hook_callback" {
		var hook struct {
			ID    string          `json:"tool_use_id"`
			Name  string          `json:"tool_name"`
			Input json.RawMessage `json:"tool_input"`
		}
		if json.Unmarshal(r.Input, &hook) != nil {
			return ToolUse{}, false
		}
		use = ToolUse(hook)
	}
	return use, use.Name != "" && len(use.Input) > 0 && max(len(use.ID), len(use.Name)) <= maxID
}

// verdict answers a request of either kind. The zero verdict is "no opinion",
// which only a hook may give.
type verdict struct {
	decision string // "allow" or "deny"
	message  string
}

func deny(message string) verdict { return verdict{"deny", message} }

// serve answers a request, on a goroutine if a handler must decide it.
func (s *Session) serve(id string, req peerRequest, cut bool) {
	if id == "" || len(id) > maxID {
		return
	}
	hook := req.Subtype == "hook_callback"
	if !hook && req.Subtype != "can_use_tool" {
		s.post(responseLine(controlResponse{Subtype: "error", RequestID: id, Error: "iris does not serve this request"}))
		return
	}
	use, sane := req.toolUse()
	if cut || !sane {
		s.post(deny("this tool call is too large or malformed to be checked").line(id, hook, nil))
		return
	}
	ctx, release := s.admit(id, len(use.Input))
	if release == nil {
		s.post(deny("too many tool calls are waiting for a decision").line(id, hook, nil))
		return
	}
	s.running.Go(func() {
		defer release()
		v := s.decide(ctx, hook, use)
		if ctx.Err() != nil {
			return // unanswered, the tool does not run
		}
		s.heard()
		// The room stays taken until the answer has left, withdrawn or not.
		_ = s.write(s.ctx, v.line(id, hook, use.Input))
	})
}

// decide settles a call that must be asked about within the hook itself. To
// answer "ask" would leave it to Claude's own permission flow, where a
// PermissionRequest hook in the user's settings can approve it.
func (s *Session) decide(ctx context.Context, hook bool, use ToolUse) verdict {
	if hook && (s.handlers.MustAsk == nil || !s.handlers.MustAsk(ctx, use)) {
		return verdict{}
	}
	if s.handlers.Permission == nil {
		return deny("nobody is there to approve this tool call")
	}
	allow, message := s.handlers.Permission(ctx, use)
	if !allow {
		return deny(cmp.Or(message, "this tool call was not approved"))
	}
	return verdict{decision: "allow"}
}

// admit makes room for a request of size bytes. Release is nil if there is none.
func (s *Session) admit(id string, size int) (ctx context.Context, release func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.asked) >= maxAsked || s.asked[id] != nil || s.ctx.Err() != nil {
		return nil, nil
	}
	own, borrowed := size, 0
	if s.askedSize+size > ownShare {
		own, borrowed = 0, size
	}
	if !pool.TryAcquire(int64(borrowed)) {
		return nil, nil
	}
	ctx, cancel := context.WithCancel(s.ctx)
	s.asked[id] = cancel
	s.askedSize += own
	return ctx, func() {
		cancel()
		pool.Release(int64(borrowed))
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.asked, id)
		s.askedSize -= own
	}
}

func (s *Session) withdraw(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cancel := s.asked[id]; cancel != nil {
		cancel()
	}
}

// line words the verdict as the answer to a hook or to can_use_tool.
func (v verdict) line(id string, hook bool, input json.RawMessage) any {
	type hookOutput struct {
		Event    string `json:"hookEventName"`
		Decision string `json:"permissionDecision"`
		Reason   string `json:"permissionDecisionReason,omitempty"`
	}
	var answer struct {
		Hook         hookOutput      `json:"hookSpecificOutput,omitzero"`
		Behavior     string          `json:"behavior,omitempty"`
		Message      string          `json:"message,omitempty"`
		UpdatedInput json.RawMessage `json:"updatedInput,omitempty"`
	}
	switch {
	case v.decision == "":
	case hook:
		answer.Hook = hookOutput{preToolUse, v.decision, v.message}
	case v.decision == "allow":
		answer.Behavior, answer.UpdatedInput = v.decision, input
	default:
		answer.Behavior, answer.Message = v.decision, v.message
	}
	body, _ := json.Marshal(answer) // the input was decoded from JSON
	return responseLine(controlResponse{Subtype: "success", RequestID: id, Response: body})
}

func responseLine(resp controlResponse) any {
	return struct {
		Type     string          `json:"type"`
		Response controlResponse `json:"response"`
	}{"control_response", resp}
}
