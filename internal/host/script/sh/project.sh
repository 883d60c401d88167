# shellcheck shell=sh
# shellcheck disable=SC2018,SC2019,SC3013 # the locale is C, and every shell has -ef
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
# records the word "missing", and goes by the nearest folder above it. The word
# "caseless" says that its file system may ignore case.
target() (
	cd -P "$2" || exit
	path=$1
	while [ ! -e "$path" ] && [ ! -L "$path" ] && [ "$path" != "${path%/*}" ]; do path=${path%/*}; done
	[ "$path" = "$1" ] || record missing ''
	resolve "$path" || exit
	record target "$real"
	[ ! "$real" -ef "${real%/*}/$(printf %s "${real##*/}" | tr 'a-zA-Z' 'A-Za-z')" ] || record caseless ''
)

# ignored prints what git ignores, a path to a line, in git's quoting. Outside a
# repository, an empty one stands in, so that .gitignore files count there too.
ignored() (
	PATH=$PATH:/usr/local/bin:/opt/homebrew/bin
	unset GIT_DIR GIT_WORK_TREE GIT_INDEX_FILE GIT_COMMON_DIR GIT_CEILING_DIRECTORIES
	export GIT_OPTIONAL_LOCKS=0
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
	if [ "$top" != "$root" ] && git -c core.fsmonitor= check-ignore -q .; then
		echo ./
		exit
	fi
	# Before git 2.32, "ls-files --ignored --directory" does not look in untracked folders.
	entries=$(git -c core.fsmonitor= -c core.quotepath=true -c status.relativePaths=true \
		status --porcelain=v2 --ignored=matching --untracked-files=all --ignore-submodules=all -- .) || exit
	printf '%s\n' "$entries" | sed -n 's/^! //p'
)

# walk runs find with the expression in "$@" over the project. It also prints "." and each
# .git. To save time, it skips those folders in $list that have plain names.
walk() {
	set -- '(' "$@" ')'
	for folder in $(printf '%s\n' "$list" | grep '^[A-Za-z0-9._/-]*/$' | head -n 200); do
		set -- -path "./${folder%/}" -prune -o "$@"
	done
	find . -name . -print0 -o -name .git -prune -print0 -o "$@" 2>/dev/null
	[ $? -le 1 ] # it fails on a folder that it can't read, which no search can read either
}

# links records each symbolic link. For one that may well be Claude's instructions,
# it goes on to record where that leads.
links() {
	walk -type l -print | tr '\000' '\n' | while IFS= read -r link; do
		[ -L "$link" ] || continue
		record link "$link"
		case $link in *.md | */.claude | */.claude/*) place leads "$link" ;; esac
	done
}

# survey records what git ignores and the links, and then prints each path that passes
# the test for find in "$@". It ends with the word "end" if nothing went wrong.
survey() {
	list=$(ignored </dev/null) || exit
	record ignored "$list"
	links
	walk '(' "$@" ')' -print0 && record end ''
}
