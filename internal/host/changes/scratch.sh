# shellcheck shell=sh disable=SC2154 # diff.sh sets the variables
# shellcheck disable=SC2016 # the programs are awk's
# The scratch repository, which has the real one's objects, files and index, but of its
# config only what says which files have changed.

borrowed() {
	GIT_DIR=$scratch GIT_WORK_TREE=$top HOME=$scratch XDG_CONFIG_HOME=$scratch GIT_CONFIG_NOSYSTEM=1 GIT_CONFIG_GLOBAL=/dev/null git "$@"
}

whole() { case $1 in /* | ?:/*) printf '%s\n' "$1" ;; *) printf '%s\n' "$PWD/$1" ;; esac; }
part() { whole "$(ask rev-parse --git-path "$1")"; }

make_scratch() {
	must mkdir "$scratch/refs" "$scratch/info" "$scratch/objects" "$scratch/objects/info"
	must echo 'ref: refs/heads/none' >"$scratch/HEAD"
	must part objects >"$scratch/objects/info/alternates"
	info=$(part info)
	for name in exclude attributes; do
		[ ! -f "$info/$name" ] || must cat "$info/$name" >"$scratch/info/$name"
	done
	copy_index
	copy_settings
}

# copy_index keeps the index's time, by which git knows which entries to distrust. That is
# read first, since an earlier time errs on the safe side. "cp -p" can fail on NFSv4.
# index.was stays as it is.
copy_index() {
	index=$(part index)
	[ -f "$index" ] || return 0
	must touch -r "$index" "$scratch/time"
	must cat "$index" >"$scratch/index"
	must cat "$scratch/index" >"$scratch/index.was"
	must touch -r "$scratch/time" "$scratch/index"
	for file in "${index%/*}"/sharedindex.*; do
		[ ! -f "$file" ] || must cat "$file" >"$scratch/${file##*/}"
	done
}

# copy_settings copies no setting that names a program.
copy_settings() {
	keys='core\.(autocrlf|eol|filemode|symlinks|ignorecase|precomposeunicode|trustctime|checkstat|sparsecheckout)'
	keys="$keys|sparse\.expectfilesoutsideofpatterns|extensions\.objectformat"
	ask config --get-regexp "^($keys)\$" >"$scratch/settings"
	# A key with no value is true.
	must awk '/^[a-z.]+( [A-Za-z0-9]*)?$/ { split($1, key, "."); print "[" key[1] "]\n" key[2] (/ / ? " = " $2 : "") }
		END { print "[core]\nrepositoryformatversion = 1\nquotepath = false" }' "$scratch/settings" >"$scratch/config"
	usual=${XDG_CONFIG_HOME:-$HOME/.config}/git
	copy_path core.excludesfile "$usual/ignore"
	copy_path core.attributesfile "$usual/attributes"
}

copy_path() { must ask config --file "$scratch/config" "$1" "$(ask config --path --get "$1" || printf '%s' "$2")"; }
