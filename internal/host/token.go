package host

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/trust"
)

// With reverseMcpTokenTtl, a process is handed a token in place of its team's key,
// and a new one before each message once half of its life has gone.
//
// A new token can't be handed over within a turn: handing Claude a door ends the
// calls that it has open, and a subagent keeps the door that it started with. So
// within a turn, an expired token is accepted for one call at a time. Claude
// announces each call on its own stdout, with an id that nobody else knows, and the
// door accepts the expired token for the call with that id.

const (
	// maxAnnounced bounds the calls that a process has announced and not made.
	maxAnnounced = 64
	// announcedCallTimeout is how long an announced call is expected. The user's own
	// hooks run between the announcement and the call.
	announcedCallTimeout = 10 * time.Minute
	// reconnectTimeout is how long Claude has to connect to the door again before such
	// a call.
	reconnectTimeout = 15 * time.Second
)

var errTokenExpired = problem.New(problem.Unauthenticated, "the token has expired")

// handshakeMethods are what Claude sends as it connects. None runs an operation.
var handshakeMethods = []string{"server/discover", "initialize", "notifications/initialized", "tools/list", "prompts/list", "subscriptions/listen"}

// tokens is the state of a process's tokens. Its times are by the wall clock, as a
// token's are.
type tokens struct {
	mu        sync.Mutex
	issued    time.Time // when it was last handed one
	announced []announcement
	attached  time.Time // when iris attached to it, after which it connects again
}

type announcement struct {
	toolUseID string
	at        time.Time
}

func wallClock() time.Time { return time.Now().Round(0) }

func within(at time.Time, d time.Duration) bool {
	age := time.Since(at)
	return age >= 0 && age < d
}

func (p *process) doorURL() string { return fmt.Sprintf("https://127.0.0.1:%d/mcp", p.door.port) }

// tokenTTL returns the lifetime of a new token. It is never 0, since a process that
// was started with tokens still needs them after the option is turned off.
func (p *process) tokenTTL() time.Duration {
	if ttl := p.hosts.Config().Teams[p.link.name].TokenTTL; ttl > 0 {
		return ttl.D()
	}
	return time.Hour
}

// credential returns key, or a token for it if the process uses tokens.
func (p *process) credential(ctx context.Context, key string) (string, error) {
	if !p.setup.Tokens {
		return key, nil
	}
	now := wallClock()
	token, err := p.hosts.Trust.Sign(ctx, key, trust.Token{
		Team: p.link.name, Binding: hash(p.binding), Door: p.doorURL(), Issued: now.Unix(), Expiry: now.Add(p.tokenTTL()).Unix(),
	})
	if err == nil {
		p.tokens.mu.Lock()
		defer p.tokens.mu.Unlock()
		p.tokens.issued = now
	}
	return token, err
}

// tokenDue reports whether the process should be handed a new token.
func (p *process) tokenDue() bool {
	p.tokens.mu.Lock()
	defer p.tokens.mu.Unlock()
	return p.setup.Tokens && !within(p.tokens.issued, p.tokenTTL()/2)
}

// resumeTokens lets a process that is being attached to connect with the token that it has.
func (p *process) resumeTokens(ctx context.Context) error {
	if !p.setup.Tokens {
		return nil
	}
	p.tokens.attached = wallClock()
	return p.hosts.Trust.LoadTokenSecret(ctx)
}

// WatchesCalls implements team.Process.
func (p *process) WatchesCalls() bool { return p.setup.Tokens }

// Calling implements team.Process.
func (p *process) Calling(toolUseID string) {
	t := &p.tokens
	t.mu.Lock()
	defer t.mu.Unlock()
	if toolUseID != "" {
		t.announced = append(t.announced[max(0, len(t.announced)+1-maxAnnounced):], announcement{toolUseID, wallClock()})
	}
}

// redeem checks a token, and returns the key that it stands for. p is the process
// that the request names, or nil.
func (h *Hosts) redeem(name string, p *process, token string, r *http.Request) (key string, err error) {
	t, key, err := h.Trust.Redeem(name, token, r.Header.Get(BindingHeader))
	if err != nil {
		return "", err
	}
	own := p != nil && p.heldBinding(t.Binding) && t.Door == p.doorURL() && p.door.server.Serves(r)
	switch {
	// expects comes first, so that a call with a live token uses up its announcement too.
	case own && (p.tokens.expects(r, h.Config().Settings.Limits.RequestBytes) || !t.Expired()):
		return key, nil
	case t.Expired():
		return "", errTokenExpired
	}
	// If the token's key is no longer valid, report that. A wrong binding would count
	// as a violation by the team.
	if _, _, err := h.Trust.Verify(name, key, ""); err != nil {
		return "", err
	}
	return "", trust.ErrWrongBinding
}

// heldBinding reports whether the process has, or was once handed, the binding with that hash.
func (p *process) heldBinding(hashed string) bool {
	p.hosts.mu.Lock()
	defer p.hosts.mu.Unlock()
	return hashed == hash(p.binding) || slices.Contains(p.setup.Bindings, hashed)
}

// expects reports whether r is a call that was announced, which it then forgets,
// or a handshake that leads up to one. It leaves r's body to be read again.
func (t *tokens) expects(r *http.Request, limit int) bool {
	t.mu.Lock()
	t.announced = slices.DeleteFunc(t.announced, func(a announcement) bool { return !within(a.at, announcedCallTimeout) })
	calling := len(t.announced) > 0
	connecting := within(t.attached, reconnectTimeout) || (calling && within(t.announced[len(t.announced)-1].at, reconnectTimeout))
	t.mu.Unlock()
	if r.Method != http.MethodPost {
		return connecting && r.Method == http.MethodGet
	} else if !calling && !connecting {
		return false
	}

	body, _ := io.ReadAll(io.LimitReader(r.Body, int64(limit))) // after an error or at the limit, the gate reads on and deals with it
	r.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(body), r.Body), r.Body}
	// The gate refuses JSON keys that are repeated or differ in case, so it reads the
	// same values as this does.
	var message struct {
		Method string `json:"method"`
		Params struct {
			Meta struct {
				ToolUseID string `json:"claudecode/toolUseId"`
			} `json:"_meta"`
		} `json:"params"`
	}
	if json.Unmarshal(body, &message) != nil {
		return false
	} else if message.Method != "tools/call" {
		return connecting && slices.Contains(handshakeMethods, message.Method)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	before := len(t.announced)
	t.announced = slices.DeleteFunc(t.announced, func(a announcement) bool { return a.toolUseID == message.Params.Meta.ToolUseID })
	return len(t.announced) < before
}
