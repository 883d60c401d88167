# shellcheck shell=sh
# shellcheck disable=SC2154 # begin.sh sets the variables
# How a host takes commits.

# take_objects takes the commit $1, and writes no ref.
take_objects() {
	begin
	end_state
	receive "$1"
	printf 'arrived %s\n\n' "$1"
}

# end_state adds what only a sender needs to know.
end_state() {
	if git config --get-regexp '^(remote\..*\.promisor|extensions\.partialclone)$' >/dev/null; then echo partial; fi
	echo end
}

# decline answers "take" with a refusal.
decline() { printf '%s\n\n' "$1"; echo "it declined the commits: ${1%% *}" >&2; exit 1; }

# receive answers requests until the commit $1 is here, with all that it needs.
receive() {
	while read -r verb count || exit; [ "$verb" != take ]; do
		read_list
		case $verb in
		list) list_commits "$count" ;;
		has) present; echo ;;
		trees) git rev-list --no-walk --format='%H %T' --stdin <"$scratch/list" | grep -v '^commit'; echo ;;
		*) exit 1 ;;
		esac
	done

	# The pack stays apart until it is known to be whole. If this script is killed, git's
	# own pruning knows the folder by its name.
	quarantine=$(mktemp -d "$objects/tmp_objdir-iris-XXXXXX") || exit
	mkdir "$quarantine/pack" "$quarantine/info" && echo .. >"$quarantine/info/alternates" || exit
	GIT_OBJECT_DIRECTORY=$quarantine git index-pack --stdin --fix-thin >/dev/null || exit
	GIT_OBJECT_DIRECTORY=$quarantine git rev-list --objects --quiet --missing=allow-promisor "$1^{commit}" --not --all -- </dev/null ||
		decline incomplete
	# A pack of 32 or 44 bytes is empty. git finds a pack by its index, so that goes last.
	[ "$(cat "$quarantine"/pack/*.pack | head -c 45 | wc -c)" -lt 45 ] || {
		mkdir -p "$objects/pack" && mv -f "$quarantine"/pack/*.pack "$objects/pack/" && mv -f "$quarantine"/pack/*.idx "$objects/pack/"
	} || exit
}
