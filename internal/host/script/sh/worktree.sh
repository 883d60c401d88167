# shellcheck shell=sh

# same_place_in prints the folder that is to the worktree $1 what the present folder is to
# its own. $1 must be a linked worktree of the same repository, by the repository's own
# record: a ".git" file that merely points there is not enough.
same_place_in() {
	PATH=$PATH:/usr/local/bin:/opt/homebrew/bin
	unset GIT_DIR GIT_WORK_TREE GIT_COMMON_DIR
	if [ ! -d "$1" ]; then
		echo iris-gone
	elif ! enter_worktree "$1" 2>/dev/null; then
		echo iris-foreign
	elif ! cd -P "./$prefix" 2>/dev/null || [ "$(pwd -P)/" != "$top/$prefix" ]; then
		echo iris-lacking
	else
		# Claude on Windows needs the drive's letter.
		printf 'iris-folder %s\n' "$(pwd -W 2>/dev/null || pwd -P)"
	fi
}

# enter_worktree moves to the top of that worktree, and sets $top and $prefix.
enter_worktree() {
	prefix=$(git rev-parse --show-prefix) || return
	records=$(git rev-parse --git-common-dir) && records=$(cd -P "$records/worktrees" && pwd -P) || return
	cd -P -- "$1" && top=$(git rev-parse --show-toplevel) && cd -P "$top" && top=$(pwd -P) || return
	record=$(git rev-parse --git-dir) && record=$(cd -P "$record" && pwd -P) || return
	[ "${record%/*}" = "$records" ] && recorded=$(cat "$record/gitdir") || return
	[ "$(cd "$record" && cd -P "${recorded%/.git}" && pwd -P)" = "$top" ]
}
