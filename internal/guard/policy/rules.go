package policy

import (
	"fmt"
	"slices"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/access"
)

// Trust is what the operator has granted to each team, and withdrawn.
type Trust interface {
	TeamAccess(team string) trust.TeamAccess
	Knows(team string) bool
}

// Rules applies the teams' rules as they are at the moment of asking.
type Rules struct {
	Config func() *config.Config
	Trust  Trust
	Jobs   Jobs
}

var allowEverything = access.Rules{AllowedTools: []string{"*"}, AllowedTargets: []string{"*"}}

// Member returns the rules that bind a team. One that is not in the config, or
// is remote and has no rules, may do nothing.
func (r Rules) Member(name string) access.Member {
	m := access.Member{Name: name, Strict: r.Trust.TeamAccess(name).Strict}
	switch t, ok := r.Config().Teams[name]; {
	case !ok:
	case t.Permissions != nil:
		m.Rules = access.Rules(*t.Permissions)
	case !t.IsRemote():
		m.Rules = allowEverything
	}
	return m
}

// WhyCannotCall says why a team may not call at all, or "".
func (r Rules) WhyCannotCall(name string) string {
	t, exists := r.Config().Teams[name]
	switch s := r.Trust.TeamAccess(name); {
	case !exists:
		return "it is not in the config"
	case s.Moving:
		return "it has moved to another host"
	case s.Revoked():
		return "its key is revoked"
	case s.Disabled:
		return "its reverse MCP is disabled"
	case !t.HasDoor():
		return "enableReverseMcp is off"
	}
	return ""
}

// Decider returns a function that decides the chain's requests. It does not see
// later changes to the rules, so make one for each request.
func (r Rules) Decider(chain access.Chain) func(access.Request) access.Decision {
	members := make([]access.Member, len(chain))
	for i, name := range chain {
		if why := r.WhyCannotCall(name); why != "" {
			// The decision names no Member, so the gate counts no violation.
			refusal := access.Decision{Rule: why, Reason: fmt.Sprintf("%s may not make calls: %s", name, why)}
			return func(access.Request) access.Decision { return refusal }
		}
		members[i] = r.Member(name)
	}
	return func(req access.Request) access.Decision { return access.Decide(members, req) }
}

// HasRemote reports whether the chain holds a team that is not known to be local.
func (r Rules) HasRemote(chain access.Chain) bool {
	return slices.ContainsFunc(chain, r.isRemote)
}

// Payer returns the start of a chain, up to the team whose limits the chain
// spends: its violations, calls and pending approvals.
//
// That team is the last remote one, since the local teams after it only do as it
// asks. If it is in the chain twice, the first place counts. A chain of local
// teams is its own payer. So a team's own limits are never spent by a team that
// calls it, or by a remote team that it calls.
func (r Rules) Payer(chain access.Chain) access.Chain {
	if name := r.Borrower(chain); len(chain) > 1 && r.isRemote(name) {
		return chain[:slices.Index(chain, name)+1]
	}
	return chain
}

// Knows reports whether anything is on record for a team, in the config or not.
func (r Rules) Knows(name string) bool { return r.Trust.Knows(name) }

func (r Rules) isRemote(name string) bool {
	t, ok := r.Config().Teams[name]
	return !ok || t.IsRemote()
}

// CutOff reports a team whose host the operator has told iris not to contact.
func (r Rules) CutOff(name string) bool {
	s := r.Trust.TeamAccess(name)
	return s.Revoked() || s.TunnelKilled
}
