package script

import (
	"fmt"
	"strconv"
	"strings"
)

// stampFunc defines a shell function that prints a process's start time, which tells
// it from a later process with the same id. It prints nothing for a process that has
// ended.
const stampFunc = `stamp() {
	if [ -r /proc/self/stat ]; then
		read -r s <"/proc/$1/stat" || return
		read -r b </proc/sys/kernel/random/boot_id
		set -- ${s##*) }
		[ "$1" = Z ] || echo "$b+${20}"
	else
		LC_ALL=C TZ=UTC0 ps -o lstart= -p "$1" | tr -d ' '
	fi
} 2>/dev/null
`

// tidyFunc defines a shell function that removes the private folder of a Claude with no spool.
const tidyFunc = `tidy() { [ -z "$dir" ] || { rm -f -- "$dir/ca.pem" "$dir/client.pem" "$dir/client.key" "$dir/roots/ca.pem"; rm -rf -- "$dir/plugin"; rmdir -- "$dir/roots" "$dir"; } 2>/dev/null; }
`

// Handle identifies a process on its host. A launch prints it after Started. It is
// enough to end that process later, and can't match another one.
type Handle struct {
	PID   int
	Dir   string // its private folder, or ""
	group int
	stamp string
}

// ParseHandle reads what a launch has printed after Started.
func ParseHandle(s string) (h Handle, ok bool) {
	fields := strings.SplitN(s, " ", 4)
	if len(fields) < 4 || strings.ContainsRune(s, 0) {
		return h, false
	}
	h.PID, _ = strconv.Atoi(fields[0])
	h.group, _ = strconv.Atoi(fields[1])
	h.stamp = strings.TrimPrefix(fields[2], ":")
	h.Dir = fields[3]
	return h, h.PID > 1 && h.group > 1
}

// Stamp tells the process from any other with its id. It is "" if the launch could not read it.
func (h Handle) Stamp() string { return h.stamp }

// define sets the variables that name the process, and defines alive.
func (h Handle) define() string {
	return fmt.Sprintf("pid=%d group=%d want=%s dir=%s\n", h.PID, h.group, Quote(h.stamp), Quote(h.Dir)) +
		stampFunc + `alive() { [ -n "$want" ] && [ "$(stamp $pid)" = "$want" ]; }` + "\n"
}

// Attach returns a script that joins a detached process, and prints its spool from offset.
func (h Handle) Attach(offset int64) string {
	return h.define() + Functions("folder", "end", "attach") + fmt.Sprintf("attach %d\n", offset)
}

// RemoveClientKey returns a script that deletes the key of the process's client certificate.
func (h Handle) RemoveClientKey() string { return "rm -f -- " + Quote(h.Dir+"/client.key") }

// Reap returns a script that ends the process and removes what it left. SIGTERM lets
// Claude end its own commands; after three seconds they are killed with it. The folder
// is removed first, since otherwise the host would save the spool for iris to read.
func (h Handle) Reap() string {
	return h.define() + tidyFunc + Functions("folder", "end") + `trap '' HUP PIPE
signal() { kill "-$1" "-$group" || kill -s "$1" "$pid"; } 2>/dev/null
[ ! -p "$dir/in" ] || { end_sessions; discard; }
if alive; then
	signal TERM
	signal CONT
	await_end || { kill_family $pid; signal KILL; }
fi
tidy
discard
exit 0
`
}
