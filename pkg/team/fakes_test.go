package team_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/jmoiron/sqlx"
	_ "modernc.org/sqlite"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/migrations"
	"github.com/iris-teams/iris/pkg/team"
)

func memoryDB() (*sqlx.DB, error) {
	db, err := sqlx.Open("sqlite", ":memory:?_pragma=foreign_keys(ON)")
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1) // each connection would be another database
	return db, migrations.State.Apply(context.Background(), db.DB)
}

// policy allows everything, until a test changes it.
type policy struct {
	mu       sync.Mutex
	limits   team.Limits
	settings team.Settings
	removed  string
	allow    func(ctx context.Context, tool string) error
	permit   func(context.Context) error
	decided  team.PermissionRequest // the last
	answers
}

// answers are what a policy says of every conversation.
type answers struct {
	root, mode, note string
	guest            bool
	refusal, noteErr error
	rules            []string
	preparation      time.Duration
	input            json.RawMessage
	grant            claude.Grant
	byHost           []team.HostDecision
	unheard          int
}

func newPolicy() *policy {
	return &policy{
		limits:   team.Limits{MaxProcesses: 4, MaxQueue: 100, SpawnTimeout: 20 * time.Second, ResponseTimeout: 2 * time.Minute, HealthInterval: time.Minute},
		settings: team.Settings{IdleTimeout: time.Hour, InitTimeout: 30 * time.Second},
		allow:    func(context.Context, string) error { return nil },
		answers:  answers{root: "/work/"},
	}
}

func (p *policy) change(edit func(*policy)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	edit(p)
}

func (p *policy) Limits() team.Limits {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.limits
}

func (p *policy) Team(name string) (team.Settings, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.settings
	s.Remote = strings.HasPrefix(name, "remote")
	return s, name != p.removed
}

func (p *policy) Allow(ctx context.Context, _ team.ID, tool string) error {
	p.mu.Lock()
	allow := p.allow
	p.mu.Unlock()
	return allow(ctx, tool)
}

// now returns the answers that are in force.
func (p *policy) now() answers {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.answers
}

func (p *policy) Prompt(id team.ID) string                   { return "You are " + id.Team }
func (p *policy) Folder(id team.ID) string                   { return p.now().root + id.Team }
func (p *policy) Choices(team.ID) team.Choices               { return team.Choices{Mode: p.now().mode} }
func (p *policy) IsGuest(team.ID) bool                       { return p.now().guest }
func (p *policy) CheckCaller(team.ID) error                  { return p.now().refusal }
func (p *policy) Allowed(team.ID, string) []string           { return p.now().rules }
func (p *policy) PrepareTurn(ctx context.Context, _ team.ID) { pause(ctx, p.now().preparation) }

func (p *policy) Grant(team.ID, string) claude.Grant { return p.now().grant }

func (p *policy) RecordHostDecision(d team.HostDecision) {
	p.change(func(p *policy) { p.byHost = append(p.byHost, d) })
}

func (p *policy) RecordUnheard(team.ID, time.Time) { p.change(func(p *policy) { p.unheard++ }) }

func (p *policy) Screen(context.Context, team.ToolUse) claude.Screening { return claude.Screening{} }

func (p *policy) Enclose(context.Context, team.ID, string) (team.Enclosure, error) {
	a := p.now()
	return team.Enclosure{Note: a.note}, a.noteErr
}

func (p *policy) Decide(ctx context.Context, r team.PermissionRequest) (json.RawMessage, error) {
	p.change(func(p *policy) { p.decided = r })
	return p.now().input, p.permit(ctx)
}

// doorless is the part of a team.Process that a Claude with no door has no use for.
type doorless struct{}

