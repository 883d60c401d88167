# shellcheck shell=sh
# shellcheck disable=SC2154 # commits.go and begin.sh set the variables
# The host's side of a pull.

# send_commits takes what the receiver has in $1, and --thin or nothing in $2.
send_commits() {
	begin
	[ -n "$head" ] || refuse no-commit
	# What needs no commit of the work is found beside the making of that.
	describe >"$scratch/described" </dev/null &
	describing=$!
	# shellcheck disable=SC2086 # it is a list
	printf '%s\n' $1 >"$scratch/list"
	excluded >"$scratch/revisions" &
	work=$(work_commit "$head") || exit
	wait "$describing" || exit
	wait
	printf 'work %s ' "$work"
	git rev-parse "$work^{tree}" || exit
	cat "$scratch/described"
	if [ -d "$objects/../lfs/objects" ]; then lfs_files </dev/null | at_most 20; fi
	echo end

	echo "$work" >>"$scratch/revisions"
	if [ "$(git rev-list --count --max-count=33 --stdin <"$scratch/revisions")" -le 32 ] && grep -q '^\^' "$scratch/revisions"; then
		echo
	else
		negotiate
	fi
	quiet_git pack-objects --quiet --revs --stdout --delta-base-offset ${2:+"$2"} <"$scratch/revisions"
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

list_commits() {
	git rev-list --parents --max-count="$1" --stdin <"$scratch/list" || exit
	echo
}

# describe prints what the pull leaves out, and what else its user should know.
describe() {
	nested_work "$base" >"$scratch/nested" || exit
	if [ -s "$scratch/nested" ]; then at_most 20 <"$scratch/nested"; fi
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

# lfs_files prints the Git LFS files of commits that no remote has. Only their pointers travel.
lfs_files() (
	cd "./$(git rev-parse --show-cdup)" || exit
	git rev-list --ignore-missing "$work" --not --remotes ${base:+"$base"} -- |
		quiet_git diff-tree --stdin -r -c --root --no-commit-id --no-renames --diff-filter=d --name-only | sort -u |
		quiet_git check-attr --stdin filter | sed -n 's/^\(.*\): filter: lfs$/lfs \1/p'
)
