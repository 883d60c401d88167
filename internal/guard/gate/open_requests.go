package gate

import "sync"

// maxOpenRequests is how many calls and streams one operator credential may
// have open. It is a quarter of a port's connections, so that a leaked or
// runaway credential leaves room for the one that will revoke it.
const maxOpenRequests = 128

// openRequests counts open requests by credential.
type openRequests struct {
	mu   sync.Mutex
	open map[string]int // of those with a request open
}

// take reports whether there is room. If so, leave must follow.
func (s *openRequests) take(key string) (leave func(), ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open[key] >= maxOpenRequests {
		return nil, false
	}
	s.open[key]++
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.open[key]--; s.open[key] == 0 {
			delete(s.open, key)
		}
	}, true
}
