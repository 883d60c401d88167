package team

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
)

// Approver is a Policy whose answers can be more than yes or no. The Manager
// asks Decide instead of Permit. Mode and Allowed must be quick.
type Approver interface {
	// Decide answers a permission request; an error denies it. The input that it
	// returns, if any, replaces the tool's own.
	Decide(ctx context.Context, r PermissionRequest) (input json.RawMessage, err error)
	// Mode returns the permission mode in which a conversation's Claude starts, or "".
	Mode(id ID) string
	// Allowed returns the Claude Code permission rules that a session need not ask
	// about. A running Claude is given the new rules after each Decide, and after
	// Recheck. A rule may hold FolderToken, and is then given only to a FolderProcess.
	Allowed(id ID, sessionID string) []string
}

// FolderProcess is a Process that can say what FolderToken stands for.
type FolderProcess interface {
	// RuleFolder returns the real path of the team's folder. It fails if a rule for
	// that path would cover another folder too.
	RuleFolder(ctx context.Context) (string, error)
}

// PermissionRequest is a ToolUse, with what Claude proposes for others like it.
type PermissionRequest struct {
	ToolUse
	SessionID    string
	Rules        []string // would allow this use
	EditInFolder bool     // it changes an ordinary file in the team's folder
}

func (c *conversation) mode() string {
	if approver, ok := c.m.policy.(Approver); ok {
		return approver.Mode(c.id)
	}
	return ""
}

func (p *process) permit(ctx context.Context, use claude.ToolUse, suggested claude.Suggestion) claude.Decision {
	p.countApproval(+1)
	defer p.countApproval(-1)
	var input json.RawMessage
	var err error
	if approver, ok := p.c.m.policy.(Approver); ok {
		input, err = approver.Decide(ctx, PermissionRequest{p.toolUse(use), p.c.session(), suggested.Rules, suggested.EditInFolder})
	} else {
		err = p.c.m.policy.Permit(ctx, p.toolUse(use))
	}
	if err != nil {
		return claude.Decision{Message: problem.Public(err)}
	}
	p.syncRules() // before Claude goes on to a call that they cover
	return claude.Decision{Allow: true, Input: input}
}

func (c *conversation) session() string {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	return c.sessionID
}

// syncRules sends Claude the permission rules that are allowed now, unless it has
// them. If a rule has been removed and Claude does not confirm that, the process is
// ended.
func (p *process) syncRules() {
	c := p.c
	approver, ok := c.m.policy.(Approver)
	if !ok {
		return
	}
	p.rulesMu.Lock()
	defer p.rulesMu.Unlock()
	want := approver.Allowed(c.id, c.session())
	c.m.mu.Lock()
	has := c.work.Rules
	c.m.mu.Unlock()
	if slices.Equal(has, want) || p.alive.Err() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(p.alive, interruptTimeout)
	defer cancel()
	if err := p.session.SetRules(ctx, p.withFolder(ctx, want)); err != nil {
		c.m.log.Warn().Str("team", c.id.Team).Str("caller", c.id.Caller).Err(err).Msg("claude did not take its permission rules")
		if slices.ContainsFunc(has, func(rule string) bool { return !slices.Contains(want, rule) }) {
			p.fail(err)
			return
		}
	}
	// Record the rules even after an error. Claude may have applied them, and they
	// would then have to be removed later.
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	c.work.Rules, c.unsaved.changed = want, true
}

// withFolder fills in FolderToken. If that can't be done exactly, it leaves the rule
// out. Claude then asks, and the Approver decides.
func (p *process) withFolder(ctx context.Context, rules []string) (filled []string) {
	for _, rule := range rules {
		if !strings.Contains(rule, FolderToken) {
			filled = append(filled, rule)
		} else if folder, ok := p.rulePath(ctx); ok {
			filled = append(filled, strings.ReplaceAll(rule, FolderToken, folder))
		}
	}
	return filled
}

// rulePath returns the team's folder as a permission rule names it.
func (p *process) rulePath(ctx context.Context) (string, bool) {
	f, ok := p.Process.(FolderProcess)
	if !ok {
		return "", false
	}
	folder, err := f.RuleFolder(ctx)
	if err != nil {
		p.c.m.log.Info().Str("team", p.c.id.Team).Err(err).Msg("claude gets no rule for its folder, so iris decides each edit")
		return "", false
	}
	return claude.RulePath(folder)
}
