package team

import (
	"errors"
	"time"

	"github.com/iris-teams/iris/internal/base/backoff"
	"github.com/iris-teams/iris/internal/base/problem"
)

// Nothing in this file has an effect, takes a lock or reads a clock.

// wish is what the user wants of a conversation. It is stored.
type wish string

const (
	wishRun   wish = "run"   // keep a Claude awake, and replace one that is lost
	wishLeave wish = "leave" // leave a Claude that has work to it, since iris is restarting
	wishStop  wish = "stop"  // have no Claude, until a message or Wake asks for one
)

// presence is what iris knows of a conversation's process.
type presence int

const (
	none       presence = iota
	attached            // iris is connected to it
	unattended          // it was left running on its host, and may have ended since
	toBeEnded           // nothing more that it says is acted on
)

// ending is why a process is given up, and what becomes of its running message.
type ending struct {
	status Status
	err    error
	lost   bool // the process or its host failed
}

// setback is what went wrong in the last attempt to have a process.
type setback struct {
	kind  setbackKind
	err   error
	count int // in a row
}

type setbackKind int

const (
	noSetback      setbackKind = iota
	wakeFailed                 // no process could be started, or attached to
	linkLost                   // the host stopped answering
	died                       // Claude exited or hung
	endedWhileAway             // Claude had ended by the time that iris attached
)

// action is something that a runner does.
type action int

const (
	actRest        action = iota // return
	actRetire                    // wish to stop, and return
	actStart                     // start a process
	actAttach                    // attach to the unattended process
	actBackOff                   // wait before another attempt
	actDeliver                   // run the next message
	actFollow                    // carry on with the message that was running at the attach
	actExplain                   // find out why the process had ended
	actHandDoor                  // give the process its door again
	actForgetCrons               // take revived crons out of the session
	actIdle                      // wait for something to change
	actSleep                     // wish to stop
	actDisband                   // cancel the queue, and wish to stop
	actLeave                     // disconnect, and leave the process running
	actGiveUp                    // end the process
)

// step is a runner's next action.
type step struct {
	action action
	state  State         // to show from now on; "" changes nothing
	err    error         // to show with that state
	why    ending        // for actSleep, actDisband and actGiveUp
	wait   time.Duration // for actBackOff and actIdle
}

// situation is all that the next step depends on.
type situation struct {
	wish     wish
	order    ending // why it was told to stop or to leave
	mayStart bool   // the Manager is at work, and the runner has not been told to end

	process    process
	working    bool // it has something to finish between messages
	foundEnded bool // it had ended, or its link had, before iris had caught up with it
	outdated   bool // its settings have changed, and it may be replaced
	bloated    bool // its spool is large, and it may be replaced
	revived    bool // it has started crons again that ended with an earlier process
	behind     bool // it seems idle, but iris may not have read all that it wrote
	need       Need // of its door
	setback    setback

	running   bool  // a message is under way
	cancelled error // why that was cancelled
	queued    bool  // a message that is not held is in the queue
	due       bool  // one may be delivered now
	arriving  bool  // one is being stored
	wakers    bool  // a call of Wake is waiting

	settings Settings
	removed  error // the team has left the config
	refused  error // the caller may no longer reach the team

	lastActivity time.Time
	now          time.Time
}

// rewakes paces the attempts to wake a conversation whose host was lost.
var rewakes = backoff.Schedule{First: 500 * time.Millisecond, Max: 30 * time.Second}

// How often, and for how long, iris tries to get back to work that it has left.
const (
	maxAttachBackoff = 8 * time.Second
	// refusedBackoff follows an error that needs a person, such as a refused login.
	refusedBackoff = 2 * time.Minute
	// outputKept is how long after DetachTimeout a host keeps what Claude wrote.
	outputKept = 30 * 24 * time.Hour
)

var (
	errIdle     = problem.New(problem.Unavailable, "the team went to sleep after being idle")
	errReplaced = problem.New(problem.Conflict, "its Claude was restarted, since its settings had changed")
)

// nextStep decides a conversation's life.
func nextStep(s situation) step {
	switch {
	case s.process.presence == none:
		return s.withNoProcess()
	case s.process.presence == toBeEnded:
		return step{action: actGiveUp}
	case s.process.presence == attached && s.process.Work.Message.Over: // a reply that has been read is kept
		return step{action: actFollow}
	case s.wish == wishStop:
		return step{action: actGiveUp, why: s.order}
	case s.process.presence == unattended:
		return s.whileUnattended()
	case s.wish == wishLeave && s.mayLeave() && s.process.Work.unfinished():
		return step{action: actLeave}
	case s.wish == wishLeave:
		return step{action: actGiveUp, why: s.order}
	case s.setback.kind != noSetback:
		return s.afterLoss()
	}
	return s.whileAttached()
}

func (s situation) withNoProcess() step {
	asked := s.due || s.wakers
	switch {
	case !s.mayStart:
		return step{action: actRest, state: Asleep}
	case s.setback.kind == linkLost, s.setback.kind == wakeFailed && s.worthRetrying():
		return s.backOff(rewakes.Pause(s.setback.count))
	case s.setback.kind == wakeFailed && s.wish == wishRun:
		return step{action: actRetire, state: Offline, err: s.setback.err}
	case s.setback.kind == wakeFailed, s.setback.kind == died:
		return step{action: actRetire, state: Asleep, err: s.setback.err}
	case asked:
		return step{action: actStart}
	case s.setback.kind == endedWhileAway && (errors.Is(s.setback.err, ErrLeftAlone) || s.idle()):
		return step{action: actRetire, state: Asleep}
	case s.wish == wishRun:
		return step{action: actStart}
	}
	return step{action: actRest, state: Asleep, err: s.setback.err}
}

