package script

import (
	"time"

	"github.com/iris-teams/iris/internal/config"
)

// The line that precedes a spool's bytes starts with one of these.
const (
	Attached = "iris-attached"
	Ended    = "iris-ended"
)

// MaxSpoolBytes is the size of the spool at which the host ends a Claude, even in
// mid-turn. iris replaces an idle Claude long before that.
const MaxSpoolBytes = 512 << 20

// Detaches reports whether a team's Claudes outlive the connection, and the daemon.
func Detaches(t config.Team) bool { return t.CanDetach() && t.DetachTimeout > 0 }

// idleLimit is how long the host lets an idle Claude run while iris is not attached.
// It is short, since waking that Claude again loses nothing.
func idleLimit(t config.Team) time.Duration {
	return min(max(t.IdleTimeout.D(), 5*time.Second), 10*time.Minute, t.DetachTimeout.D())
}

// BeatEvery is how often iris shows the host that it is there.
func BeatEvery(t config.Team) time.Duration {
	return min(max(idleLimit(t), time.Second)/5, 30*time.Second)
}

func seconds(d time.Duration) int64 { return int64((d + time.Second - 1) / time.Second) }

// Logind prints "yes" if logind ends this login's processes at logout.
// Without busctl, the last setting in its files counts.
const Logind = `[ -n "$XDG_SESSION_ID" ] || exit 0
case $(busctl get-property org.freedesktop.login1 /org/freedesktop/login1 org.freedesktop.login1.Manager KillUserProcesses 2>/dev/null ||
	cat /etc/systemd/logind.conf /etc/systemd/logind.conf.d/*.conf 2>/dev/null | grep '^KillUserProcesses' | tail -n 1) in
*true | *yes | *on | *1) echo yes ;;
esac
`
