package team

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
)

type passing struct{ error }

func (passing) Temporary() bool { return true }

var (
	errCut   error = passing{errors.New("the link is cut")}
	errFatal       = errors.New("no such folder")
	errAsked       = errors.New("the user asked")
	asked          = ending{status: Cancelled, err: errAsked}
	closing        = ending{status: Interrupted, err: errClosed}
)

// A fact changes an awake conversation's situation, which has no process and no message.
type fact func(*situation)

type facts = []fact

func given(list facts) situation {
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	s := situation{wish: wishRun, mayStart: true, now: now, lastActivity: now, settings: Settings{IdleTimeout: time.Hour, DetachTimeout: 24 * time.Hour}}
	s.process.UnattendedSince = now
	for _, f := range list {
		f(&s)
	}
	return s
}

func isAsleep(s *situation)     { s.wish = wishStop }
func toldToStop(s *situation)   { s.wish, s.order, s.mayStart = wishStop, asked, false }
func toldToLeave(s *situation)  { s.wish, s.order, s.mayStart = wishLeave, closing, false }
func notResumed(s *situation)   { s.mayStart = false }
func isAttached(s *situation)   { s.process.presence = attached }
func isUnattended(s *situation) { s.process.presence, s.process.handle = unattended, "h" }
func isToBeEnded(s *situation)  { s.process.presence = toBeEnded }
func hasSpool(s *situation)     { s.process.handle = "h" }
func isRunning(s *situation)    { s.running, s.process.Work.Message.ID = true, "m" }
func isCancelled(s *situation)  { isRunning(s); s.cancelled = errAsked }
func isAnswered(s *situation)   { isRunning(s); s.process.Work.Message.Over = true }
func hasTask(s *situation)      { s.working, s.process.Work.Tasks = true, []task{{}} }
func inFollowUp(s *situation)   { s.working, s.process.Work.InTurn = true, true }
func isWithdrawn(s *situation)  { s.process.Work.Withdrawn = "withdrawn" }
func isRevived(s *situation)    { s.revived = true }
func isBehind(s *situation)     { s.behind = true }
func foundEnded(s *situation)   { s.foundEnded = true }
func isOutdated(s *situation)   { s.outdated = true }
func isBloated(s *situation)    { s.bloated = true }
func needsDoor(s *situation)    { s.need = NeedsDoor }
func needsDoorNow(s *situation) { s.need = NeedsDoorNow }
func messageDue(s *situation)   { s.queued, s.due = true, true }
func limited(s *situation)      { s.queued = true }
func arriving(s *situation)     { s.arriving = true }
func woken(s *situation)        { s.wakers = true }
func isRemoved(s *situation)    { s.removed = errAsked }
func isRefused(s *situation)    { s.refused = errAsked }
func neverSleeps(s *situation)  { s.settings.IdleTimeout = 0 }

func hasStoppedCron(s *situation) {
	s.working = true
	s.process.Work.Tasks = []task{{Task: claude.Task{Type: claude.Cron}, Stopping: true}}
}

func later(d time.Duration) fact { return func(s *situation) { s.now = s.now.Add(d) } }

func after(kind setbackKind, err error) fact {
	return func(s *situation) { s.setback = setback{kind, err, 1} }
}

func manyTimes(s *situation) { s.setback.count = 20 }

