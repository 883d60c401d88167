# Ending processes. await_end is for scripts that set $pid to a Claude, and define alive.

# nap sleeps briefly and increases $n. It takes about three seconds to reach 100.
nap() {
	case $n in [0-4]) pause=0.005 ;; *) pause=0.03 ;; esac
	sleep $pause 2>/dev/null || { sleep 1; n=$((n + 33)); }
	n=$((n + 1))
}

# await_end gives Claude three seconds to end its own commands, and itself.
await_end() {
	n=0
	while alive && [ $n -lt 100 ]; do nap; done
	! alive || return
	n=0 # its last threads may still be leaving
	while kill -s 0 "$pid" 2>/dev/null && [ $n -lt 12 ]; do nap; done
}

# kill_family kills the process $1 and its descendants. It finds them by their parents,
# since each of Claude's commands has a process group of its own. It stops them first, and
# looks again until it finds no more: one that ran on could start another, or its next command.
kill_family() {
	family= stopped=
	for _ in 1 2 3 4 5 6 7 8; do
		kill -s STOP "$1" $family 2>/dev/null
		family=$(ps -A -o pid= -o ppid= 2>/dev/null | awk -v generation="$1" '{ children[$2] = children[$2] " " $1 }
			END {
				for (depth = 0; depth < 64; depth++) {
					count = split(generation, parents, " ")
					generation = ""
					for (i = 1; i <= count; i++) generation = generation children[parents[i]]
					printf "%s", generation
				}
			}')
		[ "$family" != "$stopped" ] || break
		stopped=$family
	done
	kill -s KILL "$1" $family 2>/dev/null
}

# kill_strays kills the commands of a Claude that was killed before it could end them. Each
# runs in a shell that loads one of Claude's snapshots, and has $dir's name in IRIS_PROCESS.
kill_strays() {
	[ -n "$dir" ] || return 0
	for stray in $(ps -A -o pid= -o args= | awk '/shell-snapshots.snapshot[-]/ { print $1 }'); do
		if { tr '\0' '\n' <"/proc/$stray/environ" || ps -Eww -o command= -p "$stray" | tr ' ' '\n'; } |
			grep -qxF "IRIS_PROCESS=${dir##*/}"; then
			kill_family "$stray"
		fi
	done
} 2>/dev/null
