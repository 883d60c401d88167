package tunnel

import (
	"fmt"
	"sync"
	"time"
)

func (c *Client) startKeepAlive() {
	interval, count := c.target.opts.KeepAliveInterval, c.target.opts.KeepAliveCount
	c.spawn(func() { c.keepAlive(interval, count) })
}

// keepAlive probes the host every interval. It ends the connection when a probe is
// unanswered and nothing has been read for count intervals in a row. Any traffic
// counts, since on a slow link the answer queues behind it.
//
// After this machine has been suspended the connection is probably dead, so it is
// probed at once and has a single interval to answer.
func (c *Client) keepAlive(interval time.Duration, count int) {
	resumed, stop := suspends.subscribe()
	defer stop()
	timer := time.NewTimer(interval)
	defer timer.Stop()
	idle := make(chan struct{}, 1) // holds a token while no probe is out
	idle <- struct{}{}
	var heard uint64
	chances := count + 1 // the first interval has no probe to wait for
	for {
		select {
		case <-c.done:
			return
		case <-resumed:
			chances = 1
		case <-timer.C:
			if chances--; c.wire.reads.Load() != heard {
				chances = count
			}
			if chances == 0 {
				_ = c.failLost(fmt.Errorf("it stopped answering keepalives, sent every %s", interval))
				return
			}
		}
		heard = c.wire.reads.Load()
		timer.Reset(interval)
		select {
		case <-idle:
			c.spawn(func() {
				_, _, _ = c.conn.SendRequest("keepalive@openssh.com", true, nil) // a refusal is an answer too
				idle <- struct{}{}
			})
		default:
		}
	}
}

const (
	suspendCheck = 3 * time.Second
	suspendJump  = 5 * time.Second
)

var suspends = suspendWatch{wall: func() time.Time { return time.Now().Round(0) }}

// suspendWatch notices that this machine has been suspended: timers stand still
// meanwhile, but the wall clock does not. One timer serves all clients, and runs
// only while there are some.
type suspendWatch struct {
	wall func() time.Time

	mu          sync.Mutex
	subscribers map[chan struct{}]bool
	timer       *time.Timer
	last        time.Time
}

func (w *suspendWatch) subscribe() (resumed <-chan struct{}, stop func()) {
	ch := make(chan struct{}, 1)
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.subscribers) == 0 {
		w.subscribers, w.last = map[chan struct{}]bool{}, w.wall()
		w.timer = time.AfterFunc(suspendCheck, w.check)
	}
	w.subscribers[ch] = true
	return ch, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if delete(w.subscribers, ch); len(w.subscribers) == 0 {
			w.timer.Stop()
		}
	}
}

func (w *suspendWatch) check() {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := w.wall()
	if (now.Sub(w.last) - suspendCheck).Abs() > suspendJump {
		for ch := range w.subscribers {
			signal(ch)
		}
	}
	if w.last = now; len(w.subscribers) > 0 {
		w.timer.Reset(suspendCheck)
	}
}

// signal leaves a token in ch unless one is there.
func signal(ch chan struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}
