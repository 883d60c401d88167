// Package door serves the HTTPS listeners through which Claudes call iris, and decides
// whose a request is. Package host opens each listener, and has verified that it is on
// loopback before it comes here. What a caller may do is for the gate to decide.
//
//   - A [Site] is a team's connection to its host. It has at most one open [Door].
//   - A [Client] is a Claude as its door knows it. It proves itself with its binding and
//     its team's key, or with a token (token.go) and a certificate (clientcert.go).
//   - [Doors] knows every Client that has a door. Start reading at [Doors.Authenticate].
//
// One lock, Doors.mu, guards all that changes. It is never kept across a round trip to a
// host, and nothing calls package host under it.
package door

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"sync"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/trust"
)

// Options are what Doors needs.
type Options struct {
	Config      func() *config.Config
	Trust       *trust.Registry
	Certificate *trust.Certificate
	Log         zerolog.Logger
	// Handler returns what answers at a team's door. After an error the door stays closed.
	Handler func(team string) (http.Handler, error)
}

// Doors is what all doors share.
type Doors struct {
	Options

	mu      sync.Mutex
	clients map[string]*Client // those that have a door, by binding
}

// New returns Doors with none open.
func New(o Options) *Doors { return &Doors{Options: o, clients: map[string]*Client{}} }

// Wanted reports whether a team's processes should have a door now.
func (ds *Doors) Wanted(team string) bool {
	t, ok := ds.Config().Teams[team]
	return ok && t.HasDoor() && !ds.Trust.TeamAccess(team).Disabled
}

// HasClient reports whether the process with that binding was given a door.
func (ds *Doors) HasClient(binding string) bool { return ds.client(binding) != nil }

func (ds *Doors) client(binding string) *Client {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	return ds.clients[binding]
}

// Authenticate checks what a request presents at a team's door: the key or a token,
// the binding, and a client certificate if its process was issued one. The context
// that it returns ends when the binding's calls must be cut off.
func (ds *Doors) Authenticate(team string, r *http.Request) (*trust.Binding, context.Context, error) {
	key := r.Header.Get(trust.KeyHeader)
	binding := r.Header.Get(trust.BindingHeader)
	t := ds.Config().Teams[team]
	isToken := trust.IsToken(key)
	if !isToken && t.TokenTTL == 0 && !t.MTLS {
		return ds.Trust.Verify(team, key, binding)
	}

	// A process that was started before an option was turned on keeps what it has
	// until it is restarted, so what counts is how each one was set up.
	c := ds.client(binding)
	if c != nil && c.site.team != team {
		c = nil
	}
	var err error
	if isToken {
		key, err = ds.redeem(team, c, key, r)
	} else if c != nil && c.given.Tokens && key != "" {
		err = trust.ErrBadKey
	}
	if err != nil {
		return nil, nil, err
	}
	b, calls, err := ds.Trust.Verify(team, key, binding)
	switch {
	case err != nil:
	case c == nil: // it was bound after the lookup above, so the checks above were skipped
		err = trust.ErrWrongBinding
	case t.MTLS && c.given.ClientCertificate != "":
		err = c.checkCertificate(r)
	}
	if err != nil {
		return nil, nil, err
	}
	return b, calls, nil
}

func hash(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) }
