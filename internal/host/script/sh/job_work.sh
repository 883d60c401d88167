# shellcheck shell=sh disable=SC2154 # package jobs sets the variables
# Finding the work that removing a job would lose. It needs job.sh and work.sh.
# What can't be read counts as work.

has_work=
found_work() { has_work=1; say work "$@"; }

# holds_patch succeeds if the commit $1 has the changes in $scratch/patch. git apply
# only warns of a mode that differs.
holds_patch() (
	export GIT_INDEX_FILE="$scratch/index"
	git read-tree "$1" && complaint=$(git apply --cached --reverse --check --whitespace=nowarn --no-ignore-whitespace "$scratch/patch" 2>&1) &&
		[ -z "$complaint" ]
)

# was_squashed succeeds if all that the commit $1 changes has reached the commit $2 under
# other ids, as after a squash or a cherry-pick, even if it has been changed again since.
was_squashed() {
	fork=$(git merge-base "$1" "$2") && git diff-tree -p --binary --no-renames "$fork" "$1" >"$scratch/patch" && [ -s "$scratch/patch" ] || return
	for candidate in $(git diff-tree -r -z --name-only "$fork" "$1" |
		xargs -0 git --literal-pathspecs rev-list --reverse "$fork..$2" -- | head -n 50) "$2"; do
		holds_patch "$candidate" && return
	done
	false
} 2>/dev/null

# check_commits looks for those up to $1 that were neither pulled nor merged. $2 is the
# branch that has them, or HEAD. Another job's branch does not count, as it may go next.
check_commits() {
	count=$(git rev-list --count --ignore-missing "$1" --not "$base" ${pulled_commit:+"$pulled_commit"} ${team_head:+"$team_head"} \
		--exclude='iris/*' --exclude="$branch" --exclude="$2" --branches --remotes --) || { found_work unreadable; return; }
	[ "$count" != 0 ] || return 0
	for target in $({ echo "$team_head"; git for-each-ref --format='%(objectname)' \
		refs/heads/main refs/heads/master 'refs/remotes/*/HEAD' 'refs/remotes/*/main' 'refs/remotes/*/master'; } | sort -u); do
		[ "$target" = "$1" ] || ! was_squashed "$1" "$target" || return 0
	done
	found_work commits "$count on $2"
}

# check_head is check_commits for the HEAD of the worktree that git is in.
check_head() {
	head=$(git rev-parse -q --verify HEAD) || return 0
	on=$(git symbolic-ref -q HEAD) || on='a detached HEAD'
	[ "$head" = "$tip" ] || check_commits "$head" "${on#refs/heads/}"
}

# unsaved_files lists those of the tree $1 that are neither as committed nor as pulled. Until
# a pull, $pulled_tree is what the job started with. git may have pruned it.
unsaved_files() {
	known=$(git rev-parse -q --verify "${pulled_tree:-HEAD}^{tree}" 2>/dev/null) || known=HEAD
	quiet_git diff-tree -r --name-only HEAD "$1" >"$scratch/changed" && quiet_git diff-tree -r --name-only "$known" "$1" >>"$scratch/changed" &&
		sort "$scratch/changed" | uniq -d
}

check_files() {
	if ! work=$(work_commit) || ! work=$(git rev-parse "$work^{tree}"); then
		found_work unreadable
	elif [ "$work" = "$(git rev-parse 'HEAD^{tree}')" ]; then
		git diff-index --cached --quiet HEAD -- || found_work staged
	elif ! unsaved=$(unsaved_files "$work"); then
		found_work unreadable
	elif [ -n "$unsaved" ]; then
		found_work files "$(printf '%s\n' "$unsaved" | head -n 3 | sed '$!s/$/,/' | tr '\n' ' ')"
	fi
}

check_operations() {
	for pair in rebase-merge:rebase rebase-apply:rebase MERGE_HEAD:merge CHERRY_PICK_HEAD:cherry-pick REVERT_HEAD:revert BISECT_LOG:bisect; do
		[ ! -e "$git_dir/${pair%:*}" ] || found_work operation "${pair#*:}"
	done
	[ ! -e "$git_dir/locked" ] || found_work locked
}

# is_spare succeeds if the repository in the current folder, which is $1 in the worktree,
# has nothing that its remotes or the team's copy of it lack.
is_spare() {
	changed=$(quiet_git status --porcelain --untracked-files=normal) && [ -z "$changed" ] || return
	if [ "$(real "$(git rev-parse --git-common-dir)")" = "$repository" ]; then # a further worktree
		[ -z "$(check_head)" ]
		return
	fi
	own=$(git rev-list --all --not --remotes --tags --) || return
	[ -n "$own" ] || return 0
	[ -e "$checkout/$1/.git" ] && known=$(printf '%s\n' "$own" | git -C "$checkout/$1" cat-file --batch-check) &&
		case $known in *missing*) false ;; esac
}

# check_nested covers submodules and other repositories, also in ignored folders.
check_nested() {
	find . -path ./.git -prune -o -name .git -prune -print >"$scratch/nested" 2>/dev/null
	while IFS= read -r path; do
		path=${path%/.git}
		# Some tools leave a .git that is no repository.
		! exists "$path/.git" || git rev-parse --resolve-git-dir "$path/.git" >/dev/null 2>&1 || continue
		(cd "$path" && is_spare "$path") </dev/null >/dev/null 2>&1 || found_work nested "${path#./}"
	done <"$scratch/nested"
	# git does not look at files in a submodule that was never checked out.
	quiet_git ls-files --stage | sed -n 's/^160000 [0-9a-f]* ..//p' >"$scratch/nested"
	while IFS= read -r path; do
		exists "./$path/.git" || [ -z "$(ls -A "./$path" 2>/dev/null)" ] || found_work nested "$path"
	done <"$scratch/nested"
}

# check_work fails if there is any. find_parts comes first.
check_work() (
	[ -z "$moved" ] && ! exists "$staging" || exit 0
	scratch=$(mktemp -d "${TMPDIR:-/tmp}/iris.XXXXXXXX") || exit
	trap 'rm -rf -- "$scratch"' EXIT
	trap 'exit 1' HUP INT PIPE TERM
	team_head=$(git -C "$checkout" rev-parse -q --verify HEAD 2>/dev/null)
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
	[ -f "$git_dir/iris-made" ] || return 0
	read -r pulled_tree <"$git_dir/iris-made"
	check_work
}

# report_commits prints the ids by which a person could find the job's commits again.
report_commits() {
	[ -z "$tip" ] || say tip "$tip"
	if [ -d "$git_dir" ] && head=$(git --git-dir="$git_dir" rev-parse -q --verify HEAD); then say head "$head"; fi
}
