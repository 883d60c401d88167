package dashboard

import (
	"crypto/rand"
	"crypto/sha256"
	"slices"
	"sync"
	"time"
)

// secretTable holds a bounded number of values, each under a random secret and for a
// limited time. It keeps only the secrets' hashes, so the time that a search
// takes tells nothing about them.
type secretTable[T any] struct {
	limit   int
	dropped func(T) // if set, hears of each value that expires or is crowded out

	mu    sync.Mutex
	items []item[T] // oldest first
}

type item[T any] struct {
	hash    [sha256.Size]byte
	expires time.Time
	value   T
}

// put stores a value and returns its secret. A full table drops its oldest.
func (v *secretTable[T]) put(value T, lifetime time.Duration) (secret string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.sweep()
	if len(v.items) >= v.limit {
		v.drop(0)
	}
	secret = rand.Text()
	// By the wall clock: the monotonic one stands still while a laptop sleeps.
	v.items = append(v.items, item[T]{sha256.Sum256([]byte(secret)), time.Now().Round(0).Add(lifetime), value})
	return secret
}

func (v *secretTable[T]) get(secret string) (T, bool) { return v.find(secret, false) }

// take is get, but also removes the value, so that its secret works only once.
func (v *secretTable[T]) take(secret string) (T, bool) { return v.find(secret, true) }

func (v *secretTable[T]) find(secret string, remove bool) (value T, ok bool) {
	hash := sha256.Sum256([]byte(secret))
	v.mu.Lock()
	defer v.mu.Unlock()
	v.sweep()
	i := slices.IndexFunc(v.items, func(it item[T]) bool { return it.hash == hash })
	if i < 0 {
		return value, false
	}
	if value = v.items[i].value; remove {
		v.items = slices.Delete(v.items, i, i+1)
	}
	return value, true
}

// sweep drops the expired values. It needs v.mu, as does drop.
func (v *secretTable[T]) sweep() {
	for i, now := len(v.items)-1, time.Now(); i >= 0; i-- {
		if !now.Before(v.items[i].expires) {
			v.drop(i)
		}
	}
}

func (v *secretTable[T]) drop(i int) {
	if v.dropped != nil {
		v.dropped(v.items[i].value)
	}
	v.items = slices.Delete(v.items, i, i+1)
}
