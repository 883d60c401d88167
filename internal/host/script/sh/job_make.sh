# shellcheck shell=sh disable=SC2154 # package jobs sets the variables
# Making a job's worktree. It starts in the team's folder, in Claude's environment, and
# needs job.sh, job_fill.sh, work.sh and end.sh.
#
# Nothing is made until iris has stored the plan, and has answered with a line. From then
# on, a failure, a signal or the end of the input stops the work and undoes it.

find_repository() {
	command -v git >/dev/null || refuse no-git
	case $(pwd -P && echo .) in *"$nl"*"$nl"*) refuse odd-path ;; esac
	case $(LC_ALL=C git rev-parse --is-inside-work-tree 2>&1) in
	*true) ;;
	*false | *'not a git repository'*) refuse no-repository ;;
	*) git rev-parse --is-inside-work-tree; exit 1 ;;
	esac
	checkout=$(real "$(git rev-parse --show-toplevel)") && repository=$(real "$(git rev-parse --git-common-dir)") &&
		subfolder=$(git rev-parse --show-prefix) || exit
}

# find_base resolves $revision by itself first, since ":/text" would take a suffix for more text.
find_base() {
	if ! base=$(git rev-parse -q --verify "${revision:-HEAD}" 2>/dev/null) ||
		! base=$(git rev-parse -q --verify "$base^{commit}" 2>/dev/null) || [ "${base#*[!0-9a-f]}" != "$base" ]; then
		[ -n "$revision" ] || refuse unborn
		refuse no-revision "$revision"
	fi
	[ -z "$changes" ] || git cat-file -e "$changes^{commit}" 2>/dev/null || refuse no-revision "$changes"
	[ -z "$subfolder" ] || [ "$(git cat-file -t "${changes:-$base}:${subfolder%/}" 2>/dev/null)" = tree ] || refuse no-subfolder "${subfolder%/}"
}

# use_parent sets $parent to the real path of $1, if worktrees can be made there.
use_parent() {
	there=$1 missing=''
	case $there in /* | ?:[/\\]*) ;; *) return 1 ;; esac
	while ! exists "${there:-/}"; do
		case $there in */*) ;; *) return 1 ;; esac
		missing=/${there##*/}$missing there=${there%/*}
	done
	there=$(real "${there:-/}") && [ -w "$there" ] || return
	parent=${there%/}$missing
	! under "$parent" "$checkout" && ! under "$parent" "$repository"
}

find_parent() {
	if [ -n "$jobs_path" ]; then
		use_parent "$jobs_path" || refuse bad-jobs-path "$jobs_path"
		return
	fi
	# Beside a submodule, or a worktree that is kept in its main one, is inside another checkout.
	outermost=$checkout
	! under "$outermost" "${repository%/.git}" || outermost=${repository%/.git}
	while above=$(git -C "$outermost" rev-parse --show-superproject-working-tree 2>/dev/null) && [ -n "$above" ]; do
		outermost=$above
	done
	# In a folder that is shared, such as /tmp, another user may have made it.
	# shellcheck disable=SC3067 # every shell has -O
	if { ! exists "$outermost.jobs" || [ -O "$outermost.jobs" ]; } && use_parent "$outermost.jobs"; then return; fi
	sum=$(printf %s "$repository" | cksum)
	use_parent "$state/iris/jobs/${checkout##*/}-${sum%%[!0-9]*}" || refuse no-place
}

# branches_like lists those that are in the way of $branch, on any file system.
branches_like() {
	git for-each-ref --format='%(refname)/' refs/heads | LC_ALL=C grep -iF "refs/heads/$branch/"
}

is_a_jobs_branch() { git reflog show --format=%gs "$1" -- 2>/dev/null | grep -q '^iris job '; }

# choose_names sets $branch and $worktree. They get a number if a job of another team, or
# of another desktop, has the name. What the user has under that name is a refusal.
choose_names() {
	prefix=iris/
	! git show-ref -q --verify refs/heads/iris || prefix=iris- # git can't have both iris and iris/JOB
	number=1 suffix=''
	while [ $number -lt 100 ]; do
		branch=$prefix$job$suffix worktree=$parent/$job$suffix
		if taken=$(branches_like); then
			taken=${taken%%"$nl"*}
			taken=${taken%/}
			[ -n "$suffix" ] || is_a_jobs_branch "$taken" || refuse branch-exists "${taken#refs/heads/}"
		elif exists "$worktree"; then
			[ -n "$suffix" ] || grep -qs /worktrees/iris- "$worktree/.git" || refuse folder-exists "$worktree"
		else
			return
		fi
		number=$((number + 1))
		suffix=-$number
	done
	refuse branch-exists "$prefix$job"
}

# claim_branch fails if the branch exists, so of those who want one name, one gets it.
claim_branch() {
	git -c core.filesRefLockTimeout=5000 update-ref --create-reflog -m "iris job $token" "refs/heads/$branch" "$base" ''
}

