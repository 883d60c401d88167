# shellcheck shell=sh disable=SC2154 # package jobs sets the variables
# What the scripts of a job share, and taking its worktree and its branch away.
#
# $token is random, and proves what iris has made for this job:
#
#   the branch    the first entry of its reflog is "iris job TOKEN"
#   the worktree  it is made, and deleted, under the name iris-TOKEN. git gives its git dir
#                 that name too, so its .git file holds the token while it is at $worktree
#   its parent    has the file .made-by-iris, and goes with the last job in it
#
# So whenever a script is killed, unmake can tell what is the job's.

nl=$(printf '\n.')
nl=${nl%.}

# say prints a line for iris. All other output is for people.
say() { printf '\n%s %s\n' "$token" "$*"; }
refuse() { say refused "$@"; exit 1; }

exists() { [ -e "$1" ] || [ -L "$1" ]; }
under() { case $1/ in "${2%/}"/*) ;; *) false ;; esac; }

# real prints a folder's path without links. On Windows it has the drive's letter, as git's paths do.
real() ([ -n "$1" ] && cd -P -- "$1" && { pwd -W || pwd -P; }) 2>/dev/null

# as_lines turns names that end in NUL into lines, and read_name reads one of them into $name.
stand_in=$(printf '\001')
as_lines() { tr '\n\000' '\001\n'; }
read_name() {
	IFS= read -r name || return
	case $name in *"$stand_in"*) name=$(printf %s. "$name" | tr '\001' '\n') && name=${name%.} ;; esac
}

# as_changes runs one of git's diff commands, and prints "OLD-MODE MODE ID NAME" for each file.
# It needs work.sh.
as_changes() (
	command=$1
	shift
	listed=$({ quiet_git "$command" -z --no-renames --ignore-submodules=none "$@" && printf ok; } | as_lines)
	case $listed in ok | *"${nl}ok") ;; *) exit 1 ;; esac
	printf %s "${listed%ok}" | sed 'N; s/^:\([0-7]* [0-7]*\) [0-9a-f]* \([0-9a-f]*\) [A-Z]\n/\1 \2 /'
)
tree_changes() { as_changes diff-tree -r "$1" "$2" --; }

# hidden_changes prints the files of hidden_work as as_changes does, with "-" for their modes.
hidden_changes() (
	listed=$(hidden_work) || exit
	[ -n "$listed" ] || exit 0
	printf '%s\n' "$listed" | while IFS= read -r line; do
		unquote "${line#hidden }"
		id=$(git hash-object --no-filters -- "$path" 2>/dev/null) || id=-
		printf '%s\0' "- - $id ${path#./}" | as_lines
	done
)

# given_files prints "ID ./NAME" for each file that iris has put in the worktree, the current
# folder: the personal files, and the new ones of the desktop's commit $1, if there is one.
# hash-object can't be given a name that ends in a carriage return.
given_files() (
	list=$repository/worktrees/iris-$token/iris-copies cr=$(printf '\r')
	names=$({ [ ! -f "$list" ] || cat "$list"; [ -z "$1" ] || git diff-tree -r -z --name-only --diff-filter=A "$base" "$1" 2>/dev/null; } |
		as_lines | while IFS= read -r name; do
			name=./${name#./}
			if [ -f "$name" ] && [ -r "$name" ] && [ ! -L "$name" ] && [ "${name%"$cr"}" = "$name" ]; then printf '%s\n' "$name"; fi
		done)
	[ -n "$names" ] || exit 0
	ids=$(printf '%s\n' "$names" | git hash-object --no-filters --stdin-paths) || exit
	printf '%s\n' "$ids" "$names" | awk '/^\.\// { print id[++named], $0; next } { id[NR] = $0 }'
)

# retry is for the git commands that fail while another holds a lock, or is adding a worktree.
retry() {
	for pause in 0.05 0.2 0.5 1 2; do
		"$@" >/dev/null 2>&1 && return
		sleep $pause 2>/dev/null || sleep 1
	done
	"$@"
}

# is_ours succeeds if $1 is the job's worktree, and no link to it.
is_ours() {
	[ ! -L "$1" ] && [ -f "$1/.git" ] && read -r pointer <"$1/.git" &&
		case $pointer in *"/worktrees/iris-$token") ;; *) false ;; esac
}

in_repository() { git --git-dir="$repository" "$@"; }

# find_parts sets $staging and $git_dir. $moved is where somebody has moved the worktree,
# which is theirs from then on. $tip is the branch's commit, if the branch is the job's.
find_parts() {
	cd / || return
	staging=${worktree%/*}/iris-$token moved='' tip=''
	if is_ours "$worktree" && found=$(cd "$worktree" && real "${pointer#gitdir: }"); then
		repository=${found%/worktrees/*} # which may have been moved, and repaired
	fi
	git_dir=$repository/worktrees/iris-$token
	[ -d "$repository" ] || return 0
	if ! is_ours "$worktree" && [ -f "$git_dir/gitdir" ] && read -r found <"$git_dir/gitdir" &&
		found=$(cd "$git_dir" && real "${found%/.git}") && is_ours "$found" && [ "${found##*/}" != "iris-$token" ]; then
		moved=$found
		return
	fi
	in_repository rev-parse --git-dir >/dev/null || return
	# git expires a reflog after some months. The branch is then known by being checked out here.
	if in_repository reflog show --format=%gs "refs/heads/$branch" -- 2>/dev/null | grep -qxF "iris job $token" ||
		{ [ -d "$git_dir" ] && [ "$(git --git-dir="$git_dir" symbolic-ref -q HEAD)" = "refs/heads/$branch" ]; }; then
		tip=$(in_repository rev-parse -q --verify "refs/heads/$branch") || tip=
	fi
}

