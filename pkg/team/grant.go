package team

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/claude"
)

// HostDecision is a permission request that a host has answered under a claude.Grant.
type HostDecision struct {
	Conversation ID
	Binding      string
	Key          string // as in its PermissionRequest
	Tool         string
	Allowed      bool
}

// Autonomy is how far a conversation's Claude can go without iris, as of when iris
// last heard from it.
type Autonomy struct {
	Answer   claude.Answer // what its host says to permission requests
	HooksOff bool          // Claude's settings keep its host from answering
	Mode     string        // the permission mode in which it started, or "" if that is not known
	Screened bool          // every tool call waits for iris
	Asking   bool          // it waits for an approval that only iris can give
}

const hearOutTimeout = time.Second

const grantChanged = "The permission settings changed while this call waited. The call was not made: retry it now."

// grant returns what the process's host is to answer. A process that can't outlive its
// connection needs no grant. One that answers a team could not use it: each of its tool
// calls waits for Screen, since the caller may have become a guest.
func (conn *connection) grant() claude.Grant {
	if !conn.spooled || len(conn.c.caller) > 0 {
		return claude.Grant{}
	}
	return conn.c.m.policy.Grant(conn.c.id, conn.c.m.SessionID(conn.c.id))
}

// syncGrant sends Claude the grant that holds now, unless it has it, and returns that.
func (conn *connection) syncGrant() claude.Grant {
	conn.rulesMu.Lock()
	defer conn.rulesMu.Unlock()
	grant := conn.grant()
	ctx, cancel := waits.WithLimit(conn.alive, conn.c.m.policy.Limits().ResponseTimeout, nil)
	defer cancel()
	if err := conn.claude.SetGrant(ctx, grant); err != nil {
		conn.fail(err)
	}
	return grant
}

// hostDecided runs on the goroutine that reads Claude's output. The record is thus
// written before the offset can be stored, and a crash repeats it instead of losing it.
func (conn *connection) hostDecided(o claude.Offer) {
	c := conn.c
	c.m.policy.RecordHostDecision(HostDecision{
		Conversation: c.id, Binding: conn.binding, Key: conn.keyOf(o), Tool: o.Tool, Allowed: o.Answer == claude.Yes,
	})
	signal(conn.runner.notified) // a failure to record ends the grant
}

// hostMayDecide reports whether the process's host may be allowing requests by itself.
func (p *process) hostMayDecide() bool {
	return p.Progress.Grant.InForce() == claude.Yes && p.Work.unfinished()
}

// hearOut reads, and so records, what a host has decided for a process that is being given
// up. It reports false if some may be left unread. A withdrawal does not wait for that.
func (r *runner) hearOut(p process) bool {
	if p.wasUnattended || problem.KindOf(p.why.err) == problem.Forbidden {
		return false
	}
	if errors.Is(p.conn.claude.Err(), io.EOF) { // Claude has ended, and iris has read its last line
		return true
	}
	ctx, cancel := context.WithTimeout(r.patience, hearOutTimeout)
	defer cancel()
	return p.conn.claude.Ping(ctx) == nil
}

// keyOf names a request in the same way in any connection, and in any run of iris.
func (conn *connection) keyOf(o claude.Offer) string {
	if o.Answer == "" {
		return ""
	}
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q", []string{conn.Handle(), o.RequestID})))
}

// Autonomy returns the zero value for a conversation that has no process.
func (m *Manager) Autonomy(id ID) Autonomy {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.conversations[id]
	if c == nil || !c.process.kept() {
		return Autonomy{}
	}
	progress := c.process.Progress
	return Autonomy{
		Answer: progress.Grant.InForce(), HooksOff: progress.Grant.HooksOff, Mode: progress.Grant.Mode,
		Screened: len(c.caller) > 0, Asking: progress.AwaitsApproval(),
	}
}
