# Prints the uncommitted work under the current folder. The caller sets $since
# to a revision or to nothing, and $patch to git's flags for a patch or to nothing.
#
# A repository's config can name programs that "git diff" runs: filters, diff
# drivers, a file monitor, hooks, and ssh to fetch what a partial clone lacks.
# "git diff" also rewrites the index. So the repository is only asked where its
# parts are, and the diff runs in a scratch one that borrows its objects and has
# a copy of its index.

stop() { echo "iris-$1"; exit 0; }

PATH=$PATH:/usr/local/bin:/opt/homebrew/bin
command -v git >/dev/null || stop no-git
for name in $(env | sed -n 's/^\(GIT_[A-Z0-9_]*\)=.*/\1/p'); do
	case $name in GIT_CONFIG_GLOBAL | GIT_CONFIG_SYSTEM | GIT_CONFIG_NOSYSTEM | GIT_CEILING_DIRECTORIES | GIT_EXEC_PATH) ;; *) unset "$name" ;; esac
done
export LC_ALL=C GIT_OPTIONAL_LOCKS=0 GIT_NO_LAZY_FETCH=1 GIT_ALLOW_PROTOCOL=none
exec </dev/null

ask() { git -c core.fsmonitor= "$@"; }
whole() { case $1 in /* | ?:/*) printf '%s\n' "$1" ;; *) printf '%s\n' "$PWD/$1" ;; esac; }
part() { whole "$(ask rev-parse --git-path "$1")"; }

case $(ask rev-parse --is-inside-work-tree 2>&1) in
*true) ;;
*false | *'not a git repository'*) stop no-repository ;;
*) ask rev-parse --is-inside-work-tree >&2; exit 1 ;;
esac
top=$(ask rev-parse --show-toplevel) && objects=$(part objects) && index=$(part index) && info=$(part info) || exit 1
if ! base=$(ask rev-parse --quiet --verify "${since:-HEAD}^{commit}"); then
	[ -z "$since" ] || stop no-revision
	base=$(ask hash-object -t tree --stdin) # nothing is committed yet
fi
case $base in '' | *[!0-9a-f]*) stop no-revision ;; esac
empty=$(ask hash-object --stdin)

scratch=$(mktemp -d "${TMPDIR:-/tmp}/iris.XXXXXXXX") || exit 1
trap 'rm -rf -- "$scratch"' EXIT
trap 'exit 1' HUP INT PIPE TERM
mkdir "$scratch/refs" "$scratch/info" "$scratch/objects" "$scratch/objects/info" &&
	echo 'ref: refs/heads/none' >"$scratch/HEAD" && printf '%s\n' "$objects" >"$scratch/objects/info/alternates" || exit 1
# The copy keeps the index's time, by which git knows which entries to distrust.
for file in "$index" "${index%/*}"/sharedindex.*; do
	[ ! -f "$file" ] || cp -p -- "$file" "$scratch/" || exit 1
done
for name in exclude attributes; do
	[ ! -f "$info/$name" ] || cp -- "$info/$name" "$scratch/info/" || exit 1
done

# These settings say what counts as a change, and none of them names a program.
keep() { ask config --file "$scratch/config" "$1" "$2" || exit 1; }
for key in core.autocrlf core.eol core.filemode core.symlinks core.ignorecase core.precomposeunicode core.trustctime core.checkstat extensions.objectformat; do
	if value=$(ask config --get "$key"); then keep "$key" "${value:-true}"; fi
done
usual=${XDG_CONFIG_HOME:-$HOME/.config}/git
keep core.excludesfile "$(ask config --path --get core.excludesfile || printf '%s' "$usual/ignore")"
keep core.attributesfile "$(ask config --path --get core.attributesfile || printf '%s' "$usual/attributes")"
keep core.repositoryformatversion 1

export GIT_DIR="$scratch" GIT_WORK_TREE="$top" HOME="$scratch" XDG_CONFIG_HOME="$scratch" GIT_CONFIG_NOSYSTEM=1
unset GIT_CONFIG_GLOBAL

# An untracked file gets an entry that is out of date, so the diff reads the file
# itself and no object is written. A name that ends in "/" is another repository.
git ls-files --others --exclude-standard --full-name >"$scratch/untracked" &&
	sed -e '/\/"\{0,1\}$/d' -e "s/^/100644 $empty	/" "$scratch/untracked" >"$scratch/entries" &&
	git update-index --index-info <"$scratch/entries" || exit 1

echo "iris-diff $base"
# To look inside a submodule, git would run there under that one's config.
git diff --no-ext-diff --no-textconv --ignore-submodules=dirty --find-renames --numstat -z $patch "$base" -- .
