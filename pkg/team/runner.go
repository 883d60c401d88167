package team

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
)

// maxSpoolBytes is how much output a process may have written to its spool before it
// is replaced, when it is next idle, by one with an empty file.
const maxSpoolBytes = 32 << 20

// runner is the goroutine that takes a conversation's steps. There is at most one.
type runner struct {
	c        *conversation
	ctx      context.Context // ends when it is told to stop or to leave
	cancel   context.CancelCauseFunc
	notified chan struct{}
	done     chan struct{}
	// patience bounds how long ending the process may wait for its host.
	patience    context.Context
	endPatience context.CancelFunc

	order ending // why it was told to stop or to leave; guarded by m.mu

	// Only its own goroutine uses these.
	last    action
	setback setback
	forgets int // processes replaced for their revived crons since the last message
}

// The methods from here to tell need m.mu.

// newRunner makes the conversation's runner, whose finish must follow.
func (c *conversation) newRunner(parent context.Context) *runner {
	r := &runner{c: c, notified: make(chan struct{}, 1), done: make(chan struct{})}
	r.ctx, r.cancel = context.WithCancelCause(parent)
	r.patience, r.endPatience = context.WithCancel(context.Background())
	c.runner = r
	return r
}

// rouse has a runner look at the conversation, and starts one if there is none.
func (c *conversation) rouse() {
	if c.runner == nil {
		go c.newRunner(context.Background()).run()
	} else {
		c.notifyRunner()
	}
}

// notifyRunner tells the runner, if there is one, that the conversation has changed.
func (c *conversation) notifyRunner() {
	if c.runner != nil {
		signal(c.runner.notified)
	}
}

// wakeIfWanted sees to it that the wish, the queue and the callers of Wake are served.
func (c *conversation) wakeIfWanted() {
	needed := c.wanted() || c.wish == wishRun || c.process.presence == toBeEnded
	if !needed || !c.m.running || c.barred > 0 {
		return
	}
	if c.runner == nil {
		c.setState(Waking, nil)
	}
	c.rouse()
}

// stop has the conversation's process ended, if it has one.
func (c *conversation) stop(why ending) {
	c.endIfUnattended(why)
	if c.wish != wishStop || c.process.presence != none {
		c.rouse() // also before Resume
	}
	c.tell(wishStop, why)
}

// tell changes the wish of a conversation that has a runner, and breaks off what that
// is doing. Nothing overrules a stop.
func (c *conversation) tell(w wish, why ending) {
	c.answerWakers(why.err)
	r := c.runner
	if r == nil || (c.wish == wishStop && r.order.err != nil) {
		return
	}
	c.wish = w
	r.order = why
	r.cancel(why.err)
	c.setState(Stopping, nil)
}

func (r *runner) run() {
	c := r.c
	for {
		next, conn := r.decide()
		switch next.action {
		case actRest, actRetire:
			if r.finish(next.state, next.err) {
				return
			}
		case actStart:
			r.setback.kind = noSetback
			r.noteWake(r.start())
		case actAttach:
			r.noteWake(r.attach())
		case actBackOff:
			r.backOff(next.wait)
		case actDeliver:
			r.forgets = 0
			conn.deliver(r.ctx, c.current)
		case actFollow:
			conn.resumeMessage(r.ctx, c.current)
		case actExplain:
			conn.markLost(r.ctx, context.Cause(conn.alive))
		case actHandDoor:
			if err := conn.swapDoor(r.ctx); err != nil && r.ctx.Err() == nil {
				conn.markLost(r.ctx, err)
			}
		case actForgetCrons:
			conn.forgetCrons(r.ctx)
		case actIdle:
			conn.idle(r.ctx, next.wait)
		case actSleep: // decide has changed the wish
		case actDisband:
			c.cancelQueue(next.why.err)
		case actLeave:
			c.leave(conn)
		case actGiveUp:
			r.giveUp()
		}
		r.last = next.action
	}
}

