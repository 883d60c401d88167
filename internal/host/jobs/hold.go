package jobs

import (
	"context"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/team"
)

// Hold gives the caller the sole right to make or remove the job of that name. It waits
// for another holder until ctx ends. Unless it fails, release must follow.
func (s *Store) Hold(ctx context.Context, id team.ID) (release func(), err error) {
	for {
		s.mu.Lock()
		released, isHeld := s.held[id]
		if !isHeld {
			s.held[id] = make(chan struct{})
		}
		s.mu.Unlock()
		if !isHeld {
			return func() { s.release(id) }, nil
		}
		select {
		case <-released:
		case <-ctx.Done():
			return nil, problem.New(problem.Conflict, "%s is being made or removed right now", id.Name()).
				WithHint("wait for that, or interrupt the command that is doing it")
		}
	}
}

func (s *Store) release(id team.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.held[id])
	delete(s.held, id)
}

// Unfinished reports whether a job's making or removal was cut short: it is not through,
// and nobody is working on it.
func (s *Store) Unfinished(id team.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	j := s.jobs[id]
	return j.Kind != Fresh && (j.State == Making || j.State == Removing) && s.held[id] == nil
}
