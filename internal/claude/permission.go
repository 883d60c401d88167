package claude

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strings"
)

const (
	preToolUse = "PreToolUse"
	searchDone = "PostToolUse"
	toolFailed = "PostToolUseFailure"
	irisTools  = "mcp__" + serverName + "__"
	maxPath    = 4096
	maxAsked   = 32 // Claude runs at most 10 tools at once, as does each subagent
)

// peerRequest is a request from Claude: can_use_tool, or hook_callback, whose
// input describes the tool call instead of being its input.
type peerRequest struct {
	Subtype    string          `json:"subtype"`
	CallbackID string          `json:"callback_id"`
	ToolName   string          `json:"tool_name"`
	ToolUseID  string          `json:"tool_use_id"`
	Input      json.RawMessage `json:"input"`

	Suggestions json.RawMessage `json:"permission_suggestions"`
	ReasonType  json.RawMessage `json:"decision_reason_type"`
}

// hook returns the event that the request is a hook for, or "".
func (r peerRequest) hook() string {
	switch {
	case r.Subtype != "hook_callback":
		return ""
	case r.CallbackID == toolFailed, r.CallbackID == searchDone:
		return r.CallbackID
	}
	return preToolUse
}

// agent returns the ID of the subagent that a hook's call is of, or "".
func (r peerRequest) agent() string {
	var hook struct {
		AgentID string `json:"agent_id"`
	}
	if r.Subtype != "hook_callback" || json.Unmarshal(r.Input, &hook) != nil || len(hook.AgentID) > maxID {
		return ""
	}
	return hook.AgentID
}