// decide chooses the next step, and makes the changes that must not wait until the lock
// is taken again. It also returns the connection to the process, if there is one.
func (r *runner) decide() (step, *connection) {
	c := r.c
	s := r.askAround()
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	next := nextStep(r.observe(s))
	switch next.action {
	case actRest:
		return next, nil // its state is shown once it is stored
	case actRetire:
		c.wish = wishStop
		return next, nil
	case actDeliver:
		i := c.nextQueued()
		c.current = c.queue[i]
		c.queue = slices.Delete(c.queue, i, i+1)
	case actSleep, actDisband:
		c.stop(next.why)
	case actGiveUp:
		c.process.markToEnd(next.why)
	}
	if next.state != "" {
		c.setState(next.state, next.err)
	}
	if next.action == actIdle {
		c.m.schedule()
	}
	return next, c.process.conn
}

// askAround returns the part of the situation that the Policy and the Host know. Not
// all of that may be asked under m.mu.
func (r *runner) askAround() (s situation) {
	c, policy := r.c, r.c.m.policy
	settings, exists := policy.Team(c.id.Team)
	s.settings = settings
	if !exists {
		s.removed = problem.New(problem.NotFound, "%s was removed from the config", c.id.Team)
	}
	conn := c.connection()
	if conn == nil || !exists {
		return s
	}
	s.refused = policy.CheckCaller(c.id)
	s.foundEnded = conn.foundEnded
	need := conn.Needs()
	if r.last != actHandDoor { // or a need that a new door does not meet would hold up all else
		s.need = need
	}
	outdated := need == NeedsRestart || conn.doorless || !c.runsAs(c.recipe(settings))
	bloated := conn.spooled && conn.claude.Offset() > maxSpoolBytes
	// A team that may not wake keeps the process that it has.
	if (outdated || bloated) && conn.alive.Err() == nil && policy.Allow(r.ctx, c.id, "") == nil {
		s.outdated = outdated
		s.bloated = bloated
	}
	return s
}

// observe fills in the rest of the situation. It needs m.mu.
func (r *runner) observe(s situation) situation {
	c := r.c
	s.wish = c.wish
	s.order = r.order
	s.mayStart = c.m.running && r.ctx.Err() == nil
	s.process = c.process
	s.working = c.working()
	s.setback = r.setback
	if c.current != nil {
		s.running = true
		s.cancelled = context.Cause(c.current.cancelled)
	}
	s.queued = c.hasReleased()
	s.due = c.nextQueued() >= 0
	s.arriving = c.arriving > 0
	s.wakers = len(c.wakers) > 0
	s.lastActivity = c.lastActivity
	s.now = time.Now()
	s.revived = len(c.revivedCrons()) > 0
	if conn := c.process.conn; conn != nil && s.idle() && !s.working {
		s.behind = !conn.hasReadUpTo(s.lastActivity.Add(s.settings.IdleTimeout))
	}
	return s
}

func (r *runner) noteSetback(kind setbackKind, err error) {
	r.setback = setback{kind, err, r.setback.count + 1}
}

// noteWake takes the outcome of a start or an attach. After a failure, it ends the
// queued messages that should not wait for another attempt.
func (r *runner) noteWake(err error) {
	if err == nil || r.ctx.Err() != nil {
		return
	}
	c := r.c
	c.log().Warn().Err(err).Msg("wake failed")
	r.noteSetback(wakeFailed, err)
	s := r.askAround()
	c.m.mu.Lock()
	s = r.observe(s)
	failed := c.takeQueued(func(msg *message) bool { return !msg.held && s.failsQueued(msg.persist) })
	c.answerWakers(err)
	c.m.mu.Unlock()
	c.m.finishAll(failed, Failed, err)
	c.dropExpired()
}

// backOff waits for about that long, unless someone asks for the conversation first.
func (r *runner) backOff(wait time.Duration) {
	r.setback.kind = noSetback
	over := time.After(wait/2 + rand.N(wait/2))
	for {
		select {
		case <-r.ctx.Done():
			return
		case <-over:
			return
		case <-r.notified:
		}
		r.c.m.mu.Lock()
		asked := r.c.wanted() || r.c.process.presence == toBeEnded
		r.c.m.mu.Unlock()
		if asked {
			return
		}
	}
}

// finish stores the conversation, and ends the runner unless its process has been given
// up meanwhile. It starts another if work has arrived.
func (r *runner) finish(state State, err error) (ended bool) {
	c := r.c
	c.m.writeOrLog(c.save)
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	if c.process.presence == toBeEnded {
		return false
	}
	r.cancel(nil)
	r.endPatience()
	c.runner = nil
	c.setState(state, err)
	close(r.done)
	c.wakeIfWanted()
	return true
}

// signal never blocks.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
