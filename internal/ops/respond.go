package ops

import (
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
)

// Response is an automatic response that has been carried out.
type Response struct {
	Event string // for the audit log
	Done  string // such as "locked down"
	Undo  string // the command line that gives back what was taken, and no more
	// Err is why it could not be stored. It then holds only while the daemon runs.
	Err error
}

// Respond takes access from a team as a value of monitoring.responses says. It
// returns nil if the team has already lost that access.
func Respond(env *Env, team, response string) *Response {
	was := env.Trust.TeamAccess(team)
	var r Response
	var what trust.Withdrawal
	switch {
	case response == config.ResponseStrict && !was.Strict && !was.Disabled:
		r = Response{Event: "strict_mode_set", Done: "left only its read-only tools"}
		what = trust.Strict
	case response == config.ResponseDisable && !was.Disabled:
		r = Response{Event: wire.DisableReverseMCP.Event, Done: "stopped from calling back"}
		what = trust.Disable
	case response == config.ResponseLockdown && (!was.Revoked() || !was.Disabled || !was.TunnelKilled):
		r = Response{Event: wire.Lockdown.Event, Done: "locked down"}
		what = trust.Lockdown
	default:
		return nil
	}
	r.Undo = was.Undo(what)
	r.Err = withdraw(env, &wire.Outcome{}, team, what)
	return &r
}