func TestNextStep(t *testing.T) {
	const day = 24 * time.Hour
	var (
		rest    = step{action: actRest, state: Asleep}
		start   = step{action: actStart}
		deliver = step{action: actDeliver, state: Busy}
		replace = step{action: actGiveUp, state: Waking, why: ending{status: Interrupted, err: errReplaced}}
	)
	retry := func(err error, wait time.Duration) step {
		return step{action: actBackOff, state: Offline, err: err, wait: wait}
	}
	retire := func(state State, err error) step { return step{action: actRetire, state: state, err: err} }
	idle := func(wait time.Duration) step { return step{action: actIdle, state: Idle, wait: wait} }
	giveUp := func(why ending) step { return step{action: actGiveUp, why: why} }
	lose := func(state State, err error) step {
		return step{action: actGiveUp, state: state, err: err, why: ending{Interrupted, err, true}}
	}
	for _, tc := range []struct {
		name  string
		facts facts
		want  step
	}{
		{"asleep", facts{isAsleep}, rest},
		{"asleep, with a message", facts{isAsleep, messageDue}, start},
		{"asleep, and woken", facts{isAsleep, woken}, start},
		{"asleep, with a message that waits for a limit", facts{isAsleep, limited}, rest},
		{"awake at a crash", nil, start},
		{"awake at a crash, before Resume", facts{notResumed}, rest},
		{"a message that comes during a stop needs another runner", facts{toldToStop, messageDue}, rest},
		{"a first wake failed", facts{isAsleep, after(wakeFailed, errCut)}, retire(Asleep, errCut)},
		{"a first wake failed, and a message persists", facts{isAsleep, messageDue, after(wakeFailed, errFatal)}, retry(errFatal, rewakes.First)},
		{"the message that persisted is gone", facts{isAsleep, after(noSetback, errFatal)}, step{action: actRest, state: Asleep, err: errFatal}},
		{"the host is still away", facts{after(wakeFailed, errCut), manyTimes}, retry(errCut, rewakes.Max)},
		{"the host is away past idleTimeout", facts{after(wakeFailed, errCut), later(time.Hour)}, retire(Offline, errCut)},
		{"the host is away, and the team removed", facts{after(wakeFailed, errCut), isRemoved}, retire(Offline, errCut)},
		{"the host is back, and broken", facts{after(wakeFailed, errFatal)}, retire(Offline, errFatal)},
		{"a lost link always gets one attempt", facts{after(linkLost, errCut), later(day)}, retry(errCut, rewakes.First)},
		{"a Claude that died is not replaced by its runner", facts{after(died, errFatal), messageDue}, retire(Asleep, errFatal)},
		{"one that ended while away is replaced", facts{after(endedWhileAway, errFatal)}, start},
		{"unless it is idle by now", facts{after(endedWhileAway, errFatal), later(time.Hour)}, retire(Asleep, nil)},
		{"or its host ended it", facts{after(endedWhileAway, ErrLeftAlone)}, retire(Asleep, nil)},
		{"but always for a message", facts{after(endedWhileAway, ErrLeftAlone), messageDue}, start},

		{"idle", facts{isAttached, later(time.Minute)}, idle(59 * time.Minute)},
		{"idle without a timeout", facts{isAttached, neverSleeps, later(day)}, idle(time.Hour)},
		{"idle for too long", facts{isAttached, later(time.Hour)}, step{action: actSleep, why: ending{status: Interrupted, err: errIdle}}},
		{"a task keeps it awake", facts{isAttached, hasTask, later(day)}, idle(flushEvery)},
		{"so does a message that is being stored", facts{isAttached, arriving, later(day)}, idle(10 * time.Millisecond)},
		{"a message", facts{isAttached, messageDue, later(day)}, deliver},
		{"so does output that may be unread", facts{isAttached, isBehind, later(day)}, idle(flushEvery)},
		{"a message waits for a follow-up", facts{isAttached, inFollowUp, messageDue}, idle(flushEvery)},
		{"a schedule stops with its process", facts{isAttached, hasStoppedCron, messageDue}, step{action: actSleep, why: ending{status: Interrupted, err: errUnscheduled}}},
		{"once a follow-up has ended", facts{isAttached, hasStoppedCron, inFollowUp}, idle(flushEvery)},
		{"revived crons go before a message", facts{isAttached, isRevived, messageDue}, step{action: actForgetCrons, state: Waking}},
		{"a message that was running comes first", facts{isAttached, isRunning, messageDue, isOutdated, foundEnded}, step{action: actFollow}},
		{"found ended", facts{isAttached, foundEnded, messageDue}, step{action: actExplain}},
		{"the team was removed", facts{isAttached, isRemoved, messageDue}, step{action: actDisband, why: asked}},
		{"the caller is refused, whatever its tasks", facts{isAttached, isRefused, hasTask}, step{action: actSleep, why: asked}},
		{"its message is refused at delivery", facts{isAttached, isRefused, messageDue}, deliver},
		{"new settings", facts{isAttached, isOutdated}, replace},
		{"new settings wait for a task", facts{isAttached, isOutdated, hasTask}, idle(flushEvery)},
		{"but not with a message", facts{isAttached, isOutdated, hasTask, messageDue}, replace},
		{"a large spool", facts{isAttached, isBloated, messageDue}, replace},
		{"a large spool cuts no task short", facts{isAttached, isBloated, hasTask, messageDue}, deliver},
		{"a new key comes before a message", facts{isAttached, needsDoor, messageDue}, step{action: actHandDoor}},
		{"it waits for a turn that may be calling", facts{isAttached, needsDoor, inFollowUp}, idle(flushEvery)},
		{"unless the old key is void", facts{isAttached, needsDoorNow, inFollowUp}, step{action: actHandDoor}},
		{"told to stop", facts{isAttached, hasSpool, isRunning, toldToStop, after(linkLost, errCut)}, giveUp(asked)},
		{"told to stop, with a reply in hand", facts{isAttached, isAnswered, toldToStop}, step{action: actFollow}},
		{"told to leave a message", facts{isAttached, hasSpool, isRunning, toldToLeave}, step{action: actLeave}},
		{"told to leave a task", facts{isAttached, hasSpool, hasTask, toldToLeave}, step{action: actLeave}},
		{"told to leave, with no work", facts{isAttached, hasSpool, toldToLeave}, giveUp(closing)},
		{"told to leave, with no spool", facts{isAttached, isRunning, toldToLeave}, giveUp(closing)},
		{"told to leave a cancelled message", facts{isAttached, hasSpool, isCancelled, toldToLeave}, giveUp(closing)},
		{"the link is lost", facts{isAttached, hasSpool, after(linkLost, errCut)}, step{action: actLeave, state: Offline, err: errCut}},
		{"the link is lost, with no spool", facts{isAttached, isRunning, after(linkLost, errCut)}, lose(Offline, errCut)},
		{"the link is lost under a cancel", facts{isAttached, hasSpool, isCancelled, after(linkLost, errCut)}, lose(Offline, errCut)},
		{"Claude died", facts{isAttached, hasSpool, isRunning, after(died, errFatal)}, lose(Stopping, errFatal)},
		{"Claude had ended", facts{isAttached, hasSpool, foundEnded, after(endedWhileAway, errFatal)}, giveUp(ending{Interrupted, errFatal, true})},

		{"unattended", facts{isUnattended, isRunning}, step{action: actAttach}},
		{"unattended, before Resume", facts{isUnattended, isRunning, notResumed}, rest},
		{"unattended, and left", facts{isUnattended, isRunning, isWithdrawn, toldToLeave}, rest},
		{"unattended, and told to stop", facts{isUnattended, hasTask, toldToStop}, giveUp(asked)},
		{"unattended, and cancelled", facts{isUnattended, isCancelled, toldToLeave}, giveUp(asked)},
		{"unattended, and withdrawn", facts{isUnattended, isRunning, isWithdrawn}, giveUp(ending{status: Cancelled, err: problem.New(problem.Forbidden, "withdrawn")})},
		{"work is looked for often", facts{isUnattended, isRunning, after(wakeFailed, errCut), manyTimes, later(30 * day)}, retry(errCut, maxAttachBackoff)},
		{"seldom after a refusal", facts{isUnattended, isRunning, after(wakeFailed, errFatal)}, retry(errFatal, refusedBackoff)},
		{"and not for ever", facts{isUnattended, isRunning, messageDue, after(wakeFailed, errCut), later(31 * day)}, giveUp(ending{status: Interrupted, err: errCut})},
		{"an idle process is looked for at leisure", facts{isUnattended, after(wakeFailed, errCut), manyTimes}, retry(errCut, rewakes.Max)},
		{"until idleTimeout", facts{isUnattended, after(wakeFailed, errCut), later(time.Hour)}, giveUp(ending{status: Interrupted, err: errCut})},

		{"to be ended", facts{isToBeEnded, isRunning, toldToLeave}, step{action: actGiveUp}},
	} {
		if got := nextStep(given(tc.facts)); describeStep(got) != describeStep(tc.want) {
			t.Errorf("%s:\n got %s\nwant %s", tc.name, describeStep(got), describeStep(tc.want))
		}
	}
}

