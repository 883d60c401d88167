package jobs

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/migrations"
)

func newStore(t *testing.T) *Store {
	db, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "iris.db"), migrations.State)
	testbed.Must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	s, err := Open(t.Context(), db)
	testbed.Must(t, err)
	return s
}

func TestATeamsWorktreesAreBounded(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	for n := range maxWorktrees {
		testbed.Must(t, s.Add(Job{Team: "web", Name: fmt.Sprint(n), Kind: Worktree}))
	}
	if err := s.Add(Job{Team: "web", Name: "more", Kind: Worktree}); !strings.Contains(fmt.Sprint(err), "100 jobs already") {
		t.Errorf("one more: %v", err)
	}
	testbed.Must(t, s.Add(Job{Team: "web", Name: "review", Kind: InPlace}))
	testbed.Must(t, s.Add(Job{Team: "api", Name: "0", Kind: Worktree}))
}

func TestTidyingGivesWayToAnOperationAndNoOperationToAnother(t *testing.T) {
	t.Parallel()
	s, j := newStore(t), Job{Team: "web", Name: "fix", Kind: Worktree, State: Making}
	testbed.Must(t, s.Add(j))
	tidying, yield := context.WithCancel(t.Context())
	stopTidying, _ := s.HoldIfFree(j.ID(), yield)
	context.AfterFunc(tidying, stopTidying)
	if !s.Unfinished(j.ID()) {
		t.Error("a job that is being tidied is not unfinished")
	}

	release, err := s.Hold(t.Context(), j.ID())
	testbed.Must(t, err)
	<-s.CutShort()
	_, free := s.HoldIfFree(j.ID(), yield)
	if _, err := s.Hold(tidying, j.ID()); err == nil || free || s.Unfinished(j.ID()) {
		t.Errorf("while an operation has it: error %v, free %v, unfinished %v", err, free, s.Unfinished(j.ID()))
	}
	release()
	<-s.CutShort()
}
