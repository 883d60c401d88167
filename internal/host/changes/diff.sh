# Prints the work under the current folder. The caller sets $patch to git's flags for a
# patch or to nothing, and the variables that base.sh names.
#
# A repository's config can name programs that "git diff" runs: filters, diff
# drivers, a file monitor, hooks, and ssh to fetch what a partial clone lacks.
# "git diff" also rewrites the index. So the repository is only asked where its
# parts are, and the diff runs in a scratch one that borrows its objects and has
# a copy of its index.

stop() { echo "iris-$1"; exit 0; }
must() { "$@" || exit 1; }

PATH=$PATH:/usr/local/bin:/opt/homebrew/bin
command -v git >/dev/null || stop no-git
for name in $(env | sed -n 's/^\(GIT_[A-Z0-9_]*\)=.*/\1/p'); do
	case $name in GIT_CONFIG_GLOBAL | GIT_CONFIG_SYSTEM | GIT_CONFIG_NOSYSTEM | GIT_CEILING_DIRECTORIES | GIT_EXEC_PATH) ;; *) unset "$name" ;; esac
done
export LC_ALL=C GIT_OPTIONAL_LOCKS=0 GIT_NO_LAZY_FETCH=1 GIT_ALLOW_PROTOCOL=none
exec </dev/null

ask() { git -c core.fsmonitor= "$@"; }

# inspect prints the base, the notes of survey.sh, an empty line, and the diff.
inspect() {
	case $(ask rev-parse --is-inside-work-tree 2>&1) in
	*true) ;;
	*false | *'not a git repository'*) stop no-repository ;;
	*) ask rev-parse --is-inside-work-tree >&2; exit 1 ;;
	esac
	top=$(ask rev-parse --show-toplevel) && prefix=$(ask rev-parse --show-prefix) && empty=$(ask hash-object --stdin) || exit 1
	must cd "$top"
	choose_base
	make_scratch
	[ "$base" = "$head" ] || borrowed ls-tree -r -d "$base" >/dev/null || stop incomplete
	survey

	echo "iris-diff $base"
	must cat "$scratch/notes"
	echo
	# To look inside a submodule, git would run there under that one's config.
	borrowed -c core.quotepath=true diff --no-ext-diff --no-textconv --ignore-submodules=dirty --find-renames --numstat -z $patch "$base" -- ":(literal)./$prefix"
}

scratch=$(mktemp -d "${TMPDIR:-/tmp}/iris.XXXXXXXX") && scratch=$(whole "$scratch") || exit 1
trap 'rm -rf -- "$scratch"' EXIT
trap 'exit 1' HUP INT PIPE TERM
depth=0
inspect
