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

// machineFunc defines a shell function that sets $machine to the machine's name, a plus,
// and its id if it has one. Neither alone tells machines apart: those made from one image
// share an id. A machine keeps both when it restarts.
const machineFunc = `machine() {
	machine_id=
	read -r machine </proc/sys/kernel/hostname || machine=$(uname -n)
	read -r machine_id </etc/machine-id
	machine=${machine%%[ :+]*}+${machine_id%%[ :]*}
} 2>/dev/null
`

// What a script about a process prints.
const (
	// Elsewhere is followed by the name of the machine that the login has led to, which is
	// not the process's. The script has done nothing.
	Elsewhere = "iris-elsewhere"
	// Gone says that the process no longer runs.
	Gone = "iris-gone"
)

// tidyFunc defines a shell function that removes the private folder of a Claude with no spool.
const tidyFunc = `tidy() { [ -z "$dir" ] || { rm -f -- "$dir/ca.pem" "$dir/client.pem" "$dir/client.key" "$dir/roots/ca.pem"; rm -rf -- "$dir/plugin"; rmdir -- "$dir/roots" "$dir"; } 2>/dev/null; }
`

// Handle identifies a process on its host. A launch prints it after Started. It is
// enough to end that process later, and can't match another one.
type Handle struct {
	PID     int
	Dir     string // its private folder, or ""
	group   int
	machine string // as machineFunc sets it, or "" if that is not known
	stamp   string
}

// Machine returns the name of the machine that the process was started on, as its host gave it.
func (h Handle) Machine() string {
	name, _, _ := strings.Cut(h.machine, "+")
	return name
}

// ParseHandle reads what a launch has printed after Started.
func ParseHandle(s string) (h Handle, ok bool) {
	fields := strings.SplitN(s, " ", 4)
	if len(fields) < 4 || strings.ContainsRune(s, 0) {
		return h, false
	}
	h.PID, _ = strconv.Atoi(fields[0])
	h.group, _ = strconv.Atoi(fields[1])
	h.machine, h.stamp, _ = strings.Cut(fields[2], ":")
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

// checkMachine ends the script if it can't tell what has become of the process. One name
// may lead to several machines, and a process that is not on this one may still run. If
// they share a home, any of them can see that it has ended, since its folder has moved
// there. A machine that has only been renamed still has the process.
func (h Handle) checkMachine() string {
	if h.machine == "" {
		return ""
	}
	return machineFunc + "machine\n" +
		`[ "$machine" = ` + Quote(h.machine) + ` ] || alive || [ -e "$kept/${dir##*/}/moved" ] || { echo "` + Elsewhere + ` ${machine%+*}"; exit 0; }` + "\n"
}

// Attach returns a script that joins a detached process, and prints its spool from offset.
func (h Handle) Attach(offset int64) string {
	return h.define() + Functions("folder", "end", "attach") + h.checkMachine() + fmt.Sprintf("attach %d\n", offset)
}

// RemoveClientKey returns a script that deletes the key of the process's client certificate.
func (h Handle) RemoveClientKey() string { return "rm -f -- " + Quote(h.Dir+"/client.key") }

// End returns a script that ends the process, and prints Gone once it has seen that.
// SIGTERM lets Claude end its own commands; after three seconds they are killed with it.
// The host keeps the spool for iris to read.
func (h Handle) End() string { return h.end("", "") }

// Reap is End, but also removes all that the process left. The folder goes first, since
// otherwise the host would save the spool.
func (h Handle) Reap() string {
	return h.end(`[ ! -p "$dir/in" ] || { end_sessions; discard; }`, tidyFunc+"tidy; discard")
}

// end can't tell a process with no stamp from a later one with its id, so it neither
// signals that nor calls it gone.
func (h Handle) end(before, after string) string {
	return h.define() + Functions("folder", "end") + h.checkMachine() + `trap '' HUP PIPE
signal() { kill "-$1" "-$group" || kill -s "$1" "$pid"; } 2>/dev/null
` + before + `
if alive; then
	signal TERM
	signal CONT
	await_end || { kill_family $pid; signal KILL; await_end; }
else
	kill_strays
fi
` + after + `
alive || { [ -z "$want" ] && kill -s 0 "$pid" 2>/dev/null; } || echo ` + Gone + `
exit 0
`
}
