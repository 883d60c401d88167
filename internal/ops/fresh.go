package ops

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host/jobs"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

// A fresh message gets a job of its own, in its team's folder. The job is retired once the
// message and its background tasks have ended, so cron leaves only stored messages, which
// are purged with their files like any others.

// recipientOf returns the conversation that a message is for. If the message is not sent
// after all, abandon must follow.
func recipientOf(env *Env, call *gate.Call, a *wire.SendArgs, messageID string) (to team.ID, abandon func(), err error) {
	switch {
	case a.Fresh && !call.HasJobs():
		return to, nil, problem.New(problem.Forbidden, "fresh is for the operator only; session_reboot starts your own conversation afresh")
	case (a.Fresh || a.Job != "") && env.Rules.JobWouldEscape(call.Chain, a.ToTeam):
		return to, nil, problem.New(problem.Forbidden, "%s has rules, which a job of %s would not be held to when it calls iris", call.Chain.Last(), a.ToTeam).
			WithHint("send the message with no job, or from a folder that is no such team's")
	case !a.Fresh:
		to, err = conversationOf(env, call, a.ToTeam, a.Job)
		return to, func() {}, err
	case a.Job != "":
		return to, nil, problem.New(problem.Invalid, "a fresh message goes to a team, and not to a job").
			WithHint(`to start the job's conversation afresh, run "iris team reboot %s/%s"`, a.ToTeam, a.Job)
	}
	random := messageID[len(messageID)-8:]
	j := jobs.Job{Team: a.ToTeam, Name: "fresh-" + random, Kind: jobs.Fresh, State: jobs.Ready, CreatedAt: time.Now()}
	abandon = func() { _ = env.retireJob(j.ID(), errFreshEnded) } // or else the next daemon does
	return j.ID(), abandon, env.Jobs.Add(j)
}

var errFreshEnded = problem.New(problem.Conflict, "a fresh conversation ends with its first message")

// RetireFreshJobs ends the fresh jobs that have nothing left to do. One that has no message
// is about to get it, unless it was made before the daemon started.
func (p *Parts) RetireFreshJobs(ctx context.Context, started time.Time) (failures error) {
	for _, j := range p.Jobs.List("") {
		if j.Kind != jobs.Fresh || ctx.Err() != nil || p.isAtWork(j.ID()) {
			continue
		}
		if j.CreatedAt.Before(started) || p.lastMessageHasEnded(ctx, j.ID()) {
			failures = errors.Join(failures, p.retireJob(j.ID(), errFreshEnded))
		}
	}
	return failures
}

func (p *Parts) isAtWork(id team.ID) bool {
	return slices.ContainsFunc(p.Teams.Conversations(isConversation(id)), func(c team.Conversation) bool {
		return c.Running != "" || c.Queued > 0 || c.Working || c.State == team.Opened || !c.UnattendedSince.IsZero()
	})
}

func (p *Parts) lastMessageHasEnded(ctx context.Context, id team.ID) bool {
	status, _ := p.Teams.LatestStatus(ctx, id) // after an error, the next look decides
	return status != "" && status.Ended()
}
