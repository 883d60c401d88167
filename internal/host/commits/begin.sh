# shellcheck shell=sh
# shellcheck disable=SC2034,SC2154 # it shares variables with commits.go and the other scripts
# What every script of this package does first. commits.go describes what they say.

refuse() { printf '%s\n' "$*"; exit 1; }

# begin prints the state that every script reports. It sets $head, $branch, $git_dir and
# $objects, and $scratch, a folder that lasts as long as the script.
begin() {
	use_git || refuse no-git
	# One question, since each costs a process. Only the first line of the prefix is kept.
	facts=$(git rev-parse --is-inside-work-tree --is-shallow-repository --show-object-format --show-prefix 2>/dev/null) ||
		case $(git rev-parse 2>&1) in
		*'not a git repository'*) refuse no-repository ;;
		*) git rev-parse; exit 1 ;;
		esac
	{ read -r inside; read -r shallow; read -r format; IFS= read -r prefix; } <<END
$facts
END
	[ "$inside" = true ] || refuse no-repository
	if [ -n "$prefix" ]; then
		# A worktree that has lost its .git must not pass for the repository around it.
		if "$is_worktree"; then refuse no-repository; fi
		if quiet_git check-ignore --quiet .; then refuse ignored; fi
	fi
	git_dir=$(git rev-parse --absolute-git-dir) || exit
	objects=$git_dir/objects
	[ ! -e "$git_dir/commondir" ] || objects=$(cd -P -- "$(git rev-parse --git-path objects)" && pwd) || exit

	quarantine='' lock=''
	scratch=$(mktemp -d "${TMPDIR:-/tmp}/iris.XXXXXXXX") || exit
	trap 'rm -rf -- "$scratch" ${quarantine:+"$quarantine"} ${lock:+"$lock"}' EXIT
	trap 'exit 1' HUP INT PIPE TERM

	[ "$format" = sha256 ] || format=sha1 # also for a git that is too old to know the flag
	echo "format $format"
	if head=$(git rev-parse --quiet --verify 'HEAD^{commit}'); then echo "head $head"; fi
	if branch=$(git symbolic-ref --quiet HEAD); then printf 'branch %s\n' "${branch#refs/heads/}"; fi
	if [ "$shallow" = true ]; then echo shallow; fi
} </dev/null

# unfinished prints what git is in the middle of, or fails.
unfinished() {
	for mark in rebase-merge:rebase rebase-apply:rebase MERGE_HEAD:merge CHERRY_PICK_HEAD:cherry-pick REVERT_HEAD:revert BISECT_LOG:bisect; do
		if [ -e "$git_dir/${mark%:*}" ]; then echo "${mark#*:}"; return; fi
	done
	[ -n "$(quiet_git ls-files --unmerged :/)" ] && echo merge
}

# read_list reads a whole list into $scratch/list, so that no answer begins while the caller is writing.
read_list() {
	while read -r item || exit; [ -n "$item" ]; do printf '%s\n' "$item"; done >"$scratch/list"
}

# present prints the ids of those objects in $scratch/list that are here.
present() { git cat-file --batch-check='%(objectname)' <"$scratch/list" | grep -v ' '; }

# list_commits prints a list of $1 of the revisions in $scratch/list and their ancestors, each with its parents.
list_commits() {
	git rev-list --parents --max-count="$1" --stdin <"$scratch/list" || exit
	echo
}

# with_lfs passes on those paths that are kept in Git LFS.
with_lfs() { quiet_git check-attr --stdin filter | sed -n 's/: filter: lfs$//p'; }

# at_most passes on $1 lines, and counts the rest.
at_most() { awk -v most="$1" 'NR <= most { print substr($0, 1, 1000) } END { if (NR > most) print "more", NR - most }'; }
