package gate

import (
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/access"
)

// MistypedTeam is NoSuchTeam for the operator, who is told the nearest name.
func MistypedTeam(name string, cfg *config.Config) error {
	like := cfg.SuggestTeam(name)
	if like == "" {
		return NoSuchTeam(name)
	}
	return problem.New(problem.NotFound, "%w", NoSuchTeam(name)).WithHint(`did you mean %q? "iris team list" shows the teams`, like)
}

// withRemedy returns the rule that refused a call, for the audit log, with the
// command that would allow the call. It suggests no command for a tool or a team
// that does not exist.
func (r *Request) withRemedy(d access.Decision, req access.Request, op *Op) string {
	_, exists := r.cfg.Teams[req.Target]
	remedy := r.gate.Rules.Remedy(d, req)
	if remedy == "" || op.Unknown || (!exists && strings.Contains(d.Rule, "Targets")) {
		return d.Rule
	}
	return d.Rule + "; " + remedy
}

// NoSuchTeam is the error for a name that resolves to nothing.
func NoSuchTeam(name string) error {
	return problem.New(problem.NotFound, "there is no team named %.80q", name).
		WithHint("\"iris team list\" shows the teams, and \"iris team add\" makes one")
}