func (doorless) IssueDoor(context.Context) (*team.Door, error) { return nil, nil }
func (doorless) KnownVersion() bool                            { return false }
func (doorless) DoorKept() bool                                { return false }
func (doorless) DoorAccepted() bool                            { return false }
func (doorless) WatchesCalls() bool                            { return false }
func (doorless) Calling(string)                                {}
func (doorless) Awake()                                        {}
func (doorless) Needs() team.Need                              { return team.NeedsNothing }
func (doorless) RuleFolder(_ context.Context, folder string) (string, error) {
	return "/real" + folder, nil
}

type unreachable struct{}

func (unreachable) Error() string   { return "the host is unreachable" }
func (unreachable) Temporary() bool { return true }

// host runs Claudes in memory. They echo a message, after doing what its first
// word says: see echo.turn.
type host struct {
	mu       sync.Mutex
	down     error         // fails every start
	delay    time.Duration // how long a start, and a stop, take
	starts   []team.Launch
	live     map[*echo]bool
	most     int  // processes at once
	doubled  bool // a conversation had two
	sessions map[string]bool
	heard    map[team.ID][]string
	// ask is what "ask TEAM TEXT" does.
	ask func(ctx context.Context, sender *echo, id team.ID, text string) string
}

func newHost() *host {
	return &host{live: map[*echo]bool{}, sessions: map[string]bool{}, heard: map[team.ID][]string{}}
}

func (h *host) with(f func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	f()
}

func (h *host) started() (n int) {
	h.with(func() { n = len(h.starts) })
	return n
}

// cut loses the link to every process.
func (h *host) cut() {
	h.with(func() {
		for c := range h.live {
			c.exit(unreachable{})
		}
	})
}