// toolUse returns the call in question, and false if there is no sane one.
func (r peerRequest) toolUse() (ToolUse, bool) {
	use := ToolUse{ID: r.ToolUseID, Name: r.ToolName, Input: r.Input}
	if r.Subtype == "hook_callback" {
		var hook struct {
			ID         string          `json:"tool_use_id"`
			Name       string          `json:"tool_name"`
			Input      json.RawMessage `json:"tool_input"`
			Transcript string          `json:"transcript_path"`
			Cwd        string          `json:"cwd"`
		}
		if json.Unmarshal(r.Input, &hook) != nil {
			return ToolUse{}, false
		}
		use = ToolUse{ID: hook.ID, Name: hook.Name, Input: hook.Input, Cwd: hook.Cwd}
		// The session's own folder is named after its transcript, with the host's separator.
		if session, ok := strings.CutSuffix(hook.Transcript, ".jsonl"); ok && len(session) <= maxPath {
			if i := strings.LastIndexAny(session, `/\`); i >= 0 {
				use.SavedResults = session + session[i:i+1] + "tool-results"
			}
		}
	}
	return use, use.Name != "" && len(use.Input) > 0 && max(len(use.ID), len(use.Name)) <= maxID && len(use.Cwd) <= maxPath
}

// verdict answers a request of any kind. The zero verdict is "no opinion",
// which only a hook may give. It is stored as part of the Progress.
type verdict struct {
	Decision string          `json:",omitempty"` // "allow" or "deny"
	Message  string          `json:",omitempty"`
	Input    json.RawMessage `json:",omitempty"` // in place of the call's own
}

func deny(message string) verdict { return verdict{Decision: "deny", Message: message} }

// hooks returns the ones that the handlers need.
func (s *Client) hooks() map[string][]hookMatcher {
	hooks := map[string][]hookMatcher{}
	before := hookMatcher{CallbackIDs: []string{"pre"}, TimeoutS: foreverSeconds, OnFailure: "block"}
	if s.spooled {
		// While iris is away, an unanswered hook makes Claude wait, so the model does
		// not see its calls fail.
		hooks[toolFailed] = []hookMatcher{{Matcher: irisTools + ".*", CallbackIDs: []string{toolFailed}, TimeoutS: foreverSeconds}}
	}
	if s.handlers.Screen == nil {
		before.Matcher = irisTools + ".*"
	} else {
		hooks[searchDone] = []hookMatcher{{Matcher: "Glob|Grep", CallbackIDs: []string{searchDone}, TimeoutS: foreverSeconds}}
	}
	if s.spooled || s.handlers.Screen != nil || s.handlers.Calling != nil {
		hooks[preToolUse] = []hookMatcher{before}
	}
	return hooks
}

// serve answers a request, on a goroutine if a handler must decide it.
func (s *Client) serve(id string, req peerRequest, cut bool) {
	if id == "" || len(id) > maxID {
		return
	}
	if req.Subtype != "hook_callback" && req.Subtype != "can_use_tool" {
		s.tryWrite(responseLine(controlResponse{Subtype: "error", RequestID: id, Error: "iris does not serve this request"}))
		return
	}
	use, sane := req.toolUse()
	r := request{ID: id, Hook: req.hook(), Agent: req.agent()}
	if cut || !sane {
		s.refuse(r, "this tool call is too large or malformed to be checked")
		return
	}
	r.ToolUseID, r.Tool, r.Input, r.Suggested = use.ID, use.Name, use.Input, req.suggestion()
	r.SavedResults = use.SavedResults
	r.Cwd = use.Cwd
	s.noteOffer(r)
	s.decideLater(r)
}

// refuse denies a request that no handler is to see.
func (s *Client) refuse(r request, message string) {
	v := deny(message)
	if r.Hook == toolFailed || r.Hook == searchDone {
		v = verdict{}
	}
	s.recordAnswer(r, v)
	s.tryWrite(v.line(r.ID, r.Hook, nil))
}

// decideLater has the handlers decide a request on a new goroutine, which first
// waits for StartDeciding.
func (s *Client) decideLater(r request) {
	ctx, free := s.admit(r)
	if free == nil {
		s.refuse(r, "too many tool calls are waiting for a decision")
		return
	}
	offer := s.offerOf(r.ID)
	s.running.Go(func() {
		defer free()
		select {
		case <-s.deciding:
		case <-ctx.Done():
		}
		if ctx.Err() != nil { // also if both had happened by now
			return
		}
		v, permission := s.decide(ctx, r, offer)
		if ctx.Err() != nil {
			return // unanswered, the tool does not run
		}
		s.noteHeard()
		s.noteAgreement(r.ID, v)
		if s.recordAnswer(r, v); permission && s.handlers.Decided != nil {
			s.handlers.Decided()
		}
		if s.handlers.Calling != nil && r.Hook != toolFailed && v.Decision != "deny" && strings.HasPrefix(r.Tool, irisTools) {
			s.handlers.Calling(r.ToolUseID)
		}
		// Use the session's context, so that the request counts against the limits until
		// its answer is written, even if Claude withdraws it.
		_ = s.write(s.ctx, v.line(r.ID, r.Hook, r.Input))
	})
}

// decide asks the handlers about a request. permission reports whether
// Handlers.Permission made the decision.
//
// When a hook's call needs approval, decide gets that approval itself. Answering
// "ask" would leave it to Claude's own permission flow, where a PermissionRequest
// hook in the user's settings could approve it.
func (s *Client) decide(ctx context.Context, r request, offer Offer) (v verdict, permission bool) {
	h := s.handlers
	use := ToolUse{ID: r.ToolUseID, Name: r.Tool, Input: r.Input, SavedResults: r.SavedResults, Cwd: r.Cwd, Offer: offer}
	if r.Hook == searchDone {
		s.endSearch(s.ctx, use.ID)
		return v, false
	}
	if r.Hook == toolFailed {
		if h.CallAdvice != nil {
			v.Message = h.CallAdvice(ctx, use)
		}
		return v, false
	}
	if r.Hook != "" && h.CallRefusal != nil && strings.HasPrefix(use.Name, irisTools) {
		if refusal := h.CallRefusal(use, r.Agent); refusal != "" {
			return deny(refusal), false
		}
	}
	if r.Hook != "" {
		var settled bool
		if v, settled = s.screen(ctx, &use); settled {
			return v, false
		}
	}
	if h.Permission == nil {
		return deny("nobody is there to approve this tool call"), false
	}
	d := h.Permission(ctx, use, r.Suggested)
	if !d.Allow {
		return deny(cmp.Or(d.Message, "this tool call was not approved")), true
	}
	return verdict{Decision: "allow", Input: d.Input}, true
}

// screen settles a call that needs no approval. For one that does, it fills in the Concern.
func (s *Client) screen(ctx context.Context, use *ToolUse) (v verdict, settled bool) {
	if s.handlers.Screen == nil {
		return verdict{}, true
	}
	screening := s.handlers.Screen(ctx, *use)
	use.Concern = screening.Concern
	if screening.Refusal != "" {
		return deny(screening.Refusal), true
	}
	if screening.Unload.Folder != "" && s.excludeMemory(ctx, screening.Unload) != nil {
		return deny("iris could not keep the user's private instructions out of this call; try again"), true
	}
	if screening.Ask || len(screening.Hide.Paths) == 0 {
		return verdict{}, !screening.Ask
	}
	advice, err := s.beginSearch(ctx, use.ID, screening.Hide)
	if err == nil {
		return verdict{Message: advice}, true
	}
	s.endSearch(s.ctx, use.ID)
	if errors.Is(err, errTooMuchToHide) {
		return deny(err.Error()), true
	}
	use.Concern = "the search may show files that are not the project's source: " + err.Error()
	return verdict{}, false
}

// admit reserves memory for a request. free is nil if the session is at its
// limits.
func (s *Client) admit(r request) (ctx context.Context, free func()) {
	id, size := r.ID, len(r.Input)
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
	s.requests = append(s.requests, r)
	return ctx, func() {
		cancel()
		pool.Release(int64(borrowed))
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.asked, id)
		s.askedSize -= own
	}
}

// line encodes the verdict as the answer to a hook or to can_use_tool.
func (v verdict) line(id, hook string, input json.RawMessage) any {
	type hookOutput struct {
		Event    string `json:"hookEventName"`
		Decision string `json:"permissionDecision,omitempty"`
		Reason   string `json:"permissionDecisionReason,omitempty"`
		Advice   string `json:"additionalContext,omitempty"`
	}
	var answer struct {
		Hook         hookOutput      `json:"hookSpecificOutput,omitzero"`
		Behavior     string          `json:"behavior,omitempty"`
		Message      string          `json:"message,omitempty"`
		UpdatedInput json.RawMessage `json:"updatedInput,omitempty"`
	}
	if v.Input != nil {
		input = v.Input
	}
	switch {
	case v.Decision == "" && v.Message != "":
		answer.Hook = hookOutput{Event: hook, Advice: adviceMark + v.Message}
	case v.Decision == "":
	case hook != "":
		answer.Hook = hookOutput{Event: hook, Decision: v.Decision, Reason: v.Message}
	case v.Decision == "allow":
		answer.Behavior, answer.UpdatedInput = v.Decision, input
	default:
		answer.Behavior, answer.Message = v.Decision, v.Message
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
