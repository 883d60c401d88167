package ops

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/backoff"
	"github.com/iris-teams/iris/internal/host/jobs"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/team"
)

var tidyRetries = backoff.Schedule{First: time.Second, Max: time.Minute}

// TidyJobs takes away, until ctx ends, each job whose making or removal was cut short.
func (env *Env) TidyJobs(ctx context.Context) {
	for failures := 0; ; {
		var again <-chan time.Time
		cutShort := env.Jobs.CutShort()
		if env.tidyAllJobs(ctx) {
			failures = 0
		} else {
			failures++
			again = time.After(tidyRetries.Pause(failures))
			cutShort = nil // its own failure has just set that off
		}
		select {
		case <-ctx.Done():
			return
		case <-cutShort:
		case <-again:
		}
	}
}

// tidyAllJobs reports whether no job is left unfinished. A host that does not answer
// holds up no other team's jobs.
func (env *Env) tidyAllJobs(ctx context.Context) bool {
	var teams sync.WaitGroup
	for _, ids := range unfinishedJobs(env) {
		teams.Go(func() {
			for _, id := range ids {
				env.tidyJob(ctx, id)
			}
		})
	}
	teams.Wait()
	return len(unfinishedJobs(env)) == 0
}

// unfinishedJobs returns them by team.
func unfinishedJobs(env *Env) map[string][]team.ID {
	byTeam := map[string][]team.ID{}
	for _, j := range env.Jobs.List("") {
		if env.Jobs.Unfinished(j.ID()) {
			byTeam[j.Team] = append(byTeam[j.Team], j.ID())
		}
	}
	return byTeam
}

func (env *Env) tidyJob(ctx context.Context, id team.ID) {
	ctx, cancel := context.WithTimeout(ctx, removeTimeout)
	defer cancel()
	release, ok := env.Jobs.HoldIfFree(id, cancel)
	if !ok {
		return
	}
	defer release()
	if finishJob(ctx, env, id, false) != nil {
		return
	}
	env.Events.Publish(events.Event{Type: events.Changed}, nil)
}

// finishJob takes away the job of that name if it is halfway. The caller holds it.
// Without force, any work there makes the job ready instead.
func finishJob(ctx context.Context, env *Env, id team.ID, force bool) error {
	j, _ := env.Jobs.Get(id)
	if !j.Halfway() {
		return nil
	}
	if j.State == jobs.Making && j.Worktree == "" { // its host was never told to begin
		return env.Jobs.Delete(id)
	}
	ctx, done, err := whileInTouch(ctx, env, team.JobID(id.Team, ""))
	if err != nil {
		return err
	}
	defer done()
	found, err := takeJobAway(ctx, env, j, force)
	if err != nil || len(found.Work) > 0 {
		return err
	}
	// The call that began this is on record, so a log that is failing may take this entry later.
	return env.Audit.AppendOrDefer(context.WithoutCancel(ctx), audit.Entry{
		Event: "job_tidied", SourceTeam: "iris", TargetTeam: id.Team, Detail: strings.TrimSpace("job=" + j.Name + " " + describeCommits(j, found)),
		Result: audit.Success, Authenticated: true, Authorized: true,
	})
}
