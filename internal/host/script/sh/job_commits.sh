# shellcheck shell=sh disable=SC2154 # package jobs and job_work.sh set the variables
# Finding the commits that removing a job would lose.

# unheld runs rev-list with the arguments after $1, and leaves out what the host keeps anyway.
# The branch $1 does not count. Nor does another job's, as it may go next, but one that a
# pull has written does.
unheld() (
	own=$1 others='iris/*'
	shift
	case $branch in iris-*) others='iris[/-]*' ;; esac
	git rev-list --ignore-missing "$@" --not "$base" ${team_tip:+"$team_tip"} \
		--exclude="$others" --exclude="$branch" --exclude="$own" --branches --branches='iris/*/*' --remotes --
)

# holds_edit succeeds if merging the file $name of the commit $2 into that of $3 would change
# nothing. They forked at $1. It uses no merge driver, since one may drop a side.
holds_edit() {
	case $old_mode$mode in 100???100???) ;; *) return 1 ;; esac
	listed=$(git --literal-pathspecs ls-tree --full-tree "$3" -- "$name")
	case ${listed%% *} in "$mode") ;; 100???) [ "$old_mode" = "$mode" ] || return ;; *) return 1 ;; esac
	git cat-file blob "$1:$name" >"$scratch/forked" && git cat-file blob "$2:$name" >"$scratch/edited" &&
		git cat-file blob "$3:$name" >"$scratch/target" && before=$(git hash-object --stdin <"$scratch/target") &&
		git merge-file -q "$scratch/target" "$scratch/forked" "$scratch/edited" &&
		[ "$(git hash-object --stdin <"$scratch/target")" = "$before" ]
}

# holds_changes is holds_edit for all of $scratch/wanted.
holds_changes() {
	tree_changes "$1" "$3" >"$scratch/held" && without "$scratch/held" <"$scratch/wanted" >"$scratch/differing" || return
	while read_change; do holds_edit "$@" || return; done <"$scratch/differing"
}

# was_squashed succeeds if all that the commit $1 changes has reached the commit $2 under
# other ids, as after a squash or a cherry-pick, even if it has been changed again since.
was_squashed() {
	fork=$(git merge-base "$1" "$2") && tree_changes "$fork" "$1" >"$scratch/wanted" && [ -s "$scratch/wanted" ] || return
	for candidate in $(git diff-tree -r -z --name-only "$fork" "$1" |
		xargs -0 git --literal-pathspecs rev-list --reverse "$fork..$2" -- | head -n 50) "$2"; do
		holds_changes "$fork" "$1" "$candidate" && return
	done
	false
} 2>/dev/null

# check_commits looks for those up to $1 that were neither pulled nor merged, and for large
# files in those that were not merged. $2 is the branch that has them, or HEAD.
check_commits() {
	if ! count=$(unheld "$2" --count "$1" ${pulled_commit:+"^$pulled_commit"}) || ! large=$(large_files "$1"); then
		found_work unreadable
		return
	fi
	[ "$count" != 0 ] || [ -n "$large" ] || return 0
	for target in $({ echo "$team_tip"; git for-each-ref --format='%(objectname)' \
		refs/heads/main refs/heads/master 'refs/remotes/*/HEAD' 'refs/remotes/*/main' 'refs/remotes/*/master'; } | sort -u); do
		[ "$target" = "$1" ] || ! was_squashed "$1" "$target" || return 0
	done
	found_files lfs "$large"
	[ "$count" != 0 ] || return 0
	if is_ours "$worktree" && git merge-base --is-ancestor "$1" HEAD 2>/dev/null; then
		found_work commits "$count on $2"
	else
		found_work stranded "$count on $2"
	fi
}

# check_head is check_commits for the HEAD of the worktree that git is in.
check_head() {
	head=$(git rev-parse -q --verify HEAD) || return 0
	on=$(git symbolic-ref -q HEAD) || on='a detached HEAD'
	[ "$head" = "$tip" ] || check_commits "$head" "${on#refs/heads/}"
}

# large_files lists the Git LFS files that rev-list finds from its arguments, whose content is
# in the host's store, and that nothing else there refers to. A pull brings only their
# pointers. The store outlasts the job, but "git lfs prune" then deletes that content.
large_files() (
	store=$(git config --get lfs.storage) || store=lfs
	case $store in /* | ?:[/\\]*) ;; *) store=$repository/$store ;; esac
	[ -d "$store/objects" ] || exit 0
	{ [ -z "$from_changes" ] || echo "^$from_changes"; awk '$2 ~ /^100/ { print "^" $3 }' "$scratch/prepared"; } |
		unheld "$branch" --objects-edge-aggressive --filter=blob:limit=1024 --missing=allow-any --stdin "$@" >"$scratch/objects" &&
		sed '/^-/d' "$scratch/objects" | git cat-file --batch-check='%(objecttype) %(objectname) %(rest)' >"$scratch/typed" &&
		sed -n 's/^blob //p' "$scratch/typed" | git cat-file --batch="$token %(rest)" >"$scratch/small" || exit
	tr -d '\000' <"$scratch/small" | sed -n -e "s/^$token /name /p" -e 's|^oid sha256:\(\([0-9a-f][0-9a-f]\)\([0-9a-f][0-9a-f]\)[0-9a-f]*\)$|content \2/\3/\1|p' |
		while read -r word value; do
			if [ "$word" = name ]; then
				name=$value
			elif [ -f "$store/objects/$value" ]; then
				printf '%s\n' "$name"
			fi
		done
)
