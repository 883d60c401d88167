# shellcheck shell=sh disable=SC2154 # package jobs and job_work.sh set the variables
# Finding the uncommitted work that removing a job would lose.

# without prints the lines of its input, which all differ, that none of the files has.
without() { cat - "$@" "$@" | sort | uniq -u | sort -k 4; }

# read_change reads a line of as_changes into $old_mode, $mode and $name.
read_change() {
	read_name || return
	old_mode=${name%% *} name=${name#* }
	mode=${name%% *} name=${name#* * }
}

# is_as_checked_out succeeds if the file $name has the bytes that a checkout of HEAD writes.
# git may take it for changed all the same, as when HEAD has CRLF where its attributes say "text".
is_as_checked_out() {
	[ -f "./$name" ] && quiet_git cat-file --filters "HEAD:$name" >"$scratch/checked-out" &&
		[ "$(git hash-object --stdin <"$scratch/checked-out")" = "$(git hash-object --stdin <"./$name")" ]
} </dev/null 2>/dev/null

# edited_files prints the names of the first few changes in its input that somebody has made.
edited_files() (
	found=0
	while [ $found -lt 3 ] && read_change; do
		[ "$old_mode" = "$mode" ] && is_as_checked_out && continue
		printf '%s\n' "$name"
		found=$((found + 1))
	done
)

# saved_changes lists those that the last pull brought. git may have pruned its objects.
saved_changes() {
	for pulled in $pulled_commit $pulled_tree; do tree_changes HEAD "$pulled" 2>/dev/null; done
	return 0
}

staged_changes() { as_changes diff-index --cached --ita-invisible-in-index --diff-filter=AMT HEAD --; }

check_files() {
	if ! work=$(work_commit) || ! tree_changes HEAD "$work" >"$scratch/changed" || ! staged_changes >"$scratch/staged" ||
		! hidden_changes >"$scratch/hidden" || ! saved_changes >"$scratch/saved" || ! large_files "$work" ^HEAD >"$scratch/large"; then
		found_work unreadable
		return
	fi
	[ ! -s "$scratch/changed" ] || say uncommitted "$work"
	found_files files "$(without "$scratch/saved" "$scratch/prepared" <"$scratch/changed" | edited_files)"
	found_files staged "$(without "$scratch/saved" "$scratch/prepared" "$scratch/changed" <"$scratch/staged" | cut -d ' ' -f 4-)"
	found_files hidden "$(without "$scratch/prepared" <"$scratch/hidden" | edited_files)"
	found_files lfs "$(while read_name; do is_as_checked_out || printf '%s\n' "$name"; done <"$scratch/large")"
}