func (s situation) whileUnattended() step {
	switch {
	case s.cancelled != nil: // it can't be told to stop its turn
		return step{action: actGiveUp, why: ending{status: Cancelled, err: s.cancelled}}
	case !s.mayStart:
		return step{action: actRest, state: Asleep}
	case s.process.Work.Withdrawn != "":
		return step{action: actGiveUp, why: ending{status: Cancelled, err: problem.New(problem.Forbidden, "%s", s.process.Work.Withdrawn)}}
	case s.setback.kind == noSetback:
		return step{action: actAttach}
	case s.setback.kind == wakeFailed && !s.worthAttaching():
		return step{action: actGiveUp, why: ending{status: Interrupted, err: s.setback.err}}
	case !s.process.Work.unfinished(), errors.Is(s.setback.err, ErrElsewhere): // each of those attempts is a login
		return s.backOff(rewakes.Pause(s.setback.count))
	case temporary(s.setback.err):
		return s.backOff(min(rewakes.Pause(s.setback.count), maxAttachBackoff))
	}
	return s.backOff(refusedBackoff)
}

// afterLoss is for an attached process that can no longer be used.
func (s situation) afterLoss() step {
	why := ending{status: Interrupted, err: s.setback.err, lost: true}
	switch {
	case s.setback.kind == linkLost && s.mayLeave():
		return step{action: actLeave, state: Offline, err: s.setback.err}
	case s.setback.kind == linkLost:
		return step{action: actGiveUp, state: Offline, err: s.setback.err, why: why}
	case s.setback.kind == died:
		return step{action: actGiveUp, state: Stopping, err: s.setback.err, why: why}
	}
	return step{action: actGiveUp, why: why}
}

func (s situation) whileAttached() step {
	switch {
	case s.running:
		return step{action: actFollow}
	case s.foundEnded:
		return step{action: actExplain}
	case s.removed != nil:
		return step{action: actDisband, why: ending{status: Cancelled, err: s.removed}}
	case s.revived:
		return step{action: actForgetCrons, state: Waking}
	case s.process.Work.hasStoppedSchedule() && !s.process.Work.InTurn,
		s.process.Work.StrayCron && !s.working && !s.due && !s.arriving:
		return step{action: actSleep, why: ending{status: Interrupted, err: errUnscheduled}}
	// Background work is cut short only for a message that must not be delivered under
	// the old settings.
	case s.outdated && s.due, (s.outdated || s.bloated) && !s.working:
		return step{action: actGiveUp, state: Waking, why: ending{status: Interrupted, err: errReplaced}}
	case s.need == NeedsDoorNow, s.need == NeedsDoor && !s.process.Work.mayBeCalling():
		return step{action: actHandDoor}
	case s.due && !s.process.Work.InTurn:
		return step{action: actDeliver, state: Busy}
	case s.idle() && !s.working && !s.arriving && !s.behind:
		return step{action: actSleep, why: ending{status: Interrupted, err: errIdle}}
	case s.refused != nil:
		return step{action: actSleep, why: ending{status: Cancelled, err: s.refused}}
	}
	return step{action: actIdle, state: Idle, wait: s.idleWait()}
}

// idleWait returns how long an attached process with no message may be left alone.
func (s situation) idleWait() time.Duration {
	switch {
	case s.working, s.behind:
		return flushEvery
	case s.settings.IdleTimeout == 0:
		return time.Hour
	}
	return max(s.settings.IdleTimeout-s.now.Sub(s.lastActivity), 10*time.Millisecond)
}

func (s situation) backOff(wait time.Duration) step {
	return step{action: actBackOff, state: Offline, err: s.setback.err, wait: wait}
}

func (s situation) idle() bool {
	return s.settings.IdleTimeout > 0 && s.now.Sub(s.lastActivity) >= s.settings.IdleTimeout
}

func (s situation) mayLeave() bool { return s.process.handle != "" && s.cancelled == nil }

// expectsHost reports whether the conversation was awake, and its host may yet come back.
func (s situation) expectsHost() bool {
	return s.wish == wishRun && s.removed == nil && temporary(s.setback.err)
}

func (s situation) worthRetrying() bool { return s.queued || (s.expectsHost() && !s.idle()) }

// worthAttaching is worthRetrying for an unattended process. Its work is waited for as
// long as the outcome may still be on its host.
func (s situation) worthAttaching() bool {
	if s.process.Work.unfinished() {
		return s.now.Sub(s.process.UnattendedSince) < s.settings.DetachTimeout+outputKept
	}
	return s.worthRetrying()
}

// failsQueued reports whether a failed wake ends a queued message.
func (s situation) failsQueued(persist bool) bool {
	_, deadlocked := errors.AsType[deadlock](s.setback.err)
	if s.removed != nil || deadlocked || problem.KindOf(s.setback.err) == problem.Forbidden {
		return true
	}
	return !persist && !s.running && !s.expectsHost()
}

func temporary(err error) bool {
	var t interface{ Temporary() bool }
	return errors.As(err, &t) && t.Temporary()
}
