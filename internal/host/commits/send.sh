# shellcheck shell=sh
# shellcheck disable=SC2154 # commits.go and begin.sh set the variables
# The host's side of a pull.

# send_commits takes what the receiver has in $1, and --thin or nothing in $2. $3 is false
# if the PATH is not yet the one that Claude has.
send_commits() {
	if ! "$3"; then
		use_git || refuse needs-path
		may_filter >/dev/null 2>&1 &
	fi
	begin
	[ -n "$head" ] || refuse no-commit
	if ! "$3"; then
		if wait $!; then refuse needs-path; fi
		# shellcheck disable=SC2034 # work.sh reads it
		has_filters=false
	fi
	# What needs no commit of the work is found beside the making of that.
	describe >"$scratch/described" </dev/null &
	describing=$!
	# shellcheck disable=SC2086 # it is a list
	printf '%s\n' $1 >"$scratch/list"
	excluded >"$scratch/revisions" &
	work=$(work_commit "$head") || exit
	wait "$describing" || exit
	wait
	echo "$work" >>"$scratch/revisions"
	git rev-list --count --max-count=33 --stdin <"$scratch/revisions" >"$scratch/count" &
	printf 'work %s ' "$work"
	git rev-parse "$work^{tree}" || exit
	[ ! -s "$scratch/described" ] || cat "$scratch/described"
	if [ -d "$objects/../lfs/objects" ]; then lfs_files </dev/null | at_most 20; fi
	echo end

	wait
	if read -r count <"$scratch/count" && [ "$count" -le 32 ] && read -r first <"$scratch/revisions" && [ "$first" != "$work" ]; then
		echo
	else
		negotiate
	fi
	# A delta of a larger file would take more memory than the desktop allows.
	quiet_git -c core.bigFileThreshold=32m pack-objects --quiet --revs --stdout --delta-base-offset ${2:+"$2"} <"$scratch/revisions"
}

# may_filter succeeds if git may have a filter to run for a file here.
may_filter() {
	[ -e .gitmodules ] || quiet_git ls-files --cached --others --exclude-standard |
		{ quiet_git check-attr --stdin filter || echo unreadable; } | grep -qv ': filter: unspecified$'
}

# excluded prints ^ID for each object in $scratch/list that is here.
excluded() { present | sed 's/^/^/'; }

# negotiate answers requests until "pack", whose list it adds to $scratch/revisions.
negotiate() {
	echo "$work" >"$scratch/list"
	list_commits 256
	while read -r verb count || exit; read_list; [ "$verb" = list ]; do
		list_commits "$count"
	done
	excluded >>"$scratch/revisions"
}

# describe prints what the pull leaves out, and what else its user should know.
describe() {
	nested_work "$base" >"$scratch/nested" || exit
	hidden_work >"$scratch/hidden" || exit
	behind_submodules >"$scratch/behind"
	if [ -s "$scratch/nested" ]; then at_most 20 <"$scratch/nested"; fi
	if [ -s "$scratch/hidden" ]; then at_most 20 <"$scratch/hidden"; fi
	if [ -s "$scratch/behind" ]; then sed -n '1,5s/^[^	]*	/behind /p' "$scratch/behind"; fi
	if [ -n "$prefix" ] && [ -n "$(quiet_git status --porcelain --untracked-files=normal -- :/ ':(exclude).')" ]; then
		printf 'outside %s\n' "$prefix"
	fi
	if what=$(unfinished); then echo "unfinished $what"; fi
	if "$elsewhere"; then printf 'elsewhere %s\n' "$(printf %s "$PWD" | tr '\n' '?')"; fi
	if "$is_worktree" && [ "$branch" != "refs/heads/$job_branch" ]; then
		current=${branch#refs/heads/}
		printf 'moved %s\n' "${current:-a detached HEAD}"
		if [ -n "$(git rev-list --max-count=1 --ignore-missing "refs/heads/$job_branch" "^$head" ${base:+"^$base"} --)" ]; then
			printf 'ahead %s\n' "$job_branch"
		fi
	fi
}

# lfs_files prints the Git LFS files that were made here, in commits that no remote has. Only
# their pointers travel.
lfs_files() (
	cd "./$(git rev-parse --show-cdup)" || exit
	desktops_commits 2>/dev/null | versions >"$scratch/given" # git may have pruned some
	git rev-list --ignore-missing "$work" --not --remotes ${base:+"$base"} -- | versions |
		comm -23 - "$scratch/given" | cut -f 2 | sort -u | with_lfs | sed 's/^/lfs /'
)

# desktops_commits prints those that --from and pushes have brought, but for uncommitted work
# that was pulled from here and has come back.
desktops_commits() {
	git rev-parse --quiet --verify "$from_changes^{commit}"
	for range in $(git log --walk-reflogs --no-show-signature --format=%gs HEAD -- | sed -n 's/^iris: push \([0-9a-f.]*\)$/\1/p' | head -n 100); do
		git rev-list --invert-grep --grep='^iris: uncommitted work$' "$range" --
	done
}

# versions reads commits, and prints "ID<tab>PATH" for each file that they add or change.
versions() {
	quiet_git diff-tree --stdin -r -c --root --no-commit-id --no-renames --diff-filter=d |
		awk -F '\t' '{ n = split($1, f, " "); print f[n - 1] "\t" $2 }' | sort -u
}
