# Ending the Claude in $pid, for scripts that define alive.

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

# kill_family kills Claude and its descendants. It finds them by their parents,
# since each of Claude's commands has a process group of its own.
kill_family() {
	family=$(ps -A -o pid= -o ppid= 2>/dev/null | awk -v root=$pid '{ up[$1] = $2 }
		END { for (p in up) { q = p; for (i = 0; i < 64 && q != root && q in up; i++) q = up[q]; if (q == root) print p } }')
	kill -s KILL $pid $family 2>/dev/null
}
