package plain

import (
	"strings"
	"sync"
)

// Cut returns s if it has at most limit bytes, and otherwise the whole
// characters among those, followed by mark.
func Cut(s string, limit int, mark string) string {
	if len(s) <= limit {
		return s
	}
	return strings.ToValidUTF8(s[:limit], "") + mark
}

const tailSize = 4 << 10

// Tail is a writer that keeps the last 4 KB of what it is given, unescaped. It
// is safe for concurrent use.
type Tail struct {
	mu   sync.Mutex
	data []byte
}

func (t *Tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.data = append(t.data, p[max(0, len(p)-tailSize):]...)
	if extra := len(t.data) - tailSize; extra > tailSize { // trimming seldom keeps small writes cheap
		t.data = append(t.data[:0], t.data[extra:]...)
	}
	return len(p), nil
}

func (t *Tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return string(t.data[max(0, len(t.data)-tailSize):])
}
