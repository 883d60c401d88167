package team

import (
	"context"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/claude"
)

func (conn *connection) permit(ctx context.Context, use claude.ToolUse, suggested claude.Suggestion) claude.Decision {
	if conn.isUnwanted(use) {
		return claude.Decision{Message: turnUnwanted}
	}
	conn.countApproval(+1)
	defer conn.countApproval(-1)
	if use.Offer.Answer != "" && use.Offer.Answer != conn.syncGrant().Answer {
		// The host is about to answer under a grant that has been taken back, and would
		// not wait for a person.
		return claude.Decision{Message: grantChanged}
	}
	input, err := conn.c.m.policy.Decide(ctx, PermissionRequest{
		ToolUse: conn.toolUse(use), SessionID: conn.c.m.SessionID(conn.c.id),
		Rules: suggested.Rules, EditInFolder: suggested.EditInFolder, Key: conn.keyOf(use.Offer),
	})
	if err != nil {
		conn.syncGrant() // the cause may be an audit log that has failed
		return claude.Decision{Message: problem.Public(err)}
	}
	conn.syncRules() // before Claude goes on to a call that they cover
	return claude.Decision{Allow: true, Input: input}
}

const turnUnwanted = "What set off this turn has been stopped. The call was not made. End the turn now."

// isUnwanted reports a call of a turn that waits for its interrupt. A subagent's is not the turn's.
func (conn *connection) isUnwanted(use claude.ToolUse) bool {
	conn.c.m.mu.Lock()
	defer conn.c.m.mu.Unlock()
	w := &conn.c.process.Work
	return w.Turn.Unwanted && !w.Tools[use.ID]
}

// syncRules sends Claude the grant and the permission rules that hold now, unless it
// has them. If a rule has been removed and Claude does not confirm that, the process is
// ended.
func (conn *connection) syncRules() {
	grant := conn.syncGrant()
	c := conn.c
	conn.rulesMu.Lock()
	defer conn.rulesMu.Unlock()
	want := c.m.policy.Allowed(c.id, c.m.SessionID(c.id))
	if grant.Except != "" && !slices.Contains(want, grant.Except) {
		want = append(slices.Clone(want), grant.Except)
	}
	c.m.mu.Lock()
	has := c.process.Work.Rules
	c.m.mu.Unlock()
	if slices.Equal(has, want) || conn.alive.Err() != nil {
		return
	}
	ctx, cancel := waits.WithLimit(conn.alive, interruptTimeout, nil)
	defer cancel()
	if err := conn.claude.SetRules(ctx, conn.withFolder(ctx, want)); err != nil {
		c.log().Warn().Err(err).Msg("claude did not take its permission rules")
		if slices.ContainsFunc(has, func(rule string) bool { return !slices.Contains(want, rule) }) {
			conn.fail(err)
			return
		}
	}
	// Record the rules even after an error. Claude may have applied them, and they
	// would then have to be removed later.
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	c.process.Work.Rules = want
	c.unsaved.changed = true
}

// withFolder fills in claude.FolderToken. If that can't be done exactly, it leaves the rule
// out. Claude then asks, and the Approver decides.
func (conn *connection) withFolder(ctx context.Context, rules []string) (filled []string) {
	for _, rule := range rules {
		if !strings.Contains(rule, claude.FolderToken) {
			filled = append(filled, rule)
		} else if folder, ok := conn.rulePath(ctx); ok {
			filled = append(filled, strings.ReplaceAll(rule, claude.FolderToken, folder))
		}
	}
	return filled
}

// rulePath returns the team's folder as a permission rule names it.
func (conn *connection) rulePath(ctx context.Context) (string, bool) {
	folder, err := conn.RuleFolder(ctx, conn.c.m.policy.Folder(conn.c.id))
	if err != nil {
		conn.c.log().Info().Err(err).Msg("claude gets no rule for its folder, so iris decides each edit")
		return "", false
	}
	return claude.RulePath(folder)
}
