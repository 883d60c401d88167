# shellcheck shell=sh disable=SC2154 # diff.sh and its caller set the variables
# Chooses what the folder is compared with. Each of these may be empty:
#
#   $since     the revision that the user named
#   $start     the commit that a job started from
#   $checkout  the top of the checkout that the job's worktree belongs to

commit_of() {
	id=$(ask rev-parse --quiet --verify "$1^{commit}" 2>/dev/null) || return
	case $id in '' | *[!0-9a-f]*) return 1 ;; esac
	echo "$id"
}

# choose_base sets $head and $base. Before the first commit they are the empty tree.
choose_base() {
	head=$(commit_of HEAD) || head=$(ask hash-object -t tree --stdin) || exit 1
	base=$head
	if [ -n "$since" ]; then
		named=$(commit_of "$since") || stop no-revision
		base=$(ask merge-base "$named" "$head" 2>/dev/null) && return
		[ "$(ask rev-parse --is-shallow-repository)" != true ] || stop shallow
		stop unrelated
	elif [ -n "$start" ]; then
		base=$(commit_of "$start") || stop no-start
		[ "$base" = "$head" ] || skip_main_line
	fi
}

# skip_main_line moves $base past the commits that a job has taken from the main line, by a
# merge or a rebase. The job's own commits stay in its diff, even once that line has them.
skip_main_line() {
	floor=$(ask merge-base "$base" "$head" 2>/dev/null) || return 0
	ask rev-list --walk-reflogs --extended-regexp --grep-reflog='^(commit|cherry-pick|revert|am)[ :]' \
		--grep-reflog='^(rebase|pull)[^:]*\((pick|reword|edit|squash|fixup|continue)\): ' --grep-reflog='^(merge|pull) ?[^:]*: Merge made by ' \
		HEAD >"$scratch/own" 2>/dev/null
	for tip in $(main_tips | sort -u); do
		met=$(ask merge-base "$tip" "$head") || continue
		taken=$(ask rev-list --topo-order "$met" "^$floor" | not_in "$scratch/own" | sed -n 1p)
		if [ -n "$taken" ] && ask merge-base --is-ancestor "$floor" "$taken"; then
			floor=$taken
			base=$taken
		fi
	done
}

# main_tips prints the commits that may be the tip of the main line.
main_tips() {
	ask for-each-ref --format='%(objectname)' refs/heads/main refs/heads/master 'refs/remotes/*/HEAD' 'refs/remotes/*/main' 'refs/remotes/*/master'
	if [ -n "$checkout" ] && cd "$checkout" 2>/dev/null; then
		commit_of HEAD
		commit_of '@{upstream}'
	fi
}
