# shellcheck shell=sh disable=SC2154 # package jobs and job_work.sh set the variables
# Finding the uncommitted work that removing a job would lose.

# without prints the lines of its input that none of the files has.
without() { awk 'own != 1 { had[$0] = 1; next } !($0 in had)' "$@" own=1 -; }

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

list_unsaved() {
	without "$scratch/saved" "$scratch/prepared" <"$scratch/changed" >"$scratch/unsaved" &&
		without "$scratch/saved" "$scratch/prepared" "$scratch/changed" <"$scratch/staged" >"$scratch/only-staged" &&
		without "$scratch/prepared" <"$scratch/hidden" >"$scratch/unsaved-hidden" &&
		given_files "$from_changes" >"$scratch/given" && without "$git_dir/iris-given" <"$scratch/given" >"$scratch/regiven"
}

# edited_gifts prints the given_files in its input that no pull brings, since git ignores
# them, and that the team's checkout does not have as they are.
edited_gifts() {
	while IFS= read -r line; do
		name=${line#* ./}
		git cat-file -e "$work:$name" || [ "$(git hash-object --no-filters -- "$checkout/$name")" = "${line%% *}" ] || printf '%s\n' "$name"
	done 2>/dev/null
}

check_files() {
	if ! work=$(work_commit) || ! tree_changes HEAD "$work" >"$scratch/changed" || ! staged_changes >"$scratch/staged" ||
		! hidden_changes >"$scratch/hidden" || ! saved_changes >"$scratch/saved" || ! large_files "$work" ^HEAD >"$scratch/large" || ! list_unsaved; then
		found_work unreadable
		return
	fi
	[ ! -s "$scratch/changed" ] || say uncommitted "$work"
	found_files files "$(edited_files <"$scratch/unsaved")"
	found_files staged "$(cut -d ' ' -f 4- "$scratch/only-staged")"
	found_files hidden "$(edited_files <"$scratch/unsaved-hidden")"
	found_files ignored "$(edited_gifts <"$scratch/regiven")"
	found_files lfs "$(while read_name; do is_as_checked_out || printf '%s\n' "$name"; done <"$scratch/large")"
}
