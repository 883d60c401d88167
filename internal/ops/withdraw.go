package ops

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// How long a withdrawal waits to hear that the last processes have ended. A daemon
// goes on trying afterwards. An offline command can't, so it waits longer.
const (
	confirmTimeout        = 400 * time.Millisecond
	offlineConfirmTimeout = 10 * time.Second
)

// withdraw takes access away, and ends every process that works for the team,
// with its tasks and the approvals that it waits for. It warns of any process
// that it could not see end, and returns the error of storing the withdrawal.
func withdraw(env *Env, o *wire.Outcome, name string, what trust.Withdrawal) error {
	store := env.Trust.Withdraw(name, what)
	stored := make(chan error, 1)
	go func() { stored <- store() }()

	why := problem.New(problem.Forbidden, "the operator has withdrawn the access of %s", name)
	toEnd := func(id team.ID) bool {
		return WorkingFor(name)(id) || (id.Team == name && (what == trust.KillTunnel || what == trust.Lockdown))
	}
	env.Teams.Abandon(answeredBy(name), why)
	env.Teams.Kill(toEnd, why)
	env.Upstreams.Disconnect(name)
	env.Daemon.AccessChanged()

	timeout := confirmTimeout
	if env.Offline {
		timeout = offlineConfirmTimeout
	}
	involved := func(id team.ID) bool { return id.Team == name || toEnd(id) }
	for _, s := range oneForEachTeam(env.Hosts.EndLeftovers(involved, timeout)) {
		o.Warn(fmt.Sprintf("iris has not seen every Claude of %s end; none can reach iris, which %s", s.Conversation.Team, env.keepsTrying()))
	}
	o.Warnings = append(o.Warnings, unseenSetups(env, name)...)
	if env.StateUnread {
		o.Warn("iris.db cannot be read, so iris can't tell whether a Claude was left running on a host; none can reach iris, " +
			"and its host ends it at its detachTimeout")
	}
	return <-stored
}

// keepsTrying says what iris does about a stop that is unconfirmed.
func (p *Parts) keepsTrying() string {
	if p.Offline {
		return triesAtStart
	}
	return "keeps trying to end them"
}

// restoreAccess follows the undoing of a withdrawal. A Claude that was attached throughout
// is no longer taken for one that worked unheard while its team was cut off.
func restoreAccess(ctx context.Context, env *Env, name string) {
	env.Daemon.AccessChanged()
	ctx, cancel := context.WithTimeout(ctx, stopWait)
	defer cancel()
	env.Teams.CheckLinks(ctx, answeredBy(name))
}

// EndUnwantedWork ends the processes that work for a caller who may no longer
// call, for example after an edit to the config or in strict mode. A caller that may
// still call, but not reach that team, is left to CheckCaller while it has messages.
func (p *Parts) EndUnwantedWork() {
	if p.Offline { // the config may not have loaded
		return
	}
	ids := map[team.ID]bool{}
	for _, c := range p.Teams.Conversations(func(id team.ID) bool { return !access.IsOperator(id.Caller) }) {
		if (c.State == team.Asleep && c.UnattendedSince.IsZero()) || c.State == team.Stopping {
			continue
		}
		chain := access.ParseChain(c.Caller)
		cannotCall := slices.ContainsFunc(chain, func(name string) bool { return p.Rules.WhyCannotCall(name) != "" || p.Trust.TeamAccess(name).Strict })
		if cannotCall || (c.State != team.Busy && c.Queued == 0 && p.Policy.CheckCaller(c.ID) != nil) {
			ids[c.ID] = true
		}
	}
	if len(ids) > 0 {
		p.Teams.Kill(func(id team.ID) bool { return ids[id] }, problem.New(problem.Forbidden, "its caller's access was withdrawn"))
	}
}
