package loginshell

import (
	"context"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	// freshFor is the age at which an answer becomes stale. A stale answer is still
	// used until it has been refreshed.
	freshFor    = 10 * time.Minute
	maxAccounts = 1024
)

// Cache holds the last answer of each account. Its zero value is ready, and it is
// safe for concurrent use.
type Cache struct {
	mu       sync.Mutex
	accounts *simplelru.LRU[string, *account]
}

type account struct {
	asking chan struct{} // holds a token while its shell is being asked

	// Guarded by Cache.mu.
	answer Answer
	asked  time.Time // zero until there is an answer
}

func (m *Cache) account(name string) *account {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.accounts == nil {
		m.accounts, _ = simplelru.NewLRU[string, *account](maxAccounts, nil) // fails only for a bad size
	}
	a, ok := m.accounts.Get(name)
	if !ok {
		a = &account{asking: make(chan struct{}, 1)}
		m.accounts.Add(name, a)
	}
	return a
}

func (m *Cache) recall(a *account) (Answer, time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return a.answer, a.asked
}

// Recall returns the account's last answer, if it has one.
func (m *Cache) Recall(name string) (Answer, bool) {
	answer, asked := m.recall(m.account(name))
	return answer, !asked.IsZero()
}

// Forget has the next Get ask again.
func (m *Cache) Forget(name string) {
	a := m.account(name)
	m.mu.Lock()
	defer m.mu.Unlock()
	a.asked = time.Time{}
}

// Get returns the account's answer, and asks only if there is none. stale says that
// the caller should have it refreshed, when that keeps nobody waiting.
func (m *Cache) Get(ctx context.Context, name string, run Runner) (answer Answer, stale bool, err error) {
	if answer, asked := m.recall(m.account(name)); !asked.IsZero() {
		return answer, time.Now().Round(0).Sub(asked).Abs() > freshFor, nil // by the wall clock, which counts sleep
	}
	answer, err = m.Refresh(ctx, name, run)
	return answer, false, err
}

// Refresh asks the account's shell. Callers that overlap share one answer.
func (m *Cache) Refresh(ctx context.Context, name string, run Runner) (Answer, error) {
	a := m.account(name)
	_, before := m.recall(a)
	select {
	case a.asking <- struct{}{}:
		defer func() { <-a.asking }()
	case <-ctx.Done():
		return Answer{}, context.Cause(ctx)
	}
	last, asked := m.recall(a)
	if asked.After(before) {
		return last, nil
	}
	answer, err := Ask(ctx, run)
	if err != nil {
		return answer, err
	}
	if answer.Problem != "" && last.Path != "" { // keep the last good PATH after one slow start
		answer.Path, answer.Claude = last.Path, last.Claude
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	a.answer, a.asked = answer, time.Now()
	return answer, nil
}
