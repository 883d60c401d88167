package claude

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
)

// EventKind says what an Event reports.
type EventKind int

// The kinds of Event.
const (
	Text         EventKind = iota // Claude said Text
	ToolCall                      // Claude, or a subagent, wants to run Tool
	ToolResult                    // the call Tool.ID ended; Text may be only its start
	TurnEnd                       // the turn ended with Result
	TurnStart                     // a turn began, asked for or not
	Received                      // Claude has the message that was last sent
	TasksChanged                  // the background tasks are now Tasks
	Working                       // Claude has something to do
	Resting                       // it has no turn under way or due, and no subagent at work
	Started                       // the turn of the message that was last sent has begun
	Fired                         // a Schedule has set off a turn; Text is its type, if Claude says
	Used                          // the model has answered, using the tokens in Spent
	Resumed                       // the session's totals were Spent when this Claude began
)

// Event is a step of a turn.
type Event struct {
	Kind    EventKind
	Text    string
	Tool    ToolUse
	IsError bool
	Nested  bool // a subagent's, which may outlast the turn that started it
	Result  *Result
	Tasks   []Task
	Spent   Spending
	// Completed says of a Received message that Claude has finished with it. If that is the
	// first that it says, its session had the message already, and it does not run it again.
	Completed bool
	Agent     string          // the ID of the Task that took a Nested step, if Claude says
	At        time.Time       // when a step was taken, by the host's clock, if Claude says
	Due       time.Time       // the Schedule.Due of a wakeup that has Fired, if Claude says
	Data      json.RawMessage // a ToolResult as the tool gave it, if Claude says
	Folder    string          // where relative paths start at a TurnStart, if Claude says
}

// ToolUse is one call of a tool.
type ToolUse struct {
	ID    string
	Name  string
	Input json.RawMessage
	// SavedResults is where Claude saves results that are too long to show. Only a hook tells.
	SavedResults string
	Cwd          string // where its relative paths start. Only a hook tells
	Concern      string // from its Screening
	Offer        Offer  // zero, unless its host answers if Handlers.Permission does not
}

// Result is the outcome of a turn. Its figures are this turn's share.
type Result struct {
	MessageID    string // "" for a turn that Claude started by itself
	Text         string // the reply, or the reason for the error
	IsError      bool
	TooLarge     bool      // the reply did not fit, and Text names the limit
	LimitResets  time.Time // set if the account's usage limit ended the turn
	CausedBy     string    // the Run of the task whose end set the turn off
	CostUSD      float64
	InputTokens  int64 // cached ones included
	OutputTokens int64
	Totals       Spending `json:"-"` // the session's; zero if Claude gave none
}

const (
	interrupted = "the turn was interrupted"
	maxID       = 256 // for IDs and tool names, which callers keep in maps
)

// incoming holds the fields that iris reads from any line.
type incoming struct {
	Type    string `json:"type"`
	Subtype string `json:"subtype"`

	RequestID string          `json:"request_id"`
	Request   peerRequest     `json:"request"`
	Response  controlResponse `json:"response"`

	Message         json.RawMessage `json:"message"`
	Event           json.RawMessage `json:"event"`
	ParentToolUseID string          `json:"parent_tool_use_id"`
	AgentID         string          `json:"agent_id"`
	Timestamp       json.RawMessage `json:"timestamp"`
	ToolUseResult   json.RawMessage `json:"tool_use_result"`

	UserMessageUUID  string          `json:"user_message_uuid"`
	UserMessageUUIDs []string        `json:"user_message_uuids"`
	Result           string          `json:"result"`
	Errors           []string        `json:"errors"`
	IsError          bool            `json:"is_error"`
	TerminalReason   string          `json:"terminal_reason"`
	TotalCostUSD     float64         `json:"total_cost_usd"`
	Usage            turnUsage       `json:"usage"`
	ModelUsage       modelUsage      `json:"modelUsage"`
	Origin           json.RawMessage `json:"origin"`

	CommandUUID  string          `json:"command_uuid"`
	State        json.RawMessage `json:"state"`
	WakeupSource string          `json:"wakeup_source"`
	ScheduledFor json.RawMessage `json:"scheduled_for"`
	RateLimit    json.RawMessage `json:"rate_limit_info"`
}

type block struct {
	Type      string          `json:"type"`
	Text      string          `json:"text"`
	ID        string          `json:"id"`
	Name      string          `json:"name"`
	Input     json.RawMessage `json:"input"`
	ToolUseID string          `json:"tool_use_id"`
	Content   json.RawMessage `json:"content"`
	IsError   bool            `json:"is_error"`
}

// receive acts on one line. Those that it does not understand are skipped:
// shells print banners, and new versions of Claude add kinds of message.
// cutAt is the limit that the line went over, if any.
func (s *Client) receive(line []byte, cutAt int) {
	var in incoming
	if len(line) == 0 || json.Unmarshal(line, &in) != nil {
		return
	}
	if s.isPending(in.CommandUUID) || s.isPending(in.UserMessageUUID) {
		s.emit(Event{Kind: Received, Completed: string(in.State) == `"completed"`})
	}
	switch in.Type {
	case "control_response":
		s.noteGrant(in.Response)
		known := s.meter.Known
		if handle := s.takeCall(in.Response.RequestID); handle != nil {
			handle(in.Response)
		}
		if s.meter.Known && !known {
			s.emit(Event{Kind: Resumed, Spent: s.meter.Last})
		}
	case "control_request":
		s.noteHeard()
		s.serve(in.RequestID, in.Request, cutAt != 0)
	case "control_cancel_request":
		s.dropRequests(func(r request) bool { return r.ID == in.RequestID })
		s.noteWithdrawal(in.RequestID)
	case "assistant", "user":
		s.noteHeard()
		s.emitBlocks(&in)
	case "result":
		s.noteHeard()
		s.setModelWait(0)
		s.emitResult(s.result(&in, cutAt))
		if handle := s.takeCall(in.UserMessageUUID); handle != nil { // see ForgetCrons
			handle(controlResponse{})
		}
	case "command_lifecycle":
		s.receiveLifecycle(&in)
	case "system":
		s.noteHeard()
		s.receiveSystem(in.Subtype, line)
	case "rate_limit_event":
		s.limitResets = limitResets(in.RateLimit)
	case "stream_event":
		s.noteHeard()
		s.receivePiece(&in)
		s.emitUsed(s.meter.readStream(&in))
	case "tool_progress":
		s.noteHeard()
	}
}

