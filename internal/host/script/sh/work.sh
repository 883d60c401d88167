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
		*) unset "$git_variable" ;;
		esac
	done
	export GIT_OPTIONAL_LOCKS=0 GIT_NO_LAZY_FETCH=1 GIT_ALLOW_PROTOCOL=none GIT_NO_REPLACE_OBJECTS=1 GIT_TERMINAL_PROMPT=0
	command -v git >/dev/null && git_is_set_up=$$
}

# quiet_git is git with no hook and no file monitor. Filters do run: without its filter,
# an encrypted file would be committed in the clear.
quiet_git() {
	git -c core.fsmonitor= -c core.hooksPath=/dev/null -c core.splitIndex=false -c core.safecrlf=false -c core.quotePath=false "$@"
}

# copy_index copies the index to $1. It keeps its time, by which git knows which entries to distrust.
copy_index() (
	index=$(git rev-parse --git-path index) || exit
	[ ! -f "$index" ] || { cat <"$index" >"$1" && touch -r "$index" "$1"; }
)

# stage_tracked stages the changes to tracked files. Without --sparse, git passes over those
# outside a sparse checkout's cone. A git that lacks the flag does not.
stage_tracked() { quiet_git add --update --sparse -- . 2>/dev/null || quiet_git add --update -- .; }

# stage_work makes $1, an absolute path, an index of every file that is not ignored. A
# nested repository is listed as "name/", which update-index passes over.
stage_work() (
	copy_index "$1" || exit
	export GIT_INDEX_FILE="$1"
	quiet_git ls-files --others --exclude-standard -z >"$1.new" || exit
	if ! stage_tracked 2>"$1.errors" && [ -n "$(quiet_git ls-files --cached)" ]; then # it also fails if nothing is tracked
		cat "$1.errors" >&2
		exit 1
	fi
	[ -s "$1.new" ] || exit 0
	quiet_git update-index --add --remove --replace -z --stdin <"$1.new" 2>"$1.errors" || {
		grep -v '^Ignoring path' "$1.errors" >&2
		exit 1
	}
)

# work_commit prints the id of a commit that holds the uncommitted and untracked work, on
# top of the commit $1 or else HEAD. With no such work it prints that commit's own id. The
# same work always gives the same id, here and in internal/terminal/checkout.
work_commit() (
	use_git || exit
	parent=$(git rev-parse --verify "${1:-HEAD}^{commit}") || exit
	scratch=$(mktemp -d "${TMPDIR:-/tmp}/iris.XXXXXXXX") || exit
	trap 'rm -rf -- "$scratch"' EXIT
	trap 'exit 1' HUP INT PIPE TERM
	stage_work "$scratch/index" || exit
	export GIT_INDEX_FILE="$scratch/index"
	tree=$(quiet_git write-tree --missing-ok) || exit
	if [ "$tree" = "$(git rev-parse "$parent^{tree}")" ]; then
		echo "$parent"
		exit
	fi
	stamp=$(git rev-list --no-walk --timestamp "$parent") || exit
	who="iris <iris@localhost> ${stamp%% *} +0000"
	printf 'tree %s\nparent %s\nauthor %s\ncommitter %s\n\niris: uncommitted work\n' "$tree" "$parent" "$who" "$who" |
		git hash-object -t commit -w --stdin
) </dev/null

# nested_work prints a line for each repository inside this one whose work no commit of
# this one holds: "nested PATH" for one that is no submodule, and "submodule PATH" for one
# with changes, or with commits that none of its remotes has. $1 may name the commit at
# which the work began, whose submodules' commits are not new.
nested_work() (
	use_git || exit
	untracked=$(quiet_git ls-files --others --exclude-standard) || exit
	printf '%s\n' "$untracked" | sed -n 's|^\(.*\)/\("\{0,1\}\)$|nested \1\2|p'
	quiet_git ls-files --stage | sed -n 's/^160000 [^	]*	//p' | while IFS= read -r path; do
		case $path in
		\"*) ;; # git has quoted the name, so it can't be looked at
		*)
			[ -e "$path/.git" ] || continue
			began=$(git rev-parse --quiet --verify "${1:-none}:./$path" 2>/dev/null) || began=
			if found=$(own_work "./$path" "$began" 2>/dev/null) && [ -z "$found" ]; then continue; fi
			;;
		esac
		printf 'submodule %s\n' "$path"
	done
) </dev/null

# own_work prints something if the submodule $1 has work of its own since the commit $2.
own_work() (
	cd "$1" || exit
	quiet_git status --porcelain --untracked-files=normal --ignore-submodules=none &&
		git rev-list --max-count=1 --ignore-missing HEAD --branches --glob='refs/stas[h]' --not --remotes ${2:+"$2"} -- &&
		nested_work "$2"
) </dev/null