agree_on_plan() {
	for _ in 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16; do
		choose_names
		say checkout "$checkout"
		say repository "$repository"
		say worktree "$worktree"
		say folder "$worktree${subfolder:+/}${subfolder%/}"
		say branch "$branch"
		say base "$base"
		say plan "$(own_handle)"
		read -r _ <&3 || exit
		claim_branch && return
		branches_like >/dev/null || exit
	done
	exit 1
}

# make_staging keeps a new parent private, since the checkout beside it may be.
make_staging() {
	mkdir -p -- "${parent%/*}/" || return
	if mkdir -m 700 -- "$parent" 2>/dev/null; then true >"$parent/.made-by-iris" || return; fi
	[ -d "$staging" ] || mkdir -- "$staging" || return
	git worktree add --no-checkout "$staging" "$branch"
}

# shellcheck disable=SC2034 # fill_worktree reads $git_dir
add_worktree() {
	staging=$parent/iris-$token git_dir=$repository/worktrees/iris-$token
	retry make_staging || return
	! exists "$worktree" || refuse folder-exists "$worktree"
	retry git worktree move "$staging" "$worktree" && is_ours "$worktree"
}

note_work_left_behind() {
	[ -n "$from_desktop" ] || ! GIT_OPTIONAL_LOCKS=0 git status --porcelain --untracked-files=normal 2>/dev/null |
		grep -qv '^??.*CLAUDE\.local\.md"\{0,1\}$' || say note uncommitted
}

run_setup() {
	[ -n "$setup" ] || return 0
	say setup
	(cd "$worktree/$subfolder" && PATH=$claude_path exec /bin/sh -c "$setup") || refuse setup "$?"
}

# prepared_changes lists what jobSetup and the hook have changed, which is not work. It leaves
# out each file that the desktop had changed, since the job may come to have the only copy.
prepared_changes() {
	[ -n "$setup" ] || [ -x "$(git rev-parse --git-path hooks/post-checkout)" ] || return 0
	start=$(work_commit) && all=$(tree_changes "$base" "$start" && hidden_changes) &&
		handed=$(tree_changes "$base" "${changes:-$base}") || return
	printf '%s\n' "$handed" end "$all" | awk '
		$0 == "end" { past_handed = 1; next }
		{ name = substr($0, length($1 $2 $3) + 4) }
		!past_handed { handed[name] = 1 }
		NF && !(name in handed)'
}

# mark_made leaves those in a file, which also marks the job as made. iris-given has the
# given_files, as the job gets them.
mark_made() {
	mark=$repository/worktrees/iris-$token/iris-made
	cd "$worktree" && given_files "$changes" >"${mark%/*}/iris-given" && prepared_changes >"$mark.new" && mv -- "$mark.new" "$mark"
}

# workers lists the processes that this script has started: its descendants, and those of
# its process group, which keeps the ones whose parent has ended.
workers() {
	ps -A -o pid= -o ppid= -o pgid= | awk -v script=$$ '
		{ parent[$1] = $2; if ($3 == script || $1 == script) ours[$1] = 1 }
		END {
			for (more = 1; more;) {
				more = 0
				for (p in parent) if (!(p in ours) && (parent[p] in ours)) more = ours[p] = 1
			}
			for (p in ours) if (p != script) print p
		}'
}

any_runs() {
	for p; do kill -s 0 "$p" && return; done
	false
}

# end_workers gives them a second to drop their locks.
# shellcheck disable=SC2046,SC2086 # lists of ids
end_workers() {
	list=$(workers)
	kill -s TERM $list
	kill -TERM -$$ # all that can be done on a host without ps
	n=0
	while any_runs $list && [ $n -lt 40 ]; do nap; done
	for worker in $list; do ! kill -s 0 "$worker" || kill_family "$worker"; done
	kill -s KILL $(workers)
}

give_up() {
	trap '' HUP INT PIPE TERM
	say failed
	exec >/dev/null 2>&1
	plain_tools
	end_workers
	find_parts && unmake
	exit 1
}

make_job() {
	exec 3<&0 </dev/null
	find_repository
	find_base
	find_parent
	agree_on_plan
	# A signal ends the wait below. The trap does no more, since "return" has another status in one.
	trap : HUP INT PIPE TERM
	# The watcher signals until it is ended. If this shell has been killed outright, it ends what that left.
	{ read -r _; while kill -s TERM $$; do sleep 1; done; kill -KILL -$$; } <&3 >/dev/null 2>&1 &
	watcher=$!
	exec 3<&-
	{ (plain_tools && note_work_left_behind && add_worktree && fill_worktree) && run_setup && (plain_tools && mark_made); } &
	wait $! || give_up
	kill -s KILL $watcher
	say finished
}
