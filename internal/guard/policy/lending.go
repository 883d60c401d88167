package policy

import (
	"context"
	"slices"
	"strings"

	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// Borrower names the team whose sessions with the upstreams a chain uses. That is
// the chain's last remote team or, if it has none, its last team. So a local team
// that works for a remote one does not use its own sessions, and the remote team
// never sees their state.
func (r Rules) Borrower(chain access.Chain) string {
	for _, name := range slices.Backward(chain) {
		if r.isRemote(name) {
			return name
		}
	}
	return chain.Last()
}

// Lenders returns the upstreams whose tools the chain's rules could allow. Only
// those are started for it.
func (r Rules) Lenders(chain access.Chain) []string {
	var names []string
next:
	for name := range r.Config().Upstreams {
		for _, member := range chain {
			if !couldAllow(r.Member(member).Rules.AllowedTools, name+"__") {
				continue next
			}
		}
		names = append(names, name)
	}
	return names
}

// couldAllow reports whether a pattern might match a name with the prefix.
func couldAllow(patterns []string, prefix string) bool {
	for _, p := range patterns {
		literal := p
		if i := strings.IndexAny(p, `*?[\`); i >= 0 {
			if literal = p[:i]; strings.HasPrefix(prefix, literal) {
				return true
			}
		}
		if strings.HasPrefix(literal, prefix) {
			return true
		}
	}
	return false
}

// PrepareTurn implements team.Courier. It waits until the conversation's Claude
// has listed the lent tools that it may use, since a wake does not wait for that.
func (p *Conversations) PrepareTurn(ctx context.Context, id team.ID) {
	p.Upstreams.CatchUp(ctx, ReaderName(id), p.Lenders(id.Chain()))
}

// ReaderName names a conversation's Claude to package upstream.
func ReaderName(id team.ID) string { return id.Caller + " " + id.Team }