# delete_folder also deletes what a build has made read-only.
delete_folder() {
	rm -rf -- "$1" 2>/dev/null && return
	find "$1" -type d ! -perm -700 -exec chmod u+rwx {} \; 2>/dev/null
	rm -rf -- "$1"
}

# own_config is the section of the repository's config that holds for this worktree alone.
own_config() { printf '%s\n' "includeIf.gitdir:**/worktrees/iris-$token"; }

# note_stashes names those that were made on the job's branch. All worktrees share one list.
note_stashes() {
	stashes=$(in_repository reflog show --format=%gs refs/stash -- 2>/dev/null | grep -cF -e "WIP on $branch: " -e "On $branch: ")
	[ "$stashes" = 0 ] || say note stashes "$stashes made on $branch"
}

unmake_in_repository() {
	note_stashes
	for dir in "$git_dir"*; do delete_folder "$dir" || return; done
	rmdir -- "$repository/worktrees" 2>/dev/null
	if in_repository config --local --get "$(own_config).path" >/dev/null; then
		retry in_repository config --local --remove-section "$(own_config)" || return
	fi
	in_repository show-ref -q --verify "refs/heads/$branch" || return 0
	if [ -z "$tip" ]; then
		say note foreign-branch "$branch"
	elif in_repository worktree list --porcelain 2>/dev/null | grep -qxF "branch refs/heads/$branch"; then
		say note used-branch "$branch"
	else
		retry in_repository branch -q -D "$branch"
	fi
}

# unmake deletes what is the job's, and names what it leaves. find_parts comes first.
# $staging goes last, so while that exists a removal has begun, and is past its checks.
unmake() {
	if [ -n "$moved" ]; then
		say note moved "$moved"
		return
	fi
	if is_ours "$worktree"; then
		delete_folder "$staging" && mv -- "$worktree" "$staging" || return
	elif exists "$worktree"; then
		say note foreign-folder "$worktree"
		# "git worktree move" goes into a folder that has appeared at the last moment.
		! is_ours "$worktree/iris-$token" || delete_folder "$worktree/iris-$token" || return
	fi
	[ ! -d "$repository" ] || unmake_in_repository || return
	! exists "$staging" || delete_folder "$staging" || return
	parent=${worktree%/*}
	if [ "$(ls -A -- "$parent" 2>/dev/null)" = .made-by-iris ] && rm -- "$parent/.made-by-iris" 2>/dev/null; then
		rmdir -- "$parent" 2>/dev/null || true >"$parent/.made-by-iris" # another job has just come
	fi
	return 0
}
