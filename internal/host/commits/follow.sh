# shellcheck shell=sh
# shellcheck disable=SC2034,SC2154 # it shares variables with the other scripts
# shellcheck disable=SC2030,SC2031 # a submodule's variables are for its subshell alone
# What a push's commits only refer to: submodules, and the content of Git LFS files. Those
# that have not followed are named in $lagging.

# find_pointers prints the updated Git LFS files whose content git could not get.
find_pointers() {
	grep '^:[0-9]* 10' "$scratch/updates" | cut -f 2 | with_lfs | while IFS= read -r name; do
		unquote "$name"
		if [ -f "$path" ] && head -c 100 "$path" | grep -q '^version https://git-lfs'; then printf 'pointer %s\n' "$within$name"; fi
	done
}

follow_submodules() {
	grep -E '^:(160000|[0-9]* 160000)' "$scratch/updates" | new_entries | while IFS='	' read -r entry name; do
		unquote "$name"
		[ -d "$path" ] || continue # it is gone, or outside a sparse checkout
		if [ "${entry% *}" != 160000 ]; then
			[ -e "$path/.git" ] || continue
			why=removed
		elif [ ! -e "$path/.git" ]; then
			why=empty
		elif why=$(follow_submodule "${entry#* }" </dev/null 2>/dev/null); then
			continue
		fi
		case $why in half*) why=half ;; removed | empty | own-work | no-commit) ;; *) why=failed ;; esac
		printf '%s %s\n' "$why" "$within$name"
	done >>"$lagging"
}

# follow_submodule checks out the commit $1 in the submodule $path, or prints why not.
follow_submodule() (
	within=$within${path#./}/ new=$1 prefix='' from_changes='' pulled_tree='' filter_flags='' lock=''
	trap '[ -z "$lock" ] || rm -f -- "$lock"' EXIT
	cd "$path" && [ -z "$(git rev-parse --show-prefix)" ] || exit
	git_dir=$(git rev-parse --absolute-git-dir) && head=$(git rev-parse --verify HEAD) && scratch=$(mktemp -d "$scratch/XXXXXX") || exit
	[ "$head" != "$new" ] || exit 0
	branch=$(git symbolic-ref --quiet HEAD)
	changed=$(quiet_git status --porcelain --untracked-files=normal --ignore-submodules=all) || exit
	[ -z "$changed" ] || refuse own-work
	git cat-file -e "$new^{commit}" || fetch_from_team || refuse no-commit
	stranded=$(git rev-list --max-count=1 "$head" --not "$new" --branches --remotes --) || exit
	[ -z "$stranded" ] || refuse own-work
	advance
)

# fetch_from_team gets $new from the team's copy of the submodule. Under a remote's ref, it
# is not taken for the job's own work.
fetch_from_team() {
	[ -n "$teams_checkout" ] && [ -e "$teams_checkout/$within.git" ] || return
	(
		export GIT_ALLOW_PROTOCOL=file
		quiet_git -c protocol.version=2 -c gc.auto=0 -c maintenance.auto=false fetch --quiet --no-tags --no-recurse-submodules \
			-- "$teams_checkout/$within" "+$new:refs/remotes/iris/$new"
	)
}
