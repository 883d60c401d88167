# attach joins this session to the Claude in $dir, from byte $1 of its spool. It
# prints "iris-attached" and stays. If Claude has ended, it prints "iris-ended"
# and why, and then passes on what Claude left: output, errors and exit status.
attach() {
	if owned "$dir" && [ -p "$dir/in" ]; then
		end_sessions # those that a dead link left behind
		# Make this session's FIFO before checking on Claude, so that an exit just after
		# the check still ends the session.
		mkfifo "$dir/bell.$$" 2>/dev/null && exec 5<>"$dir/bell.$$" && alive && intact "$1" && stream "$1"
	fi

	trap '' TERM # the launch's own session shares a process group with supervise
	n=0
	while owned "$dir" && [ ! -e "$dir/stays" ] && ! alive && [ $n -lt 100 ]; do nap; done
	if alive; then why=lost; else why=gone; fi
	owned "$dir" || dir=$kept/${dir##*/}
	owned "$dir" || { echo "iris-ended $why"; exit 255; }
	status=255
	for file in "$dir"/status.* "$dir"/why.*; do
		[ -e "$file" ] || continue
		case ${file##*/} in status.*) why=exit status=${file##*.} ;; *) why=${file##*.} ;; esac
	done
	intact "$1" || { echo "iris-ended lost"; exit 255; }
	echo "iris-ended $why"
	tail -c "+$(($1 + 1))" "$dir/out"
	[ ! -s "$dir/err" ] || tail -c 2000 "$dir/err" >&2
	exit "$status"
}

# stream copies this session's input to Claude, and the spool from byte $1 to this
# session's output. It exits when the input ends, or end_sessions is called.
stream() {
	# Opening a FIFO for writing alone would block if relay had just gone.
	exec 3<>"$dir/in" 6>"$dir/in" 3>&- 4<"$dir/out" 7<&0
	echo iris-attached
	cat <&7 >&6 2>/dev/null &
	input=$!
	exec 6>&-
	follow "$(($1 + 1))" 2>/dev/null &
	output=$!
	{ read -r _ <&5; kill $input; } >/dev/null 2>&1 &
	listener=$!
	wait $input 2>/dev/null
	kill $output $listener 2>/dev/null
	exit 0
}

# follow prints the spool from its byte number $1, and then whatever is appended.
# GNU, uutils and BSD tail notice a write at once. Others poll once a second, which
# is too slow, so there a loop of cat does the job.
follow() {
	case $(tail --version 2>&1) in *GNU* | *uutils*) exec tail -s 0.05 -c "+$1" -f "$dir/out" ;; esac
	case $(uname) in Darwin | *BSD) exec tail -c "+$1" -f "$dir/out" ;; esac
	dd bs=1 skip=$(($1 - 1)) count=0 <&4 || exit
	while cat <&4; do sleep 0.05 || sleep 1; done
}
