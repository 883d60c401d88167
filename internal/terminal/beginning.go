package terminal

import (
	"cmp"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/wire"
)

const (
	beginningPoll = 100 * time.Millisecond
	beginningWait = 2 * time.Minute
)

// AwaitBeginning returns a message that was just sent, once it is no longer queued. If
// something holds it up, or the limit passes, it warns and returns it as it is. A limit of 0 is two minutes.
func (u *UI) AwaitBeginning(sent *wire.Reply, limit time.Duration) (*wire.Reply, error) {
	deadline := time.Now().Add(cmp.Or(limit, beginningWait))
	for {
		r, err := quickCall(u, wire.MessageResult, wire.ResultArgs{MessageID: sent.MessageID, Timeout: new(beginningPoll.Milliseconds())})
		switch {
		case err != nil:
			return nil, problem.Private(problem.Failed, "the message is queued, but was not seen to begin: %w", err).
				WithHint(`see what becomes of it with "iris team result %s"`, sent.MessageID)
		case r.Status != wire.Queued:
			return r, nil
		case r.WaitingFor != "" || time.Now().After(deadline):
			Note("warning: the message has not begun, and can't while this machine sleeps: %s", cmp.Or(r.WaitingFor, r.FullName()+" is still waking"))
			return r, nil
		}
	}
}
