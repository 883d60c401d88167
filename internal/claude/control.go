package claude

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Claude's timers hold at most 2^31 ms. iris has limits of its own for a tool
// call and an approval, so it sets Claude's to nearly that: 23 days.
const foreverSeconds = 2_000_000

// controlRequest holds the fields of every request that iris makes.
type controlRequest struct {
	Subtype              string                   `json:"subtype"`
	Hooks                map[string][]hookMatcher `json:"hooks,omitempty"`
	AppendSystemPrompt   string                   `json:"appendSystemPrompt,omitempty"`
	SystemPromptSnapshot *bool                    `json:"systemPromptSnapshot,omitempty"`
	Servers              map[string]server        `json:"servers,omitempty"`
	CancelQueued         bool                     `json:"cancel_queued,omitempty"`
	SkipBehaviors        bool                     `json:"skip_behaviors,omitempty"`
	ServerName           string                   `json:"serverName,omitempty"`
	TaskID               string                   `json:"task_id,omitempty"`
	MessageUUID          string                   `json:"message_uuid,omitempty"`
	Settings             *liveSettings            `json:"settings,omitempty"`
	Path                 string                   `json:"path,omitempty"`
	MaxBytes             int                      `json:"max_bytes,omitempty"`
}

type hookMatcher struct {
	Matcher     string   `json:"matcher,omitempty"`
	CallbackIDs []string `json:"hookCallbackIds"`
	TimeoutS    int      `json:"timeout"`
	OnFailure   string   `json:"onFailure,omitempty"`
}

type server struct {
	Type       string            `json:"type"`
	URL        string            `json:"url"`
	Headers    map[string]string `json:"headers,omitempty"`
	AlwaysLoad bool              `json:"alwaysLoad"`
	TimeoutMS  int               `json:"timeout"`
}

type requestLine struct {
	Type      string         `json:"type"`
	RequestID string         `json:"request_id"`
	Request   controlRequest `json:"request"`
}

// controlResponse answers a request, in either direction.
type controlResponse struct {
	Subtype   string          `json:"subtype"`
	RequestID string          `json:"request_id"`
	Response  json.RawMessage `json:"response,omitempty"`
	Error     string          `json:"error,omitempty"`
}

// Info describes a running Claude, in its own words.
type Info struct {
	PID     int // 0 if it gave none that could be its own
	Version string

	hasGuestPlugin bool
}

type command struct{ Name string }

// BeginInitialize opens the session, with no model call, and returns the wait for the
// outcome. That refuses a Claude that is too old or not logged in; Info is filled in
// even then. Claude answers requests in order, so others may be sent meanwhile.
func (s *Client) BeginInitialize(ctx context.Context, appendSystemPrompt string) (await func() (Info, error)) {
	// By default a resumed session keeps the prompt that it began with.
	req := controlRequest{Subtype: "initialize", AppendSystemPrompt: appendSystemPrompt, SystemPromptSnapshot: new(false)}
	req.Hooks = s.hooks()
	answer := s.request(ctx, req, nil)
	return func() (Info, error) { return s.finishInitialize(ctx, answer) }
}

func (s *Client) finishInitialize(ctx context.Context, answer pendingAnswer) (Info, error) {
	var reply struct {
		PID      int32     `json:"pid"`
		Version  string    `json:"claude_code_version"`
		Account  account   `json:"account"`
		Commands []command `json:"commands"`
		Mode     string    `json:"current_permission_mode"`
	}
	if err := answer.decode("initialize", &reply); err != nil {
		return Info{}, err
	}
	if reply.Version == "" { // it is too old, and the error should say how old
		var binary struct{ Version string }
		_ = s.query(ctx, controlRequest{Subtype: "get_binary_version"}, &binary)
		reply.Version = binary.Version
	}
	info := Info{Version: excerpt(reply.Version), hasGuestPlugin: slices.Contains(reply.Commands, command{guestCommand})}
	if reply.PID > 1 { // to kill(2), 1 is init, and less means a whole group
		info.PID = int(reply.PID)
	}
	if err := CheckVersion(info.Version); err != nil {
		return info, err
	}
	if reply.Account.missing() {
		return info, ErrNotLoggedIn
	}
	s.mu.Lock()
	s.grant.Mode = excerpt(reply.Mode)
	s.mu.Unlock()
	// Do not wait for the answer. It may need the network, and only the first result
	// needs it.
	usage, _ := s.expect(controlRequest{Subtype: "get_usage", SkipBehaviors: true}, s.meter.start)
	s.reading.Lock()
	s.meter.Asked = usage.RequestID
	s.reading.Unlock()
	return info, s.write(ctx, usage)
}

