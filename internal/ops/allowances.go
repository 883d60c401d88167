package ops

import (
	"context"
	"fmt"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

func forgetAllowances(ctx context.Context, env *Env, call *gate.Call, a *wire.ForgetArgs) (*wire.Outcome, error) {
	if _, exists := env.Config().Teams[a.Team]; !exists {
		return nil, gate.NoSuchTeam(a.Team)
	}
	id, err := conversationOf(env, call, a.Team, a.Job)
	if err != nil {
		return nil, err
	}
	o, count := &wire.Outcome{Team: a.Team}, 0
	for _, c := range env.Teams.Conversations(teamOrJob(id)) {
		n, err := env.Allowances.Forget(context.WithoutCancel(ctx), c.SessionID, a.Rule)
		if count += n; err != nil {
			o.Warn("this could not be stored, so it holds only while the daemon runs; repeat it when that is mended")
		}
		if n > 0 && !c.UnattendedSince.IsZero() {
			o.Warn("the host of " + a.Team + " is out of reach, so its Claude keeps the rules until iris is attached again")
		}
	}
	if count == 0 && a.Rule != "" && o.Warnings == nil {
		return nil, problem.New(problem.NotFound, "%s has no such rule", id.Name()).WithHint("\"iris team status %s\" lists them", a.Team)
	}
	env.Daemon.AccessChanged()
	o.Message = fmt.Sprintf("%s will ask again; rules taken back: %d", id.Name(), count)
	return o, nil
}

// allowancesOf gives only a rule's tool to credentials that may not read
// transcripts, since the rest may quote a command.
func allowancesOf(env *Env, call *gate.Call, conversations []team.Conversation) (list []wire.Allowance) {
	for _, c := range conversations {
		for _, rule := range env.Allowances.Of(c.SessionID) {
			if tool, _, narrowed := strings.Cut(rule, "("); narrowed && !call.Grants.Has(access.CacheRead) {
				rule = tool + "(…)"
			}
			list = append(list, wire.Allowance{Caller: c.Caller, Rule: rule})
		}
	}
	return list
}
