package jobs

import (
	"context"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/team"
)

// hold is somebody's sole right to make or remove the job of some name.
type hold struct {
	released chan struct{}
	yield    func() // nil unless the holder gives way to others
}

// Hold gives the caller the sole right to make or remove the job of that name. It waits
// for another holder until ctx ends. Unless it fails, release must follow.
func (s *Store) Hold(ctx context.Context, id team.ID) (release func(), err error) {
	for {
		other := s.tryHold(id, nil)
		if other == nil {
			return func() { s.release(id) }, nil
		}
		if other.yield != nil {
			other.yield()
		}
		select {
		case <-other.released:
		case <-ctx.Done():
			return nil, problem.New(problem.Conflict, "%s is being made or removed right now", id.Name()).
				WithHint("wait for that, or interrupt the command that is doing it")
		}
	}
}

// HoldIfFree is Hold for work in the background. It does not wait, and yield is called
// when somebody else wants the job.
func (s *Store) HoldIfFree(id team.ID, yield func()) (release func(), ok bool) {
	if s.tryHold(id, yield) != nil {
		return nil, false
	}
	return func() { s.release(id) }, true
}

// tryHold returns nil if it has got the hold, and otherwise the one that is in the way.
func (s *Store) tryHold(id team.ID, yield func()) *hold {
	s.mu.Lock()
	defer s.mu.Unlock()
	other := s.held[id]
	if other == nil {
		s.held[id] = &hold{make(chan struct{}), yield}
	}
	return other
}

func (s *Store) release(id team.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.held[id].released)
	delete(s.held, id)
	if s.jobs[id].Halfway() {
		select {
		case s.cutShort <- struct{}{}:
		default:
		}
	}
}

// CutShort gets a value when a job has become Unfinished.
func (s *Store) CutShort() <-chan struct{} { return s.cutShort }

// Unfinished reports whether a job's making or removal was cut short: it is Halfway, and
// no operation is working on it.
func (s *Store) Unfinished(id team.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	h := s.held[id]
	return s.jobs[id].Halfway() && (h == nil || h.yield != nil)
}

// Halfway reports whether the job's folder is being made or removed.
func (j Job) Halfway() bool { return j.Kind != Fresh && (j.State == Making || j.State == Removing) }
