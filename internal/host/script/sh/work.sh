# shellcheck shell=sh
# shellcheck disable=SC2030,SC2031 # each function sets GIT_INDEX_FILE for itself alone
# The uncommitted work of a git checkout. Each function works on the current folder and
# what is below it, and changes no file, index or ref there.

# use_git finds git, and keeps the account's variables from leading it to another
# repository or to the network. It fails if there is no git.
use_git() {
	[ "${git_is_set_up-}" != $$ ] || return 0
	PATH=$PATH:/usr/local/bin:/opt/homebrew/bin:$HOME/.local/bin
	for git_variable in $(env | sed -n 's/^\(GIT_[A-Z0-9_]*\)=.*/\1/p'); do
		case $git_variable in
		GIT_CONFIG_GLOBAL | GIT_CONFIG_SYSTEM | GIT_CONFIG_NOSYSTEM | GIT_CEILING_DIRECTORIES | GIT_EXEC_PATH) ;;
		GIT_CONFIG_COUNT | GIT_CONFIG_KEY_* | GIT_CONFIG_VALUE_* | GIT_LFS_* | GIT_SSH* | GIT_SSL_*) ;; # a filter may need these
		*) unset "$git_variable" ;;
		esac
	done
	export GIT_OPTIONAL_LOCKS=0 GIT_NO_LAZY_FETCH=1 GIT_ALLOW_PROTOCOL=none GIT_NO_REPLACE_OBJECTS=1 GIT_TERMINAL_PROMPT=0 \
		SSH_ASKPASS_REQUIRE=never GCM_INTERACTIVE=never
	command -v git >/dev/null && git_is_set_up=$$
}

# quiet_git is git with no hook and no file monitor. Filters do run: without its filter,
# an encrypted file would be committed in the clear.
quiet_git() {
	# shellcheck disable=SC2086 # it is a list
	git $filter_flags -c core.fsmonitor= -c core.hooksPath=/dev/null -c core.splitIndex=false -c core.safecrlf=false -c core.quotePath=false "$@"
}
filter_flags='' has_filters=true

