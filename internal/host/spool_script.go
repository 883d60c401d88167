package host

import (
	"embed"
	"fmt"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/config"
)

//go:embed sh/*.sh
var shellFiles embed.FS

// functions returns the shell functions in the named files, without their comments.
func functions(names ...string) string {
	var b strings.Builder
	for _, name := range names {
		text, _ := shellFiles.ReadFile("sh/" + name + ".sh") // it is embedded
		for line := range strings.Lines(string(text)) {
			if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
				b.WriteString(line + "\n")
			}
		}
	}
	return b.String()
}

// plainly returns a script that depends on none of the account's settings. Every
// script but a launch runs this way.
func plainly(script string) string { return functions("prelude") + "plain_tools\n" + script }

// The line that precedes a spool's bytes starts with one of these.
const (
	attached = "iris-attached"
	ended    = "iris-ended"
)

// maxSpoolBytes is the size of the spool at which the host ends a Claude, even in
// mid-turn. iris replaces an idle Claude long before that.
const maxSpoolBytes = 512 << 20

// detaches reports whether a team's Claudes outlive the connection.
func detaches(t config.Team) bool { return t.IsRemote() && t.DetachTimeout > 0 }

// idleLimit is how long the host lets an idle Claude run while iris is not attached.
// It is short, since waking that Claude again loses nothing.
func idleLimit(t config.Team) time.Duration {
	return min(max(t.IdleTimeout.D(), 5*time.Second), 10*time.Minute, t.DetachTimeout.D())
}

// beatEvery is how often iris shows the host that it is there.
func beatEvery(t config.Team) time.Duration {
	return min(max(idleLimit(t), time.Second)/5, 30*time.Second)
}

func seconds(d time.Duration) int64 { return int64((d + time.Second - 1) / time.Second) }

// versionLine prints Claude's version, or an empty line, while Claude is starting.
// Learning it so saves a round trip. A script is not asked: it may be a wrapper that
// is slow, or that should run only once. Nor is a Claude that is to have no door.
const versionLine = `version=
[ ! -e "$dir/ca.pem" ] || [ "$(plain_tools; head -c 2 "$claude" 2>/dev/null)" = '#!' ] ||
	version=$("$claude" --version </dev/null 2>/dev/null | { read -r first && printf '%.80s' "$first"; })
printf '%s\n' "$version"
`

// detachedLaunch is the end of a launch whose command must outlive the session. It
// waits for a line from iris, which comes once the forward is verified and the
// process is on record. If the session ends first, so does the command.
func detachedLaunch(t config.Team, command string) string {
	tick := min(max(seconds(idleLimit(t))/4, 1), 15)
	return fmt.Sprintf("limit=%d idle_limit=%d tick=%d max_size=%d put=\n", seconds(t.DetachTimeout.D()), seconds(idleLimit(t)), tick, maxSpoolBytes) +
		functions("end", "detach", "attach") +
		`(
	umask 077
	echo iris-spool >"$dir/out" && true >"$dir/err" && true >"$dir/beat" || { discard; echo ` + missingTemp + `; exit 1; }
	plain_tools
	[ -z "$put" ] && mkfifo "$dir/in" || { discard; echo ` + missingTools + `; exit 1; }
) || exit 1
line=$(detach ` + command + `)
printf '%s\n' "$line"
` + versionLine + `plain_tools
pid=${line#* }
pid=${pid%% *}
read -r _ || { discard; signal TERM; exit 1; }
trap - HUP INT PIPE
attach 0
`
}

func attachScript(h handle, offset int64) string {
	return h.script() + functions("folder", "end", "attach") + fmt.Sprintf("attach %d\n", offset)
}

// logindScript prints "yes" if logind ends this session's processes at logout.
// Without busctl, the last setting in its files counts.
const logindScript = `[ -n "$XDG_SESSION_ID" ] || exit 0
case $(busctl get-property org.freedesktop.login1 /org/freedesktop/login1 org.freedesktop.login1.Manager KillUserProcesses 2>/dev/null ||
	cat /etc/systemd/logind.conf /etc/systemd/logind.conf.d/*.conf 2>/dev/null | grep '^KillUserProcesses' | tail -n 1) in
*true | *yes | *on | *1) echo yes ;;
esac
`