func describeStep(s step) string {
	return fmt.Sprintf("action %d, state %q (%v), wait %s, ending %q (%v), lost %t", s.action, s.state, s.err, s.wait, s.why.status, s.why.err, s.why.lost)
}

func TestSecurityNoStepRunsWhatWasToldToEnd(t *testing.T) {
	all := facts{
		hasSpool, isRunning, isCancelled, hasTask, inFollowUp, isWithdrawn, foundEnded, isOutdated, isBloated, needsDoorNow, messageDue, woken,
		isRemoved, isRefused, later(time.Hour), after(wakeFailed, errCut), after(linkLost, errCut), after(died, errFatal), after(endedWhileAway, errFatal),
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		list := facts{toldToStop}
		for _, f := range all {
			if random.IntN(3) == 0 {
				list = append(list, f)
			}
		}
		s := given(list)
		for presence, want := range map[presence]action{none: actRest, attached: actGiveUp, unattended: actGiveUp, toBeEnded: actGiveUp} {
			s.process.presence = presence
			if got := nextStep(s); got.action != want {
				t.Fatalf("%+v leads to %s", s, describeStep(got))
			}
		}
	}
}

func TestWhichMessagesAFailedWakeEnds(t *testing.T) {
	for name, tc := range map[string]struct {
		facts             facts
		plain, persistent bool
	}{
		"a first wake":           {facts{isAsleep, after(wakeFailed, errCut)}, true, false},
		"a host that was lost":   {facts{after(wakeFailed, errCut)}, false, false},
		"a host that is broken":  {facts{after(wakeFailed, errFatal)}, true, false},
		"behind unattended work": {facts{isUnattended, isRunning, after(wakeFailed, errFatal)}, false, false},
		"a refusal":              {facts{after(wakeFailed, problem.New(problem.Forbidden, "no"))}, true, true},
		"a deadlock":             {facts{after(wakeFailed, deadlock{errCut})}, true, true},
		"a removed team":         {facts{isRemoved, after(wakeFailed, errCut)}, true, true},
	} {
		s := given(tc.facts)
		if s.failsQueued(false) != tc.plain || s.failsQueued(true) != tc.persistent {
			t.Errorf("%s: it ends a plain message: %t; a persistent one: %t", name, s.failsQueued(false), s.failsQueued(true))
		}
	}
}
