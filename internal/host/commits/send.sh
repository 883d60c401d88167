# shellcheck shell=sh
# shellcheck disable=SC2154 # commits.go and begin.sh set the variables
# The host's side of a pull.

send_commits() {
	begin
	[ -n "$head" ] || refuse no-commit
	work=$(work_commit "$head") || exit
	echo "work $work $(git rev-parse "$work^{tree}")"
	describe </dev/null
	echo end

	echo "$work" >"$scratch/list"
	list_commits 256
	while read -r verb argument; do
		read_list
		case $verb in
		list) list_commits "$argument" ;;
		pack)
			{ echo "$work"; present | sed 's/^/^/'; } |
				quiet_git pack-objects --quiet --revs --stdout --delta-base-offset ${argument:+--thin}
			exit
			;;
		esac
	done
	exit 1
}

list_commits() {
	git rev-list --parents --max-count="$1" --stdin <"$scratch/list" || exit
	echo
}

# describe prints what the pull leaves out, and what else its user should know.
describe() {
	nested_work "$base" >"$scratch/nested" || exit
	at_most 20 <"$scratch/nested"
	lfs_files | at_most 20
	if [ -n "$prefix" ] && [ -n "$(quiet_git status --porcelain --untracked-files=normal -- :/ ':(exclude).')" ]; then
		printf 'outside %s\n' "$(printf %s "$prefix" | tr '\n' '?')"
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
	[ -d "$objects/../lfs/objects" ] || exit 0
	cd "./$(git rev-parse --show-cdup)" || exit
	git rev-list --ignore-missing "$work" --not --remotes ${base:+"$base"} -- |
		quiet_git diff-tree --stdin -r -c --root --no-commit-id --no-renames --diff-filter=d --name-only | sort -u |
		quiet_git check-attr --stdin filter | sed -n 's/^\(.*\): filter: lfs$/lfs \1/p'
)
