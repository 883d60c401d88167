package door

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/team"
)

// maxBindings is how many of a process's bindings are remembered. It gets a new one
// when it is attached to again and then handed a door. Older ones are kept because
// the process may not have received the newest.
const maxBindings = 8

// Given is what a process was given for its door. It is stored as JSON, so that a later
// daemon can attach to the process, and holds no secret.
type Given struct {
	Trusts            []string // fingerprints of the certificates that it trusts; the newest is last
	Tokens            bool     // it is handed tokens, and never its team's key
	ClientCertificate string   // the hash of the one that it was issued, if any

	// What it was last handed, if it is detached. Port is 0 if it has no door.
	Port        int
	KeyIssuedAt int64
	Bindings    []string // hashes, oldest first
}

// Client is a process as its door knows it. A new process calls IssueCredentials,
// ChooseCertificates and Bind, in that order. One that is attached to calls ResumeTokens
// and Rebind. Either ends with Unbind.
type Client struct {
	doors    *Doors
	site     *Site
	binding  team.Binding
	door     *Door       // set by Bind or Rebind; nil if it has none
	given    Given       // once it is bound, changed under Doors.mu
	accepted atomic.Bool // see Accepted
	tokens   tokens

	keyOnHost atomic.Bool // the key of its client certificate is still in a file on the host
	removeKey func(context.Context) error
}

// NewClient returns a Client that is not bound yet. given is zero for a new process.
func (s *Site) NewClient(b team.Binding, given Given) *Client {
	return &Client{doors: s.doors, site: s, binding: b, given: given}
}

// Given returns what to store of the Client.
func (c *Client) Given() Given {
	c.doors.mu.Lock()
	defer c.doors.mu.Unlock()
	given := c.given
	given.Bindings = slices.Clone(given.Bindings)
	return given
}

// HasDoor reports whether Bind or Rebind gave the Client a door, which may have closed since.
func (c *Client) HasDoor() bool { return c.door != nil }

// Accepted reports whether the door has accepted a request of a detached process, since
// NoteHandover or Rebind.
func (c *Client) Accepted() bool { return c.accepted.Load() }

// Bind ties a new process to the Site's door, if it was given certificates for one. It
// reports false if the door has come to serve a certificate that is not among those.
func (c *Client) Bind() bool {
	c.doors.mu.Lock()
	defer c.doors.mu.Unlock()
	if c.site.door == nil || c.given.Trusts == nil {
		return true
	}
	return c.joinDoor()
}

// Rebind ties a process that is being attached to to the Site's door, if it had a door.
// It reports false if there is none now, or if the process does not trust it.
func (c *Client) Rebind() bool {
	c.doors.mu.Lock()
	defer c.doors.mu.Unlock()
	if c.given.Port == 0 {
		return true
	}
	if !c.joinDoor() {
		return false
	}
	for _, hashed := range c.given.Bindings {
		c.site.detached[hashed] = c
	}
	return true
}

// joinDoor needs Doors.mu.
func (c *Client) joinDoor() bool {
	d := c.site.door
	if d == nil || !c.trusts(d.serving.Load()) {
		return false
	}
	c.door = d
	c.doors.Trust.Bind(c.binding)
	c.doors.clients[c.binding.ID] = c
	return true
}

// Unbind has the door refuse the binding from now on. running says that the process
// lives on, and may be attached to again.
func (c *Client) Unbind(running bool) {
	ds := c.doors
	ds.mu.Lock()
	defer ds.mu.Unlock()
	for _, hashed := range c.given.Bindings {
		if running {
			c.site.detached[hashed] = nil
		} else {
			delete(c.site.detached, hashed)
		}
	}
	ds.Trust.Unbind(c.binding.ID)
	delete(ds.clients, c.binding.ID)
	ds.advanceCertificate(c.door)
}

func (c *Client) url() string { return fmt.Sprintf("https://127.0.0.1:%d/mcp", c.door.port) }

// Issue returns the address and the credentials to hand to a Client that has a door.
func (c *Client) Issue(ctx context.Context) (*team.Door, error) {
	if c.site.Moved() {
		return nil, problem.New(problem.Conflict, "%s has moved to another host", c.site.team)
	}
	key, err := c.doors.Trust.KeyFor(ctx, c.site.team, c.binding.ID)
	if err != nil {
		return nil, err
	}
	credential, err := c.credential(ctx, key)
	if err != nil {
		return nil, err
	}
	return &team.Door{URL: c.url(), Headers: map[string]string{trust.KeyHeader: credential, trust.BindingHeader: c.binding.ID}}, nil
}

// NoteHandover adds to Given the port, the key's date and the binding that a detached
// process is about to be handed, so that a later attach knows what it has.
func (c *Client) NoteHandover() {
	issuedAt := c.doors.Trust.TeamAccess(c.site.team).KeyIssuedAt
	own := hash(c.binding.ID)
	c.accepted.Store(false)

	c.doors.mu.Lock()
	defer c.doors.mu.Unlock()
	given := &c.given
	given.Port = c.door.port
	given.KeyIssuedAt = issuedAt
	if slices.Contains(given.Bindings, own) {
		return
	}
	if len(given.Bindings) == maxBindings {
		delete(c.site.detached, given.Bindings[0])
		given.Bindings = given.Bindings[1:]
	}
	given.Bindings = append(given.Bindings, own)
	c.site.detached[own] = c
}

// KeepCredentials follows Rebind. If the address and the key that the process has are
// still the current ones, it records that the process has that key, and reports true.
func (c *Client) KeepCredentials(ctx context.Context) bool {
	registry := c.doors.Trust
	if c.door == nil || c.door.port != c.given.Port || registry.TeamAccess(c.site.team).KeyIssuedAt != c.given.KeyIssuedAt {
		return false
	}
	_, err := registry.KeyFor(ctx, c.site.team, c.binding.ID)
	return err == nil
}

// Needs reports what the process requires for its door to be up to date.
func (c *Client) Needs() team.Need {
	ds := c.doors
	wanted := ds.Wanted(c.site.team)
	if c.door == nil {
		if wanted {
			return team.NeedsRestart
		}
		return team.NeedsNothing
	}
	ds.mu.Lock()
	open := c.door == c.site.door
	ds.mu.Unlock()
	if !open || c.site.Moved() {
		return team.NeedsRestart
	}
	need := ds.Trust.Needs(c.binding.ID)
	newestTrusted := c.given.Trusts[len(c.given.Trusts)-1]
	switch {
	case need == team.NeedsDoorNow:
		return need
	case !wanted || newestTrusted != ds.Certificate.Current().Fingerprint():
		return team.NeedsRestart
	case need == team.NeedsNothing && c.tokenDue() && !ds.Trust.TeamAccess(c.site.team).Revoked():
		return team.NeedsDoor
	}
	return need
}
