package tunnel

import (
	"fmt"
	"sync"
	"time"
)

// keepAlive probes the host every interval, and ends the connection after
// count intervals in a row with a probe out and nothing heard. Any traffic
// counts, since on a slow link the answer queues behind it.
//
// After the machine has slept the link is probably dead, so it is probed at
// once and given a single interval.
func (c *Client) keepAlive(interval time.Duration, count int) {
	woke, stop := sleeps.subscribe()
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
		case <-woke:
			chances = 1
		case <-timer.C:
			if chances--; c.link.reads.Load() != heard {
				chances = count
			}
			if chances == 0 {
				_ = c.lose(fmt.Errorf("it stopped answering keepalives, sent every %s", interval))
				return
			}
		}
		heard = c.link.reads.Load()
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
	sleepCheck = 3 * time.Second
	sleepJump  = 5 * time.Second
)

var sleeps = sleepWatch{wall: func() time.Time { return time.Now().Round(0) }}

// sleepWatch notices that the machine has slept: timers stand still meanwhile,
// but the wall clock does not. One timer serves all clients, and runs only
// while there are some.
type sleepWatch struct {
	wall func() time.Time

	mu          sync.Mutex
	subscribers map[chan struct{}]bool
	timer       *time.Timer
	last        time.Time
}

func (w *sleepWatch) subscribe() (woke <-chan struct{}, stop func()) {
	ch := make(chan struct{}, 1)
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.subscribers) == 0 {
		w.subscribers, w.last = map[chan struct{}]bool{}, w.wall()
		w.timer = time.AfterFunc(sleepCheck, w.check)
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

func (w *sleepWatch) check() {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := w.wall()
	if (now.Sub(w.last) - sleepCheck).Abs() > sleepJump {
		for ch := range w.subscribers {
			signal(ch)
		}
	}
	if w.last = now; len(w.subscribers) > 0 {
		w.timer.Reset(sleepCheck)
	}
}

// signal leaves a token in ch unless one is there.
func signal(ch chan struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}
