# shellcheck shell=sh disable=SC2154 # package jobs sets the variables
# Filling a job's new worktree: its files, the personal files of the team's checkout, its
# submodules and its large files. It needs job.sh.

# personal_files lists, in the team's checkout, each CLAUDE.local.md that the team's Claude
# loads, and the ignored files that a .worktreeinclude names.
personal_files() (
	cd "$checkout" || exit
	folder=$subfolder has_list=''
	while :; do
		! exists "./${folder}CLAUDE.local.md" || git --literal-pathspecs ls-files -z --others -- "${folder}CLAUDE.local.md"
		[ ! -f "./$folder.worktreeinclude" ] || has_list=1
		[ -n "$folder" ] || break
		folder=${folder%/}
		case $folder in */*) folder=${folder%/*}/ ;; *) folder='' ;; esac
	done
	[ -n "$has_list" ] || exit 0
	# The "./" keeps a name that starts with a colon from being taken for a pattern.
	git ls-files -z --others --ignored --exclude-per-directory=.worktreeinclude | as_lines | sed 's|^|./|' |
		tr '\001\n' '\n\000' | git check-ignore -z --stdin
	[ $? -le 1 ]
)

# make_folders makes the folder $1 in the worktree. It fails at a link, which could lead out.
make_folders() {
	rest=$1/ made=.
	while [ -n "$rest" ]; do
		made=$made/${rest%%/*} rest=${rest#*/}
		[ ! -L "$made" ] && { [ -d "$made" ] || mkdir -- "$made" 2>/dev/null; } || return
	done
}

# copy_files copies those that its input names, a folder's at a time. A link is copied as a
# link, and nothing is overwritten.
copy_files() {
	into='' previous=''
	while read_name; do
		name=./${name#./}
		if [ "${name%/*}" != "$into" ] || [ $# -ge 200 ]; then
			[ $# = 0 ] || cp -RP -- "$@" "$into/" || return
			set --
			into=${name%/*}
		fi
		if [ "$name" = "$previous" ] || exists "$name"; then
			continue
		elif [ "${name%/}" = "$name" ] && make_folders "$into"; then
			set -- "$@" "$checkout/$name"
		else
			say note not-copied "${name#./}"
		fi
		previous=$name
	done
	[ $# = 0 ] || cp -RP -- "$@" "$into/"
}

# hide_copies has git ignore the copies, even once the job has dropped them from .gitignore, so
# that they are never taken for its work. info/exclude would hide them in the team's checkout too.
hide_copies() {
	patterns=$(git ls-files -z --others | as_lines | sed -e 's/[][*?\\ ]/\\&/g' -e 's|^|/|' | tr '\001' '?')
	[ -n "$patterns" ] || return 0
	usual=$(git config --path --get core.excludesFile) || usual=${XDG_CONFIG_HOME:-$HOME/.config}/git/ignore
	{ cat -- "$usual" 2>/dev/null; printf '\n%s\n' "$patterns"; } >"$git_dir/iris-exclude" &&
		git config --file "$git_dir/iris-config" core.excludesFile "$git_dir/iris-exclude" &&
		retry git config --local "$(own_config).path" "worktrees/iris-$token/iris-config"
}

# copy_personal_files leaves their list in iris-copies, for work.sh.
copy_personal_files() {
	personal_files >"$git_dir/iris-copies" || return
	if [ -s "$git_dir/iris-copies" ]; then
		as_lines <"$git_dir/iris-copies" | sed 's|^\./||' | sort -u | copy_files && hide_copies || return
	fi
}

# submodules lists the index's, each as its commit, a space and its path.
submodules() { git ls-files -z --stage | as_lines | sed -n 's/^160000 \([0-9a-f]*\) ../\1 /p'; }

# clone_submodule checks out the commit $3 in $2. It clones the team's copy $1, which needs
# no network and has commits that were never pushed, and then takes over that one's origin.
# It keeps no branch, whose commits would pass for the job's.
clone_submodule() (
	git clone -q --no-checkout --origin origin -- "$1" "$2" && cd "$2" || exit
	git fetch -q --no-recurse-submodules origin '+refs/remotes/origin/*:refs/remotes/origin/*'
	origin=$(git -C "$1" config --get remote.origin.url) || origin=$1
	git cat-file -e "$3" || git fetch -q -- "$origin" "$3" || exit
	git checkout -q --detach "$3" && git config remote.origin.url "$origin" || exit
	git for-each-ref --format='delete %(refname)' refs/heads | git update-ref --stdin
) </dev/null >/dev/null 2>&1

# fill_submodules fills those of the current folder, which is $1 from the worktree's top.
fill_submodules() {
	[ -f .gitmodules ] || return 0
	submodules | while read_name; do
		path=${name#* }
		[ -d "./$path" ] || continue # a sparse checkout leaves it out
		if [ ! -e "$checkout/$1$path/.git" ]; then
			say note empty-submodule "$1$path"
		elif clone_submodule "$checkout/$1$path" "./$path" "${name%% *}"; then
			(cd "./$path" && note_missing_large_files "$1$path/" && fill_submodules "$1$path/") </dev/null
		else
			delete_folder "./$path" && mkdir "./$path"
			say note empty-submodule "$1$path"
		fi
	done
	return 0
}

note_missing_large_files() {
	first=$(git ls-files -- ':(attr:filter=lfs)' 2>/dev/null | head -n 1)
	if [ -z "$first" ]; then
		return 0
	elif [ -n "$(git config --get-regexp '^filter\.lfs\.(smudge|process)$')" ]; then
		first=$(git lfs ls-files 2>/dev/null | sed -n 's/^[0-9a-f]* - //p' | while IFS= read -r file; do
			[ ! -f "./$file" ] || printf '%s\n' "$file"
		done | head -n 1)
	fi
	[ -z "$first" ] || say note lfs-pointers "$1$first"
}

changed_files() { git diff-tree -r -z --name-only --no-renames --diff-filter="$1" "$base" "$changes"; }

# uncommit_changes moves the index back to the base, which leaves the desktop's work in the
# files. What it changed outside a sparse checkout is brought in.
uncommit_changes() {
	if [ "$(git config --bool core.sparseCheckout)" != true ]; then
		git reset -q
		return
	fi
	changed_files AMT | git update-index -z --no-skip-worktree --stdin && changed_files AMT | git checkout-index -f -z --stdin &&
		git reset -q && changed_files DMT | git update-index -z --no-skip-worktree --stdin
}

# run_hook runs post-checkout as "git worktree add" does.
run_hook() {
	hook=$(git rev-parse --git-path hooks/post-checkout)
	case $hook in /* | ?:/*) ;; *) hook=./$hook ;; esac
	[ ! -x "$hook" ] || "$hook" "$(printf %s "$base" | sed 's/./0/g')" "$base" 1 || say note hook-failed
}

fill_worktree() {
	cd "$worktree" || return
	# A core.worktree in the config could lead git back to the team's files.
	[ "$(real "$(git rev-parse --show-toplevel)")" = "$worktree" ] || refuse other-work-tree
	# git-crypt looks for its keys in the worktree's own git dir.
	[ ! -d "$repository/git-crypt" ] || ln -s ../../git-crypt "$git_dir/git-crypt" || return
	export GIT_LFS_SKIP_DOWNLOAD_ERRORS=1
	git -c submodule.recurse=false read-tree --reset -u "${changes:-$base}" || return
	copy_personal_files || return
	fill_submodules ''
	note_missing_large_files ''
	[ -z "$changes" ] || uncommit_changes || return
	[ -d "./$subfolder" ] || refuse no-subfolder "${subfolder%/}"
	run_hook
}