type account struct {
	TokenSource      string `json:"tokenSource"`
	APIKeySource     string `json:"apiKeySource"`
	APIProvider      string `json:"apiProvider"`
	SubscriptionType string `json:"subscriptionType"`
}

// missing is true only when Claude says outright that it has no credential.
// Cloud providers and gateways keep theirs where Claude can't see them.
func (a account) missing() bool {
	return a.TokenSource == "none" && cmp.Or(a.APIKeySource, "none") == "none" &&
		cmp.Or(a.APIProvider, "firstParty") == "firstParty" && a.SubscriptionType == ""
}

// SetServer gives Claude the address and credentials of iris's MCP server, in
// place of any that it had, and returns nil once Claude has connected.
// New credentials fail the calls that are under way.
//
// On a spooled Client, nil does not rule out that the server answered 401 or 403.
// Claude reports that only in an answer that also holds the credentials, which must
// not be written to the spool. The caller has to check with the server instead.
func (s *Client) SetServer(ctx context.Context, url string, headers map[string]string) error {
	resp, err := s.call(ctx, controlRequest{Subtype: "mcp_set_servers", Servers: servers(url, headers)}, nil)
	if err != nil {
		return err
	}
	var reply struct {
		Errors map[string]string `json:"errors"`
	}
	if resp.Subtype != "success" || json.Unmarshal(resp.Response, &reply) != nil {
		return connectError(cmp.Or(resp.Error, "its answer makes no sense"), headers)
	}
	if reason, failed := reply.Errors[serverName]; failed {
		return connectError(reason, headers)
	}
	if s.spooled {
		return nil
	}
	return s.checkConnected(ctx, headers)
}

// Reconnect has Claude connect to iris's MCP server again, with the address and
// credentials that it has. That fails the calls that are under way.
func (s *Client) Reconnect(ctx context.Context) error {
	resp, err := s.call(ctx, controlRequest{Subtype: "mcp_reconnect", ServerName: serverName}, nil)
	if err == nil && resp.Subtype != "success" {
		return connectError(resp.Error, nil)
	}
	return err
}

// checkConnected catches the failures that mcp_set_servers does not report,
// such as being sent again the settings that have already failed.
func (s *Client) checkConnected(ctx context.Context, headers map[string]string) error {
	resp, err := s.call(ctx, controlRequest{Subtype: "mcp_status"}, nil)
	if err != nil {
		return err
	}
	var reply struct {
		Servers []struct{ Name, Status, Error string } `json:"mcpServers"`
	}
	_ = json.Unmarshal(resp.Response, &reply) // nonsense lists no server
	reason := "it does not list the server"
	for _, server := range reply.Servers {
		if server.Name == serverName {
			if server.Status == "connected" {
				return nil
			}
			reason = cmp.Or(server.Error, server.Status)
		}
	}
	return connectError(reason, headers)
}

func connectError(reason string, headers map[string]string) error {
	longestFirst := func(a, b string) int { return len(b) - len(a) }
	for _, secret := range slices.SortedFunc(maps.Values(headers), longestFirst) {
		for word := range strings.FieldsSeq(secret) { // "Bearer KEY" may come back as KEY
			reason = strings.ReplaceAll(reason, word, "***")
		}
	}
	if strings.Contains(reason, "allowedMcpServers") || strings.Contains(reason, "enterprise policy") {
		return ErrServerBlocked
	}
	return fmt.Errorf("%w: %s", ErrNotConnected, excerpt(reason))
}

// Send starts a turn, whose TurnEnd will carry id, a UUID. The text stays
// text: it runs no slash command and attaches no file. Wait for each TurnEnd
// before sending the next.
func (s *Client) Send(ctx context.Context, id, text string, images ...Image) error {
	return s.send(ctx, id, contentOf(text, images), true)
}

// Compact starts a turn that summarises the conversation so far.
func (s *Client) Compact(ctx context.Context, id string) error {
	return s.send(ctx, id, "/compact", false)
}

