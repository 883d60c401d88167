# shellcheck shell=sh
# shellcheck disable=SC2154 # the other scripts set the variables
# Undoing a checkout that has failed halfway. The files that $scratch/updates names are kept
# in a repository of their own, byte for byte, since the filter that failed can't bring them back.

in_originals() (
	export GIT_DIR="$originals" GIT_WORK_TREE="$PWD"
	quiet_git -c core.compression=0 -c core.ignoreStat=false -c core.sparseCheckout=false "$@"
)

keep_originals() {
	originals=$(mktemp -d "$quarantine/originals-XXXXXX") || return
	GIT_DEFAULT_HASH=$format git init --quiet --bare --template= "$originals" && mkdir -p "$originals/info" || return
	echo '* -filter -text -ident -working-tree-encoding' >"$originals/info/attributes" || return
	grep '^:1[02]' "$scratch/updates" | cut -f 2 | in_originals update-index --add --remove --stdin || return
	sed -n 's/^:160000 [0-9]* \([0-9a-f]*\) [^	]*/160000 \1/p' "$scratch/updates" | in_originals update-index --index-info || return
	original_tree=$(in_originals write-tree)
}

# restore_originals also removes the files that were added. find_obstacles has seen that none was there before.
restore_originals() {
	grep '^:000000' "$scratch/updates" | new_entries | in_originals update-index --index-info &&
		in_originals read-tree --reset -u --no-recurse-submodules "$original_tree"
}
