package door

import (
	"bytes"
	"context"
	"encoding/json"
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

// tokenTTL returns the lifetime of a new token. It is never 0, since a process that
// was started with tokens still needs them after the option is turned off.
func (c *Client) tokenTTL() time.Duration {
	if ttl := c.doors.Config().Teams[c.site.team].TokenTTL; ttl > 0 {
		return ttl.D()
	}
	return time.Hour
}

// credential returns key, or a token for it if the process uses tokens.
func (c *Client) credential(ctx context.Context, key string) (string, error) {
	if !c.given.Tokens {
		return key, nil
	}
	now := wallClock()
	token, err := c.doors.Trust.Sign(ctx, key, trust.Token{
		Team: c.site.team, Binding: hash(c.binding.ID), Door: c.url(), Issued: now.Unix(), Expiry: now.Add(c.tokenTTL()).Unix(),
	})
	if err == nil {
		c.tokens.mu.Lock()
		defer c.tokens.mu.Unlock()
		c.tokens.issued = now
	}
	return token, err
}

// tokenDue reports whether the process should be handed a new token.
func (c *Client) tokenDue() bool {
	c.tokens.mu.Lock()
	defer c.tokens.mu.Unlock()
	return c.given.Tokens && !within(c.tokens.issued, c.tokenTTL()/2)
}

// ResumeTokens lets a process that is being attached to connect with the token that it has.
func (c *Client) ResumeTokens(ctx context.Context) error {
	if !c.given.Tokens {
		return nil
	}
	c.tokens.attached = wallClock()
	return c.doors.Trust.LoadTokenSecret(ctx)
}

// WatchesCalls reports whether Calling must be told of each call.
func (c *Client) WatchesCalls() bool { return c.given.Tokens }

// Calling notes a call that the process has announced.
func (c *Client) Calling(toolUseID string) {
	t := &c.tokens
	t.mu.Lock()
	defer t.mu.Unlock()
	if toolUseID != "" {
		t.announced = append(t.announced[max(0, len(t.announced)+1-maxAnnounced):], announcement{toolUseID, wallClock()})
	}
}

// redeem checks a token, and returns the key that it stands for. c is the Client
// that the request names, or nil.
func (ds *Doors) redeem(team string, c *Client, token string, r *http.Request) (key string, err error) {
	t, key, err := ds.Trust.Redeem(team, token, r.Header.Get(trust.BindingHeader))
	if err != nil {
		return "", err
	}
	own := c != nil && c.wasHanded(t.Binding) && t.Door == c.url() && c.door.server.Serves(r)
	switch {
	// expects comes first, so that a call with a live token uses up its announcement too.
	case own && (c.tokens.expects(r, ds.Config().Settings.Limits.RequestBytes) || !t.Expired()):
		return key, nil
	case t.Expired():
		return "", errTokenExpired
	}
	// If the token's key is no longer valid, report that. A wrong binding would count
	// as a violation by the team.
	if _, _, err := ds.Trust.Verify(team, key, ""); err != nil {
		return "", err
	}
	return "", trust.ErrWrongBinding
}

// wasHanded reports whether the process has, or was once handed, the binding with that hash.
func (c *Client) wasHanded(hashed string) bool {
	c.doors.mu.Lock()
	defer c.doors.mu.Unlock()
	return hashed == hash(c.binding.ID) || slices.Contains(c.given.Bindings, hashed)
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
