package jobs

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/team"
)

const (
	maxJobs = 5000
	// maxWorktrees is for each team, since each is a whole checkout on its host's disk.
	maxWorktrees = 100
)

// Store has every job, in memory and in iris.db. Reading never waits for the disk.
type Store struct {
	db       *sqlx.DB
	writing  sync.Mutex // held through a whole change
	cutShort chan struct{}

	mu   sync.Mutex
	jobs map[team.ID]Job
	held map[team.ID]*hold
}

// Open loads the jobs.
func Open(ctx context.Context, db *sqlx.DB) (*Store, error) {
	var rows []string
	if err := db.SelectContext(ctx, &rows, `SELECT job FROM jobs`); err != nil {
		return nil, fmt.Errorf("reading the jobs: %w", err)
	}
	s := &Store{db: db, jobs: map[team.ID]Job{}, held: map[team.ID]*hold{}, cutShort: make(chan struct{}, 1)}
	for _, row := range rows {
		var j Job
		if err := json.Unmarshal([]byte(row), &j); err != nil {
			return nil, fmt.Errorf("reading the jobs: %w", err)
		}
		s.jobs[j.ID()] = j
	}
	return s, nil
}

// Get returns the job whose conversation that is, if there is one.
func (s *Store) Get(id team.ID) (Job, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	j, ok := s.jobs[id]
	return j, ok
}

// List returns one team's jobs, or with "" all, by team and name.
func (s *Store) List(teamName string) (list []Job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, j := range s.jobs {
		if teamName == "" || j.Team == teamName {
			list = append(list, j)
		}
	}
	slices.SortFunc(list, func(a, b Job) int { return cmp.Or(cmp.Compare(a.Team, b.Team), cmp.Compare(a.Name, b.Name)) })
	return list
}

// Add stores a job whose name is free.
func (s *Store) Add(j Job) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	worktrees := 0
	for _, other := range s.List(j.Team) {
		if strings.EqualFold(other.Name, j.Name) { // some file systems take those for one
			return Taken(other)
		}
		if other.Kind == Worktree {
			worktrees++
		}
	}
	if j.Kind == Worktree && worktrees >= maxWorktrees {
		return problem.New(problem.Conflict, "%s has %d jobs already", j.Team, worktrees).WithHint(`remove some with "iris job remove"`)
	}
	if len(s.jobs) >= maxJobs {
		return problem.New(problem.Conflict, "there are %d jobs already", maxJobs).WithHint(`remove some with "iris job remove"`)
	}
	return s.put(j)
}

// Update changes a job, unless change returns an error. change must not call Add, Update or Delete.
func (s *Store) Update(id team.ID, change func(*Job) error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	j, ok := s.Get(id)
	if !ok {
		return NotFound(id)
	}
	if err := change(&j); err != nil {
		return err
	}
	return s.put(j)
}

// Delete forgets a job, if there is one.
func (s *Store) Delete(id team.ID) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if _, err := s.db.Exec(`DELETE FROM jobs WHERE team = ? AND name = ?`, id.Team, id.Job()); err != nil {
		return storeError(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.jobs, id)
	return nil
}

func (s *Store) put(j Job) error {
	text, err := json.Marshal(j)
	if err != nil {
		return err
	}
	if _, err := s.db.Exec(`INSERT OR REPLACE INTO jobs (team, name, job) VALUES (?, ?, ?)`, j.Team, j.Name, string(text)); err != nil {
		return storeError(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.jobs[j.ID()] = j
	return nil
}

// Taken is the error for a new job that would have this one's name.
func Taken(j Job) error {
	name := j.ID().Name()
	err := problem.New(problem.Conflict, "there is a job named %s already", name)
	if j.State != Ready {
		return err.WithHint(`choose another name, or see "iris job list"`)
	}
	return err.WithHint(`choose another name, or go on with it: "iris tell %s MESSAGE"`, name)
}

// NotFound is the error for a job that does not exist.
func NotFound(id team.ID) *problem.Error {
	return problem.New(problem.NotFound, "%s has no job named %.80q", id.Team, id.Job())
}

func storeError(err error) error {
	return problem.Private(problem.Unavailable, "cannot store the job: %w", err).
		Saying("iris cannot store the job").WithHint("check the free space in the iris home")
}