# require_filters makes quiet_git fail when a filter does. Unless a filter is "required", git
# goes on with the content as it is. $1 is clean, or smudge if files are to be written too.
# A filter that has no command for that is left alone, since git would take it for failed.
# A script that has seen that no file has a filter may set $has_filters to false.
require_filters() {
	"$has_filters" || return 0
	filter_flags=$(git config --get-regexp '^filter\.[^ =]*\.(clean|smudge|process)$' | awk -v needed="$1" '
		/^filter\./ { has[$1] = (NF > 1); sub(/[a-z]*$/, "", $1); filters[$1] = 1 }
		END { for (f in filters) if (has[f "process"] || has[f "clean"] && has[f needed]) print "-c", f "required=true" }')
}

# unquote sets $path to "./" and the name that git has printed as $1.
unquote() {
	case $1 in
	\"*)
		# shellcheck disable=SC2059 # git's escapes are printf's
		path=$(printf "$(printf '%s\n' "$1" | sed -e 's/\\\\/\\134/g' -e 's/\\"/"/g' -e 's/%/%%/g' -e 's|^"|./|')")
		path=${path%\"}
		;;
	*) path=./$1 ;;
	esac
}

# copy_index copies the index to $1. It keeps its time, by which git knows which entries to distrust.
copy_index() (
	index=$(git rev-parse --git-path index) || exit
	[ ! -f "$index" ] || { cat <"$index" >"$1" && touch -r "$index" "$1"; }
)

# stage_tracked stages the changes to tracked files. Without --sparse, git passes over those
# outside a sparse checkout's cone. A git that lacks the flag does not.
stage_tracked() { quiet_git add --update --sparse -- . 2>/dev/null || quiet_git add --update -- .; }

# behind_submodules prints the index's entry for each submodule that has not followed it: one
# that is at an ancestor of that commit, or at one that was recorded earlier. That is no work.
behind_submodules() {
	[ -e .gitmodules ] || [ ! -e .git ] || return 0
	quiet_git diff-files --ignore-submodules=dirty -- . | sed -n 's/^:160000 160000 //p' | while IFS='	' read -r ids name; do
		unquote "$name"
		path=$(git rev-parse --show-cdup)$path
		at=$(git -C "$path" rev-parse --quiet --verify HEAD) || continue
		if git -C "$path" merge-base --is-ancestor "$at" "${ids%% *}" ||
			[ -n "$(git --literal-pathspecs log -1 --no-show-signature --format=%H --ignore-submodules=none --find-object="$at" -- "$path")" ]; then
			printf '160000 %s\t%s\n' "${ids%% *}" "$name"
		fi
	done
} 2>/dev/null

# drop_copies takes out of the file $1, a list of names that end in NUL, those that iris copied
# into this job's worktree. They are personal, whatever its .gitignore has come to say.
drop_copies() (
	[ -f .git ] && read -r _ own <.git && [ -s "$own/iris-copies" ] || exit 0
	tr '\n\000' '\001\n' <"$own/iris-copies" | sed 's|^\./||' >"$1.copies" && tr '\n\000' '\001\n' <"$1" >"$1.all" || exit
	awk 'NR == FNR { copied[$0] = 1; next } !($0 in copied)' "$1.copies" "$1.all" | tr '\001\n' '\n\000' >"$1"
)

# stage_work makes $1, an absolute path, an index of every file that is not ignored. A
# nested repository is listed as "name/", which update-index passes over.
stage_work() (
	copy_index "$1" || exit
	export GIT_INDEX_FILE="$1"
	quiet_git ls-files --others --exclude-standard -z >"$1.new" &
	listing=$!
	require_filters clean
	behind_submodules >"$1.behind"
	wait "$listing" || exit
	[ ! -s "$1.new" ] || drop_copies "$1.new" || exit
	if ! stage_tracked 2>"$1.errors" && [ -n "$(quiet_git ls-files --cached)" ]; then # it also fails if nothing is tracked
		cat "$1.errors" >&2
		exit 1
	fi
	[ ! -s "$1.behind" ] || quiet_git update-index --index-info <"$1.behind" || exit
	[ -s "$1.new" ] || exit 0
	quiet_git update-index --add --remove --replace -z --stdin <"$1.new" 2>"$1.errors" || {
		grep -v '^Ignoring path' "$1.errors" >&2
		exit 1
	}
)

# marked_commit prints the id of the commit that holds the tree $2 as uncommitted work on the
# commit $1, and with -w in $3 stores it. It is the same here and in internal/terminal/checkout.
marked_commit() (
	stamp=$(git rev-list --no-walk --timestamp "$1") || exit
	who="iris <iris@localhost> ${stamp%% *} +0000"
	printf 'tree %s\nparent %s\nauthor %s\ncommitter %s\n\niris: uncommitted work\n' "$2" "$1" "$who" "$who" |
		git hash-object -t commit ${3:+"$3"} --stdin
)

# work_commit prints the id of a commit that holds the uncommitted and untracked work, on
# top of the commit $1 or else HEAD. With no such work it prints that commit's own id.
# It leaves out what nested_work and hidden_work print.
work_commit() (
	use_git || exit
	ids=$(git rev-parse "${1:-HEAD}^{commit}" "${1:-HEAD}^{tree}") || exit
	parent=${ids%%[!0-9a-f]*}
	scratch=$(mktemp -d "${TMPDIR:-/tmp}/iris.XXXXXXXX") || exit
	trap 'rm -rf -- "$scratch"' EXIT
	trap 'exit 1' HUP INT PIPE TERM
	stage_work "$scratch/index" || exit
	export GIT_INDEX_FILE="$scratch/index"
	tree=$(quiet_git write-tree --missing-ok) || exit
	if [ "$tree" = "${ids##*[!0-9a-f]}" ]; then echo "$parent"; else marked_commit "$parent" "$tree" -w; fi
) </dev/null

# hidden_work prints "hidden PATH" for each edited file that git was told not to look at, by
# --assume-unchanged or --skip-worktree. Such an edit is often a secret, so no commit gets it.
hidden_work() (
	use_git || exit
	marked=$({ quiet_git ls-files -v --stage --full-name || echo 'S unreadable'; } | sed -n 's/^[a-zS] //p')
	[ -n "$marked" ] || exit 0
	scratch=$(mktemp -d "${TMPDIR:-/tmp}/iris.XXXXXXXX") || exit
	trap 'rm -rf -- "$scratch"' EXIT
	trap 'exit 1' HUP INT PIPE TERM
	export GIT_INDEX_FILE="$scratch/index"
	unmarked() { quiet_git -c core.ignoreStat=false -c core.sparseCheckout=false "$@"; }
	printf '%s\n' "$marked" | unmarked update-index --index-info && unmarked update-index -q --unmerged --refresh &&
		unmarked diff-files --relative --name-only --diff-filter=d >"$scratch/edited" && sed 's/^/hidden /' "$scratch/edited"
) </dev/null

# nested_work prints a line for each repository inside this one whose work no commit of
# this one holds: "nested PATH" for one that is no submodule, and "submodule PATH" for one
# with changes, or with commits that none of its remotes has. $1 may name the commit at
# which the work began, whose submodules' commits are not new.
nested_work() (
	use_git || exit
	untracked=$(quiet_git ls-files --others --exclude-standard) || exit
	printf '%s\n' "$untracked" | sed -n 's|^\(.*\)/\("\{0,1\}\)$|nested \1\2|p'
	quiet_git ls-files --stage | sed -n 's/^160000 [^	]*	//p' | while IFS= read -r name; do
		unquote "$name"
		[ -e "$path/.git" ] || continue
		began=$(git rev-parse --quiet --verify "${1:-none}:$path" 2>/dev/null) || began=
		if found=$(own_work "$path" "$began" 2>/dev/null) && [ -z "$found" ]; then continue; fi
		printf 'submodule %s\n' "$name"
	done
) </dev/null

# own_work prints something if the submodule $1 has work of its own since the commit $2.
own_work() (
	cd "$1" || exit
	quiet_git status --porcelain --untracked-files=normal --ignore-submodules=none &&
		git rev-list --max-count=1 --ignore-missing HEAD --branches --glob='refs/stas[h]' --not --remotes ${2:+"$2"} -- &&
		hidden_work && nested_work "$2"
) </dev/null
