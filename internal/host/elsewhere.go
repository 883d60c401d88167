package host

import (
	"fmt"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/pkg/team"
)

// One name may lead to several machines with one host key and one home, as a cluster's
// login nodes have. A process belongs to one of them, and its handle says which.

// elsewhereError reports a login that has led to another machine than the process's.
// The names are the host's own words.
type elsewhereError struct{ team, home, reached string }

func (e *elsewhereError) Error() string {
	name := func(s string) string { return plain.Line(plain.Cut(s, 100, "...")) }
	if e.home == e.reached {
		return fmt.Sprintf("its claude is on %s, but the login has led to another machine of that name", name(e.home))
	}
	return fmt.Sprintf("its claude is on %s, but the login has led to %s", name(e.home), name(e.reached))
}

func (e *elsewhereError) Hint() string {
	return fmt.Sprintf(`iris keeps trying for the first; if that machine is gone for good, run "iris team assume-stopped %s"`, e.team)
}

func (e *elsewhereError) Temporary() bool { return true }
func (e *elsewhereError) Unwrap() error   { return team.ErrElsewhere }

func assumeStoppedHint(name string) string {
	return fmt.Sprintf(`if you know that it has ended, run "iris team assume-stopped %s"`, name)
}

// stopOffering has the team's next connect log in again, which may lead to another machine.
// The processes that use l keep it.
func (h *Hosts) stopOffering(l *link) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if l.slot.link == l {
		l.slot.link = nil
	}
}
