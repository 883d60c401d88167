# A detached Claude runs as: relay | claude | supervise. None of the three belongs
# to an SSH session. They need $limit, $idle_limit and $tick in seconds, and
# $max_size.

# put prints a line. The door's key passes through it, so it must be a builtin:
# other users could read the arguments of a program.
case $(command -v printf) in
*/*) put() { print -r -- "$1"; }; [ "$(command -v print)" = print ] || put=missing ;;
*) put() { printf '%s\n' "$1"; } ;;
esac

# relay passes Claude its input, in whole lines only, since a partial one would end
# Claude. iris ends each line with a tab. It starts each session with "!" and a
# newline, so a line that the last session left unfinished has no tab and is
# dropped. The line "beat" is iris's heartbeat.
relay() {
	LC_ALL=C
	while IFS= read -r line; do
		case $line in
		*'	') put "$line" || exit ;;
		beat) true >"$dir/beat" ;;
		esac
	done
}

# is_idle succeeds if Claude has no turn under way, no background task and nothing
# scheduled.
is_idle() {
	last() { grep -aE '^\{"type":"system","subtype":"('"$1"')"' "$dir/out" | tail -n 1; }
	case $(last 'init|session_state_changed') in '' | *'"state":"idle"'*) ;; *) return 1 ;; esac
	case $(last background_tasks_changed) in '' | *'"tasks":[]'*) ;; *) return 1 ;; esac
	! has_schedule
}

# has_schedule succeeds if a wakeup or a cron has yet to fire. Claude does not say which
# cron has fired, so a firing ends one only while none recurs. A wakeup that fires may
# have been replaced while it waited its turn.
has_schedule() {
	grep -aE '"tool_use_result":\{"(id|scheduledFor)"|"wakeup_source":"' "$dir/out" | awk '
		match($0, /"tool_use_result":[{]"scheduledFor":[1-9][0-9]*/) { wakeup = substr($0, RSTART, RLENGTH); sub(/.*:/, "", wakeup) }
		/"tool_use_result":[{]"scheduledFor":0.*"stopped":true|"endedLoopWakeup":true/ { wakeup = 0 }
		/"wakeup_source":"loop_wakeup"/ && (!/"scheduled_for":/ || $0 ~ ("\"scheduled_for\":" wakeup "[^0-9]")) { wakeup = 0 }
		/"wakeup_source":"schedule_wakeup"/ { if (!count["recurring"] && count["once"] > 0) count["once"]-- }
		match($0, /"tool_use_result":[{]"id":"[^"]*"/) {
			id = substr($0, RSTART, RLENGTH)
			rest = substr($0, RSTART + RLENGTH)
			if (rest ~ /^,"humanSchedule"/) {
				kind[id] = rest ~ /"recurring":true/ ? "recurring" : "once"
				count[kind[id]]++
			} else if (rest ~ /^[}]/ && id in kind) {
				count[kind[id]]--
				delete kind[id]
			}
		}
		END { exit !(wakeup || count["recurring"] > 0 || count["once"] > 0) }'
}

# watchdog kills the copier when iris has been away for too long, or when the spool
# is lost or too large. supervise then ends Claude. $alone is the seconds since the
# last heartbeat, and $still the seconds since the spool last grew.
watchdog() {
	trap 'kill $nap; exit' TERM
	alone=0 still=0 seen=0 judged= why=
	while [ -z "$why" ]; do
		sleep "$tick" &
		nap=$!
		wait $nap
		if [ -e "$dir/beat" ]; then rm -f -- "$dir/beat"; alone=0; else alone=$((alone + tick)); fi
		if ! intact $seen; then why=lost; break; fi
		if [ "$size" = $seen ]; then still=$((still + tick)); else still=0 seen=$size; fi
		if [ -s "$dir/err" ] && [ "$(size_of "$dir/err")" -gt 1000000 ]; then true >"$dir/err"; fi
		if ! alive; then
			why=exit
		elif [ $seen -gt "$max_size" ]; then
			why=size
		elif [ $alone -ge "$idle_limit" ] && [ $still -ge "$idle_limit" ] && [ "$judged" != $seen ] && judged=$seen && is_idle; then
			why=idle
		elif [ $alone -ge "$limit" ]; then
			why=timeout
		fi
	done
	true >"$dir/why.$why"
	kill $copier
}

# supervise passes on the launch's first line, and copies the rest of Claude's
# output to the spool. When the copying ends, for whatever reason, it ends Claude
# and moves the folder to $kept.
supervise() {
	IFS= read -r line || exit
	printf '%s\n' "$line"
	exec >/dev/null 4<&0
	plain_tools
	pid=${line#* }
	pid=${pid%% *}
	trap : TERM
	cat <&4 >>"$dir/out" &
	copier=$!
	watchdog &
	watchdog=$!
	[ ! -d "$kept" ] || find "$kept" -mindepth 1 -maxdepth 1 -name 'iris.*' -mtime +30 -exec rm -rf -- {} +
	wait $copier
	[ $? != 1 ] || true >"$dir/why.full"
	trap '' TERM
	kill $watchdog
	if alive; then
		signal TERM
		await_end || kill_family "$pid"
	else
		kill_strays
	fi
	end_sessions
	if owned "$dir"; then
		find "$dir" -mindepth 1 ! -name out ! -name err ! -name 'status.*' ! -name 'why.*' -exec rm -rf -- {} +
		(umask 077; mkdir -p -- "$kept") && mv -- "$dir" "$kept/" || true >"$dir/stays"
		[ -e "$dir" ] || true >"$kept/${dir##*/}/moved"
	fi
	signal TERM
}

# Within the launch, $pid is a child of ours, and the group is ours if we lead it.
alive() { kill -s 0 "$pid" 2>/dev/null; }
if kill -0 "-$$" 2>/dev/null; then
	signal() { kill "-$1" "-$$"; }
else
	signal() { ! alive || kill -s "$1" "$pid"; }
fi

# detach starts the command in "$@", and prints the first line of its output.
detach() {
	exec </dev/null 2>/dev/null
	trap '' HUP
	relay <"$dir/in" | {
		trap : TERM
		exec 3<>"$dir/in" # so that relay's input does not end between sessions
		"$@" 2>>"$dir/err" 3>&-
		true >"$dir/status.$?"
	} | supervise &
}