func (s *Client) send(ctx context.Context, id string, content any, composed bool) error {
	type message struct {
		Role    string `json:"role"`
		Content any    `json:"content"`
	}
	s.noteHeard()
	s.mu.Lock()
	s.pendingID = id
	s.mu.Unlock()
	return s.write(ctx, struct {
		Type           string `json:"type"`
		UUID           string `json:"uuid"`
		ClientComposed bool   `json:"client_composed,omitempty"`
		// "later" keeps Claude from merging the message into a turn of its own that has just begun.
		Priority string  `json:"priority"`
		Message  message `json:"message"`
	}{"user", id, composed, "later", message{"user", content}})
}

// Interrupt ends the running turn, whose TurnEnd is then an error. It does
// nothing to an idle session.
func (s *Client) Interrupt(ctx context.Context) error {
	// A message that was sent a moment ago may still be in Claude's queue, where a
	// plain interrupt would miss it. Claude gives no result for a message that is
	// cancelled there, so one is made up here.
	resp, err := s.call(ctx, controlRequest{Subtype: "interrupt", CancelQueued: true}, func(resp controlResponse) {
		var reply struct{ Cancelled []string }
		_ = json.Unmarshal(resp.Response, &reply) // nonsense cancels nothing
		for _, id := range reply.Cancelled {
			if s.takePending(id) {
				s.emitResult(&Result{MessageID: id, Text: interrupted, IsError: true})
			}
		}
	})
	if err != nil {
		return err
	}
	return resp.refusal("interrupt")
}

// StopTask asks Claude to end a background task. TasksChanged tells whether it has.
func (s *Client) StopTask(ctx context.Context, id string) error {
	_, err := s.call(ctx, controlRequest{Subtype: "stop_task", TaskID: id}, nil)
	return err // a refusal means that the task has already ended
}

// Ping checks that Claude still answers, which it does even during a tool call.
func (s *Client) Ping(ctx context.Context) error {
	_, err := s.call(ctx, controlRequest{Subtype: "get_binary_version"}, nil)
	return err // even a refusal shows that Claude is answering
}

// query makes a request and decodes its answer into reply.
func (s *Client) query(ctx context.Context, req controlRequest, reply any) error {
	return s.request(ctx, req, nil).decode(req.Subtype, reply)
}

// pendingAnswer waits for the answer to a request that has been sent. It must be called, once.
type pendingAnswer func() (controlResponse, error)

func (answer pendingAnswer) decode(subtype string, reply any) error {
	resp, err := answer()
	if err != nil {
		return err
	}
	if err := resp.refusal(subtype); err != nil {
		return err
	}
	if json.Unmarshal(resp.Response, reply) != nil {
		return errors.New("claude's answer to " + subtype + " makes no sense")
	}
	return nil
}

func (r controlResponse) refusal(subtype string) error {
	if r.Subtype == "success" {
		return nil
	}
	return fmt.Errorf("claude refused %s: %s", subtype, excerpt(r.Error))
}

// call makes a request and waits for its answer. If inOrder is set, it gets
// the answer first, on the reading goroutine.
func (s *Client) call(ctx context.Context, req controlRequest, inOrder func(controlResponse)) (controlResponse, error) {
	return s.request(ctx, req, inOrder)()
}

// request is the first half of call.
func (s *Client) request(ctx context.Context, req controlRequest, inOrder func(controlResponse)) pendingAnswer {
	answered := make(chan controlResponse, 1)
	line, forget := s.expect(req, func(resp controlResponse) {
		if inOrder != nil {
			inOrder(resp)
		}
		answered <- resp
	})
	err := s.write(ctx, line)
	return func() (controlResponse, error) {
		defer forget()
		if err == nil {
			select {
			case resp := <-answered:
				return resp, nil
			case <-ctx.Done():
				err = fmt.Errorf("claude did not answer %s: %w", req.Subtype, ctx.Err())
			case <-s.ctx.Done():
				err = context.Cause(s.ctx)
			}
		}
		select {
		case resp := <-answered: // it answered, and then exited
			return resp, nil
		default:
			return controlResponse{}, err
		}
	}
}

// expect gives a request a random ID, so that the peer cannot answer it in advance.
// handle gets the first answer with that ID.
func (s *Client) expect(req controlRequest, handle func(controlResponse)) (line requestLine, forget func()) {
	id := rand.Text()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls[id] = handle
	return requestLine{"control_request", id, req}, func() { s.takeCall(id) }
}

func (s *Client) takeCall(id string) func(controlResponse) {
	s.mu.Lock()
	defer s.mu.Unlock()
	handle := s.calls[id]
	delete(s.calls, id)
	return handle
}
