# shellcheck shell=sh
# shellcheck disable=SC2154 # inbox.sh, which comes first, sets $root, $here and $real
#
# These functions tell iris which files in a team's folder are not the project's source.
# They print records that end in a NUL, each a word and a value.

record() { printf '%s %s\000' "$1" "$2"; }

# place records the real path of each folder or file after the first word, if it exists.
place() {
	word=$1
	shift
	for path; do
		([ -n "$path" ] && resolve "$path" && record "$word" "$real")
	done
}

# target records the real path of $1, as seen from the folder $2. If it is missing, it
# records that of the nearest folder above it, and then the word "missing".
target() (
	cd -P "$2" || exit
	path=$1
	while [ ! -e "$path" ] && [ ! -L "$path" ] && [ "$path" != "${path%/*}" ]; do path=${path%/*}; done
	resolve "$path" && record target "$real"
	[ "$path" = "$1" ] || record missing ''
)

# ignored prints what git ignores, a path to a line, in git's quoting. Outside a
# repository, an empty one stands in, so that .gitignore files count there too.
ignored() (
	PATH=$PATH:/usr/local/bin:/opt/homebrew/bin
	unset GIT_DIR GIT_WORK_TREE GIT_INDEX_FILE GIT_COMMON_DIR GIT_CEILING_DIRECTORIES
	top=$root
	while [ -n "$top" ] && [ ! -e "$top/.git" ]; do top=${top%/*}; done
	if [ ! -e "$top/.git" ]; then
		top=$root
		[ -n "$(find . -name .gitignore 2>/dev/null | head -n 1)" ] || exit 0
		scratch=$(mktemp -d "${TMPDIR:-/tmp}/iris.XXXXXXXX") || exit
		trap 'rm -rf -- "$scratch"' EXIT
		git init -q --bare --template= "$scratch" || exit
		export GIT_DIR="$scratch" GIT_WORK_TREE="$root"
	fi
	# A repository's config may name a program as its file monitor.
	if [ "$top" != "$root" ] && git -c core.fsmonitor= check-ignore -q .; then
		echo ./
	else
		git -c core.fsmonitor= -c core.quotepath=true ls-files --others --ignored --exclude-standard --directory
	fi
)

# survey records what git ignores, and then prints each path that matches the
# expression for find in "$@". It ends with the word "end" if nothing went wrong.
survey() {
	list=$(ignored </dev/null) || exit
	record ignored "$list"
	set -- '(' "$@" ')' -print0
	# To save time, find skips the ignored folders that have plain names.
	for folder in $(printf '%s\n' "$list" | grep '^[A-Za-z0-9._/-]*/$' | head -n 200); do
		set -- -path "./${folder%/}" -prune -o "$@"
	done
	# find fails on a folder that it can't read, which no search can read either. So the
	# sign that it ran is that it prints "." first.
	find . -name . -print0 -o -name .git -prune -print0 -o "$@" 2>/dev/null
	[ $? -le 1 ] && record end ''
}