func (s *Client) emit(e Event) {
	if s.handlers.Event != nil {
		s.handlers.Event(e)
	}
}

func (s *Client) emitResult(r *Result) {
	s.emit(Event{Kind: TurnEnd, Text: r.Text, IsError: r.IsError, Result: r})
}

func (s *Client) emitUsed(used Spending) {
	if used != (Spending{}) {
		s.emit(Event{Kind: Used, Spent: used})
	}
}

// receiveLifecycle reports whose prompt Claude has taken from its queue. Those that iris
// did not send are scheduled ones.
func (s *Client) receiveLifecycle(in *incoming) {
	switch {
	case string(in.State) != `"started"`:
	case s.isPending(in.CommandUUID):
		s.emit(Event{Kind: Started})
	default:
		var due float64
		_ = json.Unmarshal(in.ScheduledFor, &due) // nonsense leaves it zero
		s.emit(Event{Kind: Fired, Text: scheduleType(in.WakeupSource), Due: fromMillis(due)})
	}
}

func (s *Client) emitBlocks(in *incoming) {
	var message struct {
		modelAnswer
		Content []block
	}
	if json.Unmarshal(in.Message, &message) != nil {
		return // the content is a string, which has no steps to report
	}
	if in.Type == "assistant" {
		s.emitUsed(s.meter.readAnswer(message.modelAnswer))
	}
	nested := in.ParentToolUseID != ""
	var at time.Time
	_ = json.Unmarshal(in.Timestamp, &at) // nonsense leaves it zero
	for _, b := range message.Content {
		if max(len(b.ID), len(b.Name), len(b.ToolUseID)) > maxID {
			continue
		}
		switch {
		case b.Type == "text" && in.Type == "assistant" && !nested:
			s.emit(Event{Kind: Text, Text: b.Text, At: at})
		case b.Type == "tool_use":
			s.emit(Event{Kind: ToolCall, Tool: ToolUse{ID: b.ID, Name: b.Name, Input: b.Input}, Nested: nested, Agent: in.AgentID, At: at})
		case b.Type == "tool_result":
			s.dropRequests(func(r request) bool { return r.ToolUseID == b.ToolUseID && b.ToolUseID != "" })
			s.noteResult(b.ToolUseID)
			s.closeOffer(b.ToolUseID, b.IsError)
			s.emit(Event{
				Kind: ToolResult, Tool: ToolUse{ID: b.ToolUseID}, Text: textOf(b.Content), IsError: b.IsError,
				Nested: nested, Agent: in.AgentID, At: at, Data: in.ToolUseResult,
			})
		}
	}
}

// textOf returns the text of a tool's result, which is a string or blocks.
func textOf(content json.RawMessage) string {
	var text string
	if json.Unmarshal(content, &text) == nil {
		return text
	}
	var blocks []struct{ Text string }
	_ = json.Unmarshal(content, &blocks) // anything else has no text
	var parts []string
	for _, b := range blocks {
		if b.Text != "" {
			parts = append(parts, b.Text)
		}
	}
	return strings.Join(parts, "\n")
}

func (s *Client) result(in *incoming, cutAt int) *Result {
	r := &Result{MessageID: in.UserMessageUUID, Text: in.Result, IsError: in.IsError || in.Subtype != "success"}
	// A message that joined a turn already running is only in the list.
	ids := append(in.UserMessageUUIDs, in.UserMessageUUID)
	if i := slices.IndexFunc(ids, s.takePending); i >= 0 {
		r.MessageID = ids[i]
	}
	switch {
	case cutAt != 0:
		r.Text, r.IsError, r.TooLarge = tooLarge(cutAt), true, true
	case r.IsError && strings.HasPrefix(in.TerminalReason, "aborted"):
		r.Text = interrupted
	case r.IsError:
		r.Text = cmp.Or(r.Text, strings.Join(in.Errors, "; "), "claude's turn failed: "+excerpt(in.Subtype))
	}
	var origin struct{ RunID string }
	if json.Unmarshal(in.Origin, &origin) == nil && len(origin.RunID) <= maxID {
		r.CausedBy = origin.RunID
	}
	if r.IsError {
		r.LimitResets = s.limitResets
	}
	s.lastError, s.limitResets = "", time.Time{}
	if r.IsError && r.MessageID == "" {
		s.lastError = excerpt(r.Text)
	}
	s.meter.charge(r, in)
	return r
}

func tooLarge(limit int) string {
	if limit < maxLine {
		return fmt.Sprintf("claude's reply is too large for now: while other replies of up to %d MiB are arriving, the limit is %d KiB", maxLine>>20, limit>>10)
	}
	return fmt.Sprintf("claude's reply is too large: the limit is %d MiB", maxLine>>20)
}

// isPending reports whether id is the message that awaits its result.
func (s *Client) isPending(id string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return id != "" && id == s.pendingID
}

// takePending is isPending, but also clears the pending message, so that it returns
// true only once.
func (s *Client) takePending(id string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if id == "" || id != s.pendingID {
		return false
	}
	s.pendingID = ""
	return true
}
