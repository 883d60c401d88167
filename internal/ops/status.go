package ops

import (
	"context"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

func getStatus(_ context.Context, env *Env, call *gate.Call, a *wire.StatusArgs) (*wire.Overview, error) {
	asked, err := conversationOf(env, call, a.Team, a.Job)
	if err != nil {
		return nil, err
	}
	cert := env.Certificate.Current()
	byTeam, usage := groupByTeam(env.Teams.Conversations(visibleTo(call, ""))), env.Teams.Usage()
	o := &wire.Overview{
		Daemon: env.Daemon.Info(), Certificate: wire.CertInfo{Fingerprint: cert.Fingerprint(), ExpiresAt: millis(cert.NotAfter())},
		Pool: poolOf(env, call, byTeam), Teams: []wire.TeamOverview{},
		Health: orEmpty(slices.Concat(env.Daemon.Health(), heldQueueFindings(env), stopFindings(env, call, a.Team), env.checker().TeamFindings(a.Team))), PendingApprovals: len(env.Approvals.Pending()),
	}
	o.Hardening = env.checker().Safeguards(a.Team)
	asking := map[string]int{}
	for _, r := range env.Approvals.Pending() {
		if a.Job == "" || r.IsFrom(asked.Caller, asked.Team) {
			asking[r.Team]++
		}
	}
	for _, name := range reachable(env, call, a.Team) {
		conversations := withinJob(byTeam[name], asked)
		t := teamOverview(env, call, team.JobID(name, a.Job), conversations)
		t.PendingApprovals, t.AlwaysAllowed = asking[name], allowancesOf(env, call, conversations)
		t.Usage = wire.Usage(usage[name])
		o.Health = append(o.Health, roomFindings(env, call, conversations)...)
		o.Health = append(o.Health, cancelFindings(conversations)...)
		o.Health = append(o.Health, jobFindings(env, name)...)
		if t.Status == "offline" {
			o.Health = append(o.Health, wire.Finding{Code: "team_offline", Severity: health.Warning, Team: name, Message: "offline: " + t.Reason, Hint: t.Hint})
		}
		o.Health, o.Teams = append(o.Health, workFindings(env, name, conversations)...), append(o.Teams, t)
	}
	return o, nil
}

// teamOverview describes the team of one of the operator's conversations.
func teamOverview(env *Env, call *gate.Call, own team.ID, conversations []team.Conversation) wire.TeamOverview {
	name := own.Team
	s := env.Trust.TeamAccess(name)
	t := wire.TeamOverview{
		TeamState: teamState(env, call, name, own.Job(), conversations), Door: "closed", DoorPort: env.Hosts.DoorPort(name),
		Revoked: s.Revoked(), Strict: s.Strict, TunnelKilled: s.TunnelKilled, LockedDown: s.LockedDown, CertPin: s.CertPin,
		Key: keyAge(env, name), RateLimit: wire.Budget(env.Gate.Budget(name)), LentRateLimit: (*wire.Budget)(env.Gate.LentBudget(name)),
		Rules: rulesOf(env, name), Conversations: []wire.ConversationInfo{},
		NeedsPerson: needsPerson(own, settingsOf(env, own), env.Teams.Autonomy(own)),
	}
	switch {
	case s.Disabled:
		t.Door = "disabled"
	case !env.Hosts.DoorWanted(name):
		t.Door = "none"
	case t.DoorPort != 0:
		t.Door = "open"
	}
	for _, c := range conversations {
		reason, _ := call.Explain(c.Err)
		if c.NoRoom != nil {
			reason = describeRoom(env, call, c)
		}
		t.Conversations = append(t.Conversations, wire.ConversationInfo{
			Caller: c.Caller, Job: c.Job(), State: wire.State(c.State), SessionID: c.SessionID, PID: c.PID, MessageCount: c.MessageCount, Queued: c.Queued,
			LastActivity: millis(c.LastActivity), Reason: reason, Tasks: tasksOf(env, call, c.ID), Folder: shownWorktree(env, call, c.ID),
			UnattendedSince: millis(c.UnattendedSince), StopsAt: outlookNow(env, c).stopsAt, LimitResetsAt: millis(c.LimitResets),
		})
	}
	return t
}

// workFindings reports unattended work and a usage limit.
func workFindings(env *Env, name string, conversations []team.Conversation) []wire.Finding {
	list := unattendedFindings(env, conversations)
	var resets time.Time
	for _, c := range conversations {
		resets = c.LimitResets
	}
	if !resets.IsZero() {
		list = append(list, wire.Finding{
			Code: "usage_limit", Severity: health.Warning, Team: name, Message: name + " has reached its usage limit, which resets on " + clockTime(resets),
			Hint: "a message sent with --persist waits until then",
		})
	}
	return list
}
