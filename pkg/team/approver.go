package team

import (
	"context"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
)

func (p *process) permit(ctx context.Context, use claude.ToolUse, suggested claude.Suggestion) claude.Decision {
	p.countApproval(+1)
	defer p.countApproval(-1)
	input, err := p.c.m.policy.Decide(ctx, PermissionRequest{p.toolUse(use), p.c.session(), suggested.Rules, suggested.EditInFolder})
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
	p.rulesMu.Lock()
	defer p.rulesMu.Unlock()
	want := c.m.policy.Allowed(c.id, c.session())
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
	folder, err := p.RuleFolder(ctx, p.c.m.policy.Folder(p.c.id))
	if err != nil {
		p.c.m.log.Info().Str("team", p.c.id.Team).Err(err).Msg("claude gets no rule for its folder, so iris decides each edit")
		return "", false
	}
	return claude.RulePath(folder)
}
