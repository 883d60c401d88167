package team

import "time"

// Claude's deadlines are measured on a clock of attended time, work.Attended. It stands
// still while iris is detached, paused or suspended, and while a ping goes unanswered. A
// deadline has passed only once Claude has answered a ping that was sent after it, since
// iris has then read all that Claude wrote before.

// maxGap is the longest time between two readings of the clock that counts. The runner
// reads it every flushEvery while Claude has work, so in a longer one iris was not running.
const maxGap = flushEvery + time.Second

// clock is a connection's part of that. Manager.mu guards it.
type clock struct {
	readAt time.Time
	// pinged is when the ping was sent that awaits its answer, if one does.
	pinged time.Time
	// caughtUp is when the last ping was sent that has been answered.
	caughtUp moment
	// sign is when Claude last showed that it is at work.
	sign moment
}

// moment is one time on both clocks.
type moment struct {
	real     time.Time
	attended time.Duration
}

// The methods in this file need m.mu.

// now reads the clock.
func (conn *connection) now() time.Duration {
	k, w := &conn.clock, &conn.c.process.Work
	at := time.Now()
	silent := !k.pinged.IsZero() && at.Sub(k.pinged) > flushEvery
	if gap := at.Sub(k.readAt); gap <= maxGap && !silent {
		w.Attended += gap
	}
	k.readAt = at
	return w.Attended
}

// notePing is called before a ping is sent, and returns the time for notePong.
func (conn *connection) notePing() moment {
	sent := moment{time.Now(), conn.now()}
	if conn.clock.pinged.IsZero() {
		conn.clock.pinged = sent.real
	}
	return sent
}

func (conn *connection) notePong(sent moment) {
	conn.now()
	conn.clock.pinged = time.Time{}
	if sent.real.After(conn.clock.caughtUp.real) {
		conn.clock.caughtUp = sent
	}
}

// overdue reports whether limit has passed since a reading of the clock. If only the ping
// is missing, it asks for one, and conn.ponged says when to look again.
func (conn *connection) overdue(since, limit time.Duration) bool {
	if conn.now()-since < limit {
		return false
	}
	if conn.clock.caughtUp.attended-since >= limit {
		return true
	}
	signal(conn.pingWanted)
	return false
}

// hasReadUpTo reports whether iris has read all that Claude wrote before that time. If
// not, it asks for a ping, as overdue does.
func (conn *connection) hasReadUpTo(t time.Time) bool {
	if conn.clock.caughtUp.real.Before(t) {
		signal(conn.pingWanted)
		return false
	}
	return true
}

// quietSince returns the reading of the clock at which Claude's silence began, given when
// it was last heard.
func (conn *connection) quietSince(heard time.Time) time.Duration {
	if conn.silenceFrom.After(heard) {
		heard = conn.silenceFrom
	}
	if sign := &conn.clock.sign; !heard.Equal(sign.real) {
		*sign = moment{heard, conn.now() - min(time.Since(heard), flushEvery)}
	}
	return conn.clock.sign.attended
}
