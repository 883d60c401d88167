package host

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// A leftover is a recorded process that this daemon neither uses nor means to attach to.
// Whatever made it so, it is to be ended, and it stays on record until its host has
// confirmed that. Its team's sweep keeps trying, and so does each of its team's wakes.

// Stop is a process that iris has not seen end.
type Stop struct {
	Conversation team.ID
	Since        time.Time
	Err          error // why the last attempt failed; nil before the first has ended
}

// Unconfirmed lists the leftovers that may still be running, oldest first.
func (h *Hosts) Unconfirmed(match func(team.ID) bool) (list []Stop) {
	for _, r := range h.unconfirmed(match) {
		list = append(list, Stop{r.conversation(), r.setup.StoppedAt, r.err})
	}
	slices.SortFunc(list, func(a, b Stop) int { return a.Since.Compare(b.Since) })
	return list
}

// AssumeEnded forgets a team's leftovers, on the user's word, and returns how many there were.
func (h *Hosts) AssumeEnded(name string) int {
	list := h.unconfirmed(ofTeam(name))
	for _, r := range list {
		h.forget(r.recordKey)
	}
	return len(list)
}

func ofTeam(name string) func(team.ID) bool { return func(id team.ID) bool { return id.Team == name } }

// conversation takes a record that names no caller for the operator's.
func (r *record) conversation() team.ID {
	return team.ID{Caller: cmp.Or(r.setup.Caller, access.Operator), Team: r.team}
}

func (h *Hosts) leftovers(match func(team.ID) bool) []record {
	return slices.DeleteFunc(h.idleRecords(match), func(r record) bool { return h.Wanted(r.handle) == team.WantsProcess })
}

func (h *Hosts) unconfirmed(match func(team.ID) bool) []record {
	return slices.DeleteFunc(h.leftovers(match), func(r record) bool { return r.ended })
}

// needsReaping reports whether a leftover's host has anything to do for it now.
func (h *Hosts) needsReaping(r record) bool {
	return !r.ended || h.Wanted(r.handle) == team.WantsNothing
}

// reapLeftovers ends the leftovers of a link's team on its host. It returns the door's port
// that the team's unattended processes still use, or 0. It needs the lock of the team's slot.
func (h *Hosts) reapLeftovers(ctx context.Context, l *link) (port int, err error) {
	for _, r := range h.idleRecords(ofTeam(l.name)) {
		switch {
		case r.place != l.place:
		case h.Wanted(r.handle) == team.WantsProcess:
			port = max(port, r.setup.Port)
			l.site.Expect(r.setup.Given)
		case h.needsReaping(r):
			// One that outlives this holds up only its own session: see checkSessionIsFree.
			if err := h.reap(ctx, l, r.handle); err != nil && !stillRuns(err) {
				return 0, err
			}
		}
	}
	return port, nil
}

// checkSessionIsFree refuses to start a Claude on a session that another may still be using.
func (h *Hosts) checkSessionIsFree(l *link, session string) error {
	for _, r := range h.unconfirmed(ofTeam(l.name)) {
		if session == "" || r.setup.Session != session {
			continue
		}
		h.stopOffering(l)
		cause := cmp.Or(r.err, errNotGone)
		return problem.Private(problem.Conflict, "this conversation's last claude has not been seen to end, so iris starts no second: %w", cause).
			WithHint("%s", cmp.Or(problem.Hint(cause), assumeStoppedHint(l.name)))
	}
	return nil
}

var errNotGone = errors.New("it has not ended, although it was killed")

// stillRuns tells a host that has answered from one that could not be asked.
func stillRuns(err error) bool {
	return errors.Is(err, team.ErrElsewhere) || errors.Is(err, errNotGone)
}

// reap ends a recorded process, unless its pid now belongs to another, and deletes its spool
// and the record. While the spool is the only copy of something, it keeps both.
func (h *Hosts) reap(ctx context.Context, l *link, rawHandle string) error {
	key := recordKey{l.name, rawHandle}
	keepSpool := h.Wanted(rawHandle) == team.WantsSpool
	err := endOnHost(ctx, l, rawHandle, keepSpool)
	switch {
	case err != nil:
		h.noteFailure(key, err)
	case keepSpool:
		h.changeRecord(key, func(r *record) { r.ended = true })
	default:
		h.forget(key)
	}
	return err
}

func (h *Hosts) noteFailure(key recordKey, err error) {
	h.changeRecord(key, func(r *record) {
		if r.failures == 0 {
			h.Log.Warn().Str("team", key.team).Err(err).Msg("a process has not been seen to end, so iris keeps trying")
		}
		r.failures++
		r.err = withRemedy(err)
		if errors.Is(err, context.Canceled) { // whoever asked could wait no longer
			r.err = withRemedy(context.DeadlineExceeded)
		}
	})
}

// endOnHost returns nil only if the host has seen that the process no longer runs.
func endOnHost(ctx context.Context, l *link, rawHandle string, keepSpool bool) error {
	handle, ok := script.ParseHandle(rawHandle)
	if !ok {
		return nil // it names no process
	}
	text := handle.Reap()
	if keepSpool {
		text = handle.End()
	}
	out, err := runOn(ctx, l, text, script.MaxOutput)
	if err != nil {
		return err
	}
	word, machine, _ := strings.Cut(strings.TrimSpace(out), " ")
	switch word {
	case script.Gone:
		return nil
	case script.Elsewhere:
		return &elsewhereError{l.name, handle.Machine(), machine}
	}
	return errNotGone
}
