package ops

import (
	"context"
	"fmt"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// ForgetArgs says which rules to take back.
type ForgetArgs struct {
	OnTeam
	Rule string `json:"rule,omitempty" jsonschema:"Only this rule, as the status lists it. The default is all."`
}

// ForgetAllowances undoes "always".
var ForgetAllowances = define(Spec{
	Name: "approval_forget", Title: "Take back what was always allowed",
	Description: "Make a team ask again for what was allowed for the rest of a conversation. It covers all the team's conversations, running ones too.",
	Route:       "POST /api/approvals/forget", Permission: access.Admin, Effect: gate.Withdraws, Event: "approval_forgotten",
}, func(ctx context.Context, env *Env, _ *gate.Call, a *ForgetArgs) (*Outcome, error) {
	if _, exists := env.Config().Teams[a.Team]; !exists {
		return nil, gate.NoSuchTeam(a.Team)
	}
	o, count := &Outcome{Team: a.Team}, 0
	for _, c := range env.Teams.Conversations(answeredBy(a.Team)) {
		n, err := env.Allowances.Forget(context.WithoutCancel(ctx), c.SessionID, a.Rule)
		if count += n; err != nil {
			o.Warn("this could not be stored, so it holds only while the daemon runs; repeat it when that is mended")
		}
		if n > 0 && !c.UnattendedSince.IsZero() {
			o.Warn("the host of " + a.Team + " is out of reach, so its Claude keeps the rules until iris is attached again")
		}
	}
	if count == 0 && a.Rule != "" && o.Warnings == nil {
		return nil, problem.New(problem.NotFound, "%s has no such rule", a.Team).WithHint("\"iris team status %s\" lists them", a.Team)
	}
	env.Daemon.AccessChanged()
	o.Message = fmt.Sprintf("%s will ask again; rules taken back: %d", a.Team, count)
	return o, nil
})

// Allowance is a rule that a person has allowed for the rest of a caller's conversation.
type Allowance struct {
	Caller string `json:"caller"`
	Rule   string `json:"rule"`
}

// allowancesOf gives only a rule's tool to credentials that may not read
// transcripts, since the rest may quote a command.
func allowancesOf(env *Env, call *gate.Call, conversations []team.Conversation) (list []Allowance) {
	for _, c := range conversations {
		for _, rule := range env.Allowances.Of(c.SessionID) {
			if tool, _, narrowed := strings.Cut(rule, "("); narrowed && !call.Grants.Has(access.CacheRead) {
				rule = tool + "(…)"
			}
			list = append(list, Allowance{c.Caller, rule})
		}
	}
	return list
}
