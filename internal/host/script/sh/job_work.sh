# shellcheck shell=sh disable=SC2154 # package jobs sets the variables
# Finding the work that removing a job would lose. It needs job.sh, job_commits.sh,
# job_files.sh, job_nested.sh and work.sh. What can't be read counts as work.

has_work=
found_work() { has_work=1; say work "$@"; }

# found_files reports work of the kind $1, if $2 lists any files.
found_files() { [ -z "$2" ] || found_work "$1" "$(printf '%s\n' "$2" | head -n 3 | sed '$!s/$/,/' | tr '\n' ' ')"; }

check_operations() {
	for pair in rebase-merge:rebase rebase-apply:rebase MERGE_HEAD:merge CHERRY_PICK_HEAD:cherry-pick REVERT_HEAD:revert BISECT_LOG:bisect; do
		[ ! -e "$git_dir/${pair%:*}" ] || found_work operation "${pair#*:}"
	done
	[ ! -e "$git_dir/locked" ] || found_work locked
}

# check_work fails if there is any. find_parts comes first.
check_work() (
	[ -z "$moved" ] && ! exists "$staging" || exit 0
	# In the middle of a pipeline, a missing program would look like no work.
	for tool in awk cat cut find grep head sed sort tr uniq xargs; do
		command -v "$tool" >/dev/null || refuse no-tool "$tool"
	done
	scratch=$(mktemp -d "${TMPDIR:-/tmp}/iris.XXXXXXXX") || exit
	trap 'rm -rf -- "$scratch"' EXIT
	trap 'exit 1' HUP INT PIPE TERM
	# A detached HEAD keeps a commit only until the next checkout.
	# shellcheck disable=SC2034 # job_commits.sh reads it
	team_tip=$(cd "$checkout" 2>/dev/null && git symbolic-ref -q HEAD >/dev/null 2>&1 && git rev-parse -q --verify HEAD)
	cat "$git_dir/iris-made" >"$scratch/prepared" 2>/dev/null
	if is_ours "$worktree"; then
		if ! cd "$worktree" || [ ! -d "$git_dir" ]; then
			found_work unreadable
			exit 1
		fi
		check_operations
		check_head
		check_files
		check_nested
	elif [ -d "$git_dir" ]; then # the folder is gone, but git still has its HEAD
		export GIT_DIR="$git_dir"
		check_head
	else
		export GIT_DIR="$repository"
	fi
	[ -z "$tip" ] || check_commits "$tip" "$branch"
	[ -z "$has_work" ]
)

# check_work_if_made is for a job that iris has not seen finished. If it was, as when iris's
# record comes from a backup, it may have been worked on since.
check_work_if_made() {
	[ ! -f "$git_dir/iris-made" ] || check_work
}

# report_commits prints the ids by which a person could find the job's commits again.
report_commits() {
	[ -z "$tip" ] || say tip "$tip"
	if [ -d "$git_dir" ] && head=$(git --git-dir="$git_dir" rev-parse -q --verify HEAD); then say head "$head"; fi
}
