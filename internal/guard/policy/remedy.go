package policy

import (
	"fmt"
	"strings"

	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/access"
)

// Remedy returns a hint for the operator with the command that would allow a
// refused request, or "" if there is none.
//
// The caller chose the names in the request, and may hope that the operator pastes
// them into a shell, or that they are taken for a pattern. So only plain names go
// into a command.
func (r Rules) Remedy(d access.Decision, req access.Request) string {
	list, pattern, _ := strings.Cut(strings.TrimPrefix(d.Rule, "not in "), ": ")
	flag, name := "--tool", req.Tool
	switch list {
	case "allowedTools", "deniedTools":
	case "allowedTargets", "deniedTargets":
		flag, name = "--target", req.Target
	default:
		return r.accessRemedy(d)
	}
	switch {
	case name == "" || name[0] == '-' || strings.ContainsFunc(name, func(r rune) bool { return !isNamePart(r) }):
		return ""
	case pattern != "" && pattern != `"`+name+`"`:
		return fmt.Sprintf(`to allow it, narrow that rule of %s with "iris config edit"`, d.Member)
	}
	return fmt.Sprintf(`to allow it, run "iris team allow %s %s %s"`, d.Member, flag, name)
}

// accessRemedy is for a refusal that no list of rules decided.
func (r Rules) accessRemedy(d access.Decision) string {
	team, _, _ := strings.Cut(d.Reason, " ") // a Decider's reason starts with the team that may not call
	var withdrawal trust.Withdrawal
	switch {
	case strings.HasPrefix(d.Rule, "strict mode"):
		team = d.Member
		withdrawal = trust.Strict
	case d.Rule == "its key is revoked":
		withdrawal = trust.Revoke
	case d.Rule == "its reverse MCP is disabled", d.Rule == "enableReverseMcp is off":
		withdrawal = trust.Disable
	default:
		return ""
	}
	return fmt.Sprintf(`to allow it, run "%s"`, r.Trust.TeamAccess(team).Undo(withdrawal))
}

func isNamePart(r rune) bool {
	return (r >= 'a' && r <= 'z') || (r >= 'A' && r <= 'Z') || (r >= '0' && r <= '9') || strings.ContainsRune("._-/:", r)
}
