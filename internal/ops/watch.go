package ops

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

var errTooSlow = errors.New("the client fell too far behind")

func watchEvents(_ context.Context, env *Env, call *gate.Call, a *wire.WatchArgs) (*wire.Feed, error) {
	types := map[events.Type]bool{}
	for _, name := range a.Types {
		if _, known := events.Needs[events.Type(name)]; !known {
			return nil, problem.New(problem.Invalid, "there are no events of type %.40q", name)
		}
		types[events.Type(name)] = true
	}
	for t, needs := range events.Needs {
		if types[t] = (types[t] || len(a.Types) == 0 && t != events.Writing) && call.Grants.Has(needs); !types[t] {
			delete(types, t)
		}
	}
	if len(types) == 0 {
		return nil, problem.New(problem.Forbidden, "these credentials may see no such events; most need the permission %s", access.StatusRead)
	}
	if a.Attend != "" && !mayAnswer(call) {
		return nil, problem.New(problem.Forbidden, "attend needs the permission %s, as answering does", access.Admin)
	}
	return &wire.Feed{Run: func(ctx context.Context, ready func() error, send func(events.Event) error) error {
		name, job, _ := strings.Cut(a.Attend, "/")
		if name, exists := env.Config().Resolve(name); exists {
			defer env.Approvals.Attend(team.JobID(name, job).Name())()
		}
		if !mayAnswer(call) {
			send = withoutOldContent(send)
		}
		return feed(ctx, env, types, ready, send)
	}}, nil
}

func feed(ctx context.Context, env *Env, types map[events.Type]bool, ready func() error, send func(events.Event) error) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stream, unsubscribe := env.Events.Subscribe(types)
	defer unsubscribe()
	entries := make(chan events.Event)
	if types[events.Audit] {
		cursor, err := env.Audit.Reader().Head(ctx)
		if err != nil {
			return err
		}
		wg.Go(func() { cancel(tailAudit(ctx, env, cursor, entries)) })
	}
	for err := ready(); ; {
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case e := <-entries:
			err = send(e)
		case e, open := <-stream:
			if err = errTooSlow; open {
				err = send(e)
			}
		}
	}
}

// tailAudit reads in batches, so that a busy log costs few queries.
func tailAudit(ctx context.Context, env *Env, cursor int64, out chan<- events.Event) error {
	const batch = 200
	for {
		changed := env.Audit.Changed()
		entries, next, err := env.Audit.Reader().Settled(ctx, cursor, batch)
		if err != nil {
			return err
		}
		for _, e := range entries {
			select {
			case out <- events.Event{Type: events.Audit, Team: e.SourceTeam}.With(e):
			case <-ctx.Done():
				return nil
			}
		}
		if cursor = next; len(entries) < batch {
			select {
			case <-changed:
				time.Sleep(50 * time.Millisecond)
			case <-ctx.Done():
				return nil
			}
		}
	}
}
