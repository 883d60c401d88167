# What every script needs to find a detached Claude's folder, which is $dir.
#
#   in        a FIFO that leads to Claude's input
#   out       the spool: a first line that marks it, and then all that Claude writes
#   err       Claude's error output
#   beat      made when iris shows that it is there, and removed by the watchdog
#   bell.*    a FIFO for each attached session. Writing to it ends that session
#   status.N  Claude's exit status
#   why.WORD  why the host ended Claude
#   stays     the folder could not be moved to $kept
#   moved     all of it is in $kept, where another machine with this home may read it
#
# The state is in the names of empty files, since those can be made on a full disk.
# When Claude has ended, the folder moves to $kept until iris has read it.
kept=${XDG_STATE_HOME:-$HOME/.local/state}/iris/unread

# owned checks that a folder is ours. After a reboot, another user could have made
# one of the same name.
owned() { case $1 in */iris.*) [ -d "$1" ] && [ ! -L "$1" ] && [ -O "$1" ] ;; *) false ;; esac; }

# intact checks that the spool has not been replaced, and has $1 bytes or more.
intact() {
	read -r first <"$dir/out" && [ "$first" = iris-spool ] || return
	size=$(size_of "$dir/out")
	[ "$size" -ge "$1" ]
} 2>/dev/null

size_of() { set -- $(ls -ln -- "$1"); echo "${5:-0}"; }

# end_sessions ends every session that is attached to this Claude.
end_sessions() {
	for bell in "$dir"/bell.*; do
		if [ -p "$bell" ]; then echo 1<>"$bell"; rm -f -- "$bell"; fi
	done
} 2>/dev/null

discard() {
	for d in "$dir" "$kept/${dir##*/}"; do
		if owned "$d"; then rm -rf -- "$d"; fi
	done
} 2>/dev/null
