# shellcheck shell=sh disable=SC2154 # package jobs and job_work.sh set the variables
# Finding work in the submodules and other repositories inside a job, which no pull brings.

# is_clean succeeds if the repository in the current folder has no uncommitted work.
is_clean() {
	quiet_git status --porcelain --untracked-files=normal >"$scratch/status" && ! grep -qv '^ M' "$scratch/status" || return
	git rev-parse -q --verify HEAD || return 0
	work=$(work_commit) && tree_changes HEAD "$work" >"$scratch/changed" && hidden_changes >>"$scratch/changed" &&
		[ -z "$(edited_files <"$scratch/changed")" ]
}

# were_all_fetched succeeds if the reflogs go back to the repository's beginning, and show
# none of the commits in $scratch/own being made there. git does not record where a tag is from.
were_all_fetched() {
	[ -n "$(git remote)" ] && head -n 1 "$(git rev-parse --git-path logs/HEAD)" | grep -q '^00* ' &&
		git log --walk-reflogs --all --no-show-signature --format='%H %gs' >"$scratch/reflogs" || return
	grep -Ev '^[0-9a-f]+ (clone: |checkout: |reset: |branch: |fetch|.*: Fast-forward$)' "$scratch/reflogs" |
		cut -d ' ' -f 1 | sort -u >"$scratch/made"
	[ -z "$(sort "$scratch/made" "$scratch/own" | uniq -d)" ]
}

# list_own writes to $scratch/own the commits that neither the remotes nor the arguments have.
list_own() { git rev-list --ignore-missing --stdin --all --not --remotes "$@" -- <"$scratch/gitlinks" >"$scratch/own"; }

# has_only_copies succeeds if each commit of git's repository is on one of its remotes, or in
# the team's copy of it, whose git dir is $1.
has_only_copies() {
	list_own || return
	if [ -s "$scratch/own" ] && were_all_fetched; then
		# shellcheck disable=SC2046 # a list of ids
		list_own --tags $(grep -v not-for-merge "$(git rev-parse --git-path FETCH_HEAD)" | cut -f 1) || return
	fi
	[ -s "$scratch/own" ] || return 0
	git --git-dir="$1" --work-tree=. cat-file --batch-check <"$scratch/own" >"$scratch/known" && ! grep -q missing "$scratch/known"
}

# is_spare succeeds if the repository in the current folder, which is $1 in the worktree, has no work.
is_spare() {
	is_clean || return
	if [ "$(real "$(git rev-parse --git-common-dir)")" = "$repository" ]; then # a further worktree
		[ -z "$(check_head)" ]
	else
		has_only_copies "$checkout/$1/.git"
	fi
}

# list_gitlinks writes down the submodules' commits that the job's commits name. A submodule
# may have one under no ref.
list_gitlinks() {
	git rev-list --ignore-missing HEAD ${tip:+"$tip"} ${pulled_commit:+"$pulled_commit"} --not "$base" --remotes -- |
		git diff-tree --stdin -r -m --no-renames | awk '$2 == "160000" { print $4 }' | sort -u >"$scratch/gitlinks"
}

# check_nested covers submodules and other repositories, also in ignored folders.
check_nested() {
	find . -path ./.git -prune -o -name .git -prune -print >"$scratch/nested" 2>/dev/null
	if [ -s "$scratch/nested" ] || [ -d "$git_dir/modules" ]; then list_gitlinks; fi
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
	check_put_away
}

# check_put_away covers the submodules that have no folder any more, as after "git submodule deinit".
check_put_away() {
	find "$git_dir/modules" -type d -name objects -prune >"$scratch/nested" 2>/dev/null
	while IFS= read -r module; do
		module=${module%/objects}
		[ -f "$module/HEAD" ] || continue
		folder=$(git config --file "$module/config" core.worktree) && (cd "$module" && [ -e "$folder/.git" ]) && continue
		path=${module#"$git_dir/modules/"}
		(export GIT_DIR="$module" GIT_WORK_TREE="$scratch" && has_only_copies "$repository/modules/$path") </dev/null >/dev/null 2>&1 ||
			found_work nested "$path"
	done <"$scratch/nested"
}