func (h *host) Start(ctx context.Context, l team.Launch) (team.Process, error) {
	if !pause(ctx, h.delay) {
		return nil, ctx.Err()
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.starts = append(h.starts, l); h.down != nil {
		return nil, h.down
	}
	c := &echo{host: h, id: l.Binding.Conversation, binding: l.Binding.ID, session: l.Options.SessionID, lines: make(chan object, 64), verdicts: make(chan string, 1)}
	c.alive, c.exit = context.WithCancelCause(context.Background())
	c.input, c.stdin = io.Pipe()
	c.stdout, c.output = io.Pipe()
	for other := range h.live {
		h.doubled = h.doubled || other.id == c.id
	}
	h.live[c] = true
	h.most = max(h.most, len(h.live))
	if l.Options.Resume && !h.sessions[c.session] {
		c.exit(errors.New("No conversation found with session ID: " + c.session)) //nolint:staticcheck // Claude's words
	}
	c.running.Go(c.read)
	c.running.Go(c.write)
	return c, nil
}

func (*host) Attach(context.Context, team.Attachment) (team.Process, error) { return nil, team.ErrGone }
func (*host) Sweep(string)                                                  {}

func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

type object = map[string]any

type echo struct {
	doorless
	host          *host
	id            team.ID
	binding       string
	session       string
	input, stdout *io.PipeReader
	stdin, output *io.PipeWriter
	lines         chan object
	verdicts      chan string
	alive         context.Context
	exit          context.CancelCauseFunc
	running       sync.WaitGroup

	// Guarded by host.mu.
	mute  bool
	turns float64
}

func (c *echo) Stdin() io.WriteCloser { return c.stdin }
func (c *echo) Stdout() io.Reader     { return c.stdout }
func (c *echo) Handle() string        { return "" }
func (c *echo) Detach()               { panic("it has no spool") }

func (c *echo) Explain(_ context.Context, seen error) error {
	if cause := context.Cause(c.alive); cause != nil {
		return cause
	}
	return seen
}

func (c *echo) Stop(ctx context.Context) bool {
	pause(ctx, c.host.delay)
	c.exit(nil)
	c.running.Wait()
	c.host.with(func() { delete(c.host.live, c) })
	return true
}

func (c *echo) write() {
	defer func() { _, _ = c.output.Close(), c.input.Close() }()
	for out := json.NewEncoder(c.output); c.alive.Err() == nil; {
		select {
		case line := <-c.lines:
			_ = out.Encode(line)
		case <-c.alive.Done():
		}
	}
}

func (c *echo) print(line object) {
	mute := false
	if c.host.with(func() { mute = c.mute }); mute {
		return
	}
	select {
	case c.lines <- line:
	case <-c.alive.Done():
	}
}

func (c *echo) read() {
	newTurn := func() (context.Context, context.CancelFunc) { return context.WithCancel(c.alive) }
	turn, interrupt := newTurn()
	defer func() { interrupt() }()
	for lines := json.NewDecoder(c.input); ; {
		var in struct {
			Type, UUID string
			RequestID  string `json:"request_id"`
			Message    struct{ Content string }
			Request    struct{ Subtype string }
			Response   struct{ Response struct{ Behavior string } }
		}
		if lines.Decode(&in) != nil {
			return
		}
		switch in.Type {
		case "user":
			c.host.with(func() {
				c.host.sessions[c.session] = true
				c.host.heard[c.id] = append(c.host.heard[c.id], in.Message.Content)
			})
			ctx := turn
			c.running.Go(func() { c.turn(ctx, in.UUID, in.Message.Content) })
		case "control_response":
			c.verdicts <- in.Response.Response.Behavior
		case "control_request":
			c.print(object{"type": "control_response", "response": object{
				"subtype": "success", "request_id": in.RequestID,
				"response": object{"pid": 4242, "claude_code_version": "2.1.328", "session": object{}},
			}})
			if in.Request.Subtype == "interrupt" {
				interrupt()
				turn, interrupt = newTurn()
			}
		}
	}
}

func (c *echo) block(role string, block object) {
	c.print(object{"type": role, "message": object{"content": []object{block}}})
}

func (c *echo) result(id, text string, failed bool) {
	var n float64
	c.host.with(func() { c.turns++; n = c.turns })
	c.print(object{
		"type": "result", "subtype": "success", "user_message_uuid": id, "result": text, "is_error": failed,
		"total_cost_usd": n / 4, "modelUsage": object{"m": object{"inputTokens": n * 100, "outputTokens": n * 10}},
	})
}

func (c *echo) turn(ctx context.Context, id, text string) {
	words := append(strings.Fields(text), "")
	d, _ := time.ParseDuration(words[1])
	switch words[0] {
	case "think": // in silence
		pause(ctx, d)
	case "work": // in a tool
		c.block("assistant", object{"type": "tool_use", "id": "1", "name": "Bash", "input": object{}})
		pause(ctx, d)
		c.block("user", object{"type": "tool_result", "tool_use_id": "1", "content": "ok"})
	case "ask":
		c.block("assistant", object{"type": "tool_use", "id": "1", "name": "send_message", "input": object{}})
		text = c.host.ask(ctx, c, team.ID{Caller: c.id.Chain().String(), Team: words[1]}, strings.Join(words[2:len(words)-1], " "))
	case "deaf": // to interrupts
		pause(c.alive, d)
	case "freeze": // in a tool
		c.block("assistant", object{"type": "tool_use", "id": "1", "name": "Bash", "input": object{}})
		c.host.with(func() { c.mute = true })
	case "exit":
		c.exit(errors.New("claude exited with status 3"))
	case "permit":
		c.print(object{"type": "control_request", "request_id": id, "request": object{"subtype": "can_use_tool", "tool_name": "Bash", "input": object{}}})
		select {
		case text = <-c.verdicts:
		case <-ctx.Done():
		}
	case "stray":
		c.result("", "not the reply", false)
	case "subagent": // one works on after the reply
		defer c.print(object{"type": "assistant", "parent_tool_use_id": "1", "message": object{"content": []object{{"type": "tool_use", "id": "2"}}}})
	case "background": // a turn of that length follows, unasked
		defer func() {
			c.block("assistant", object{"type": "text", "text": "the task has finished"})
			pause(c.alive, d)
			c.result("", "not the reply", false)
		}()
	}
	c.result(id, text, ctx.Err() != nil || words[0] == "fail")
}
