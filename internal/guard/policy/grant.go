package policy

import (
	"context"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/guard/approval"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/pkg/team"
)

func refusalOf(name string) error {
	return problem.New(problem.Forbidden, "denied: %s is set to refuse every permission request", name).
		WithHint(`to be asked instead, change its grantPermission with "iris config edit"`)
}

// Grant implements team.Approver. A host says what Decide would. It gets no yes while
// any of its team's access is withdrawn, or while what it allows can't be recorded.
func (p *Conversations) Grant(id team.ID, session string) claude.Grant {
	answer := claude.Answer(p.Config().Teams[id.Team].GrantPermission)
	s := p.Trust.TeamAccess(id.Team)
	withdrawn := s.Revoked() || s.Disabled || s.Strict || s.TunnelKilled || s.LockedDown || s.Moving
	grant := claude.Grant{Answer: answer, QuestionWait: p.ApprovalTimeout(id.Team), NoAnswer: approval.ErrNoAnswer.Error()}
	switch {
	case p.IsGuest(id):
	case answer == claude.No:
		grant.Refusal = problem.Public(refusalOf(id.Team))
		grant.Except = p.inboxRule(id, session)
		return grant
	case answer == claude.Yes && !withdrawn && p.Approvals.CanRecord():
		return grant
	}
	return claude.Grant{}
}

// RecordHostDecision implements team.Approver.
func (p *Conversations) RecordHostDecision(d team.HostDecision) {
	id := d.Conversation
	answer := claude.Yes
	var verdict error
	if !d.Allowed {
		answer = claude.No
		verdict = refusalOf(id.Team)
	}
	p.Approvals.RecordHostDecision(context.Background(), consent.Request{
		Team: id.Team, Caller: id.Caller, Binding: d.Binding, Key: d.Key, Tool: d.Tool,
		Reason: "its host decided, since grantPermission was " + string(answer),
	}, verdict)
}

// RecordUnheard implements team.Approver.
func (p *Conversations) RecordUnheard(id team.ID, since time.Time) {
	p.Approvals.RecordUnheard(context.Background(), id.Team, id.Caller, since)
}
