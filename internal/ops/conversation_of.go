package ops

import (
	"context"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host/jobs"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/team"
)

// conversationOf returns the conversation that a call names: the caller's own with a
// team, or a job's. Even with the error for a job that does not exist, it returns its ID.
func conversationOf(env *Env, call *gate.Call, name, job string) (team.ID, error) {
	if job == "" {
		return ownConversation(call, name), nil
	}
	id := team.JobID(name, job)
	if _, exists := env.Jobs.Get(id); exists {
		return id, nil
	}
	var names []string
	for _, j := range env.Jobs.List(name) {
		names = append(names, j.Name)
	}
	if like := config.Suggest(job, names); like != "" {
		return id, jobs.NotFound(id).WithHint(`did you mean "%s/%s"? "iris job list" shows the jobs`, name, like)
	}
	return id, jobs.NotFound(id).WithHint(`"iris job list" shows the jobs, and "iris job new" makes one`)
}

// namedConversation is conversationOf, where the operator may name another caller instead.
func namedConversation(env *Env, call *gate.Call, name string, whose wire.CallerArg) (team.ID, error) {
	id := ownConversation(call, name)
	caller := whose.Caller
	switch {
	case caller == "" || caller == id.Caller || (whose.Job != "" && caller == access.JobCaller(whose.Job)):
		return conversationOf(env, call, name, whose.Job)
	case !call.IsOperator():
		return id, problem.New(problem.Forbidden, "a team may act only on its own conversations; leave caller out")
	case whose.Job != "":
		return id, problem.New(problem.Invalid, "a job has no other caller than you; name a job or a caller, not both")
	case access.JobOf(caller) != "":
		return conversationOf(env, call, name, access.JobOf(caller))
	}
	id.Caller = caller
	if _, exists := findConversation(env, id); exists { // even if its caller has left the config
		return id, nil
	}
	chain := access.ParseChain(caller)
	for i, member := range chain {
		var exists bool
		if chain[i], exists = env.Config().Resolve(member); !exists {
			return id, gate.MistypedTeam(member, env.Config())
		}
	}
	id.Caller = chain.String()
	return id, nil
}

// whileInTouch is for work on a team's host that needs no Claude. It refuses a team that
// has been cut off, and a job that is not ready. The context that it returns ends at the
// team's next withdrawal. Unless it fails, done must follow.
func whileInTouch(ctx context.Context, env *Env, id team.ID) (_ context.Context, done func(), err error) {
	withdrawn := env.Trust.Calls(id.Team)
	if err := env.Policy.Allow(ctx, id, ""); err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(withdrawn, func() { cancel(context.Cause(withdrawn)) })
	return ctx, func() { stop(); cancel(nil) }, nil
}

// recordCommits adds an audit entry with the commit ids that a call has learned from a host.
func recordCommits(ctx context.Context, env *Env, call *gate.Call, event string, id team.ID, detail string) error {
	if job := id.Job(); job != "" {
		detail = "job=" + job + " " + detail
	}
	err := env.Audit.Append(context.WithoutCancel(ctx), audit.Entry{
		Event: event, SourceTeam: call.Chain.Last(), Identity: call.Identity, TargetTeam: id.Team, Tool: call.Op.Name, TraceID: call.TraceID,
		Detail: detail, Result: audit.Success, Authenticated: true, Authorized: true,
	})
	if err != nil {
		return problem.Private(problem.Unavailable, "refused, since it cannot be recorded: %w", err).Saying("refused, because the audit log cannot be written")
	}
	return nil
}
