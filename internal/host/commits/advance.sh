# shellcheck shell=sh
# shellcheck disable=SC2154 # commits.go and begin.sh set the variables
# shellcheck disable=SC2030,SC2031 # each subshell sets GIT_INDEX_FILE for itself alone
# The host's side of a push: a fast-forward that keeps the uncommitted work.
#
# "git merge --ff-only" won't do. It refuses to touch a file with uncommitted changes, even
# when the new commits hold those very changes, as they do after a pull or a --from.

# take_push takes the commit $1, and moves HEAD, the index and the files to it.
take_push() {
	new=$1
	begin
	[ -n "$head" ] || refuse no-commit
	if what=$(unfinished); then refuse busy "$what"; fi
	end_state
	receive "$new"
	within='' lagging=$scratch/lagging
	: >"$lagging"
	[ "$new" = "$head" ] || advance </dev/null
	echo "arrived $(git rev-parse HEAD)"
	at_most 20 <"$lagging"
	echo
}

# in_index runs git on the index $scratch/$1.
in_index() (
	export GIT_INDEX_FILE="$scratch/$1"
	shift
	quiet_git "$@"
)

# changes prints how two trees differ, as ":MODE MODE ID ID STATUS<tab>PATH".
changes() { quiet_git diff-tree -r --no-renames --ignore-submodules=none "$@"; }

# new_entries turns the lines of changes into those that "update-index --index-info" reads.
new_entries() { awk -F '\t' '{ split($1, f, " "); print f[2], f[4] "\t" $2 }'; }

# advance moves the checkout from $head to $new, or else declines and leaves it as it was.
# In a submodule, $within is its path from the outermost checkout, with a slash.
advance() {
	# With the index's lock, no git command of Claude's can commit or check out meanwhile.
	(set -C; : >"$git_dir/index.lock") 2>/dev/null || decline locked
	lock=$git_dir/index.lock
	if [ "$(git rev-parse HEAD)" != "$head" ] || [ "$(git symbolic-ref --quiet HEAD)" != "$branch" ] || unfinished >/dev/null; then
		decline moved
	fi
	[ -n "$within" ] || git merge-base --is-ancestor "$head" "$new" || decline moved

	require_filters clean
	stage_work "$scratch/files" || exit
	cd "./$(git rev-parse --show-cdup)" || exit
	if [ -n "$prefix" ]; then (export GIT_INDEX_FILE="$scratch/files"; stage_tracked) || exit; fi
	files=$(in_index files write-tree --missing-ok) || exit
	changes "$head" "$new" >"$scratch/pushed" || exit

	# The new index keeps what is staged of the files that the commits don't touch.
	copy_index "$scratch/index" || exit
	new_entries <"$scratch/pushed" | in_index index update-index --index-info || exit

	find_start
	changes "$start" "$new" >"$scratch/updates" || exit
	find_replaced_submodules >>"$scratch/clashes"
	find_hidden >>"$scratch/clashes" || exit
	find_obstacles
	if [ -s "$scratch/clashes" ]; then decline "$(at_most 20 <"$scratch/clashes")"; fi
	keep_originals || exit

	# From here on it goes to the end, even if the link is lost.
	trap '' HUP INT PIPE TERM
	if ! switch_over 2>"$scratch/errors"; then
		cause=$(head -c 450 "$scratch/errors" | tr '\n' ' ')
		restore_originals || decline "half $cause"
		decline "undone $cause"
	fi
	lock=''
	find_pointers >>"$lagging"
	follow_submodules
}

# switch_over changes the files, and then HEAD and the index. If it fails, only files have changed.
switch_over() {
	require_filters smudge
	in_index files -c lfs.skipdownloaderrors=true read-tree -m -u --no-recurse-submodules "$start" "$new" || return
	if grep -q 'unable to unlink' "$scratch/errors"; then return 1; fi # git only warns of that
	if [ "$(git config --bool core.sparseCheckout)" = true ]; then in_index index sparse-checkout reapply >&2; fi
	in_index index update-index -q --refresh >/dev/null
	cat <"$scratch/index" >"$lock" && touch -r "$scratch/index" "$lock" || return
	move_head "$head" "$new" || return
	mv -f -- "$lock" "$git_dir/index" && return
	move_head "$new" "$head"
	false
}

# move_head leaves in the reflog which commits came, for desktops_commits. It detaches a
# submodule's HEAD, as "git submodule update" does.
move_head() {
	GIT_COMMITTER_NAME=iris GIT_COMMITTER_EMAIL=iris@localhost quiet_git update-ref ${within:+--no-deref} -m "iris: push $1..$2" HEAD "$2" "$1"
}

# find_start sets $start to the tree from which the files are moved to $new: HEAD's, but for
# the uncommitted files that the commits touch. Each of those is one of three kinds.
#   - One of the commits holds it as it is here, so nothing is lost if it is replaced.
#   - $new has it as it was here earlier, so what is here is newer, and stays.
#   - It has changed on both sides, and goes in $scratch/clashes.
# So does a version that is only in the index, and not in the new one, since no pull has that.
find_start() {
	git rev-list "$head..$new" >"$scratch/commits" || exit
	changes --stdin -m --no-commit-id <"$scratch/commits" >"$scratch/held" || exit
	marked=$(git rev-list --author='^iris <iris@localhost>' --grep='^iris: uncommitted work$' "$head..$new") || exit
	for work in $from_changes $pulled_tree; do
		# If that was the work on this very HEAD, its commit is here, unless git has pruned it.
		work=$(git rev-parse --quiet --verify "$work^{tree}") && work=$(marked_commit "$head" "$work") &&
			git cat-file -e "$work" && marked="$marked $work"
	done 2>/dev/null
	for work in $marked; do changes "$head" "$work" 2>/dev/null; done >"$scratch/earlier"
	changes "$head" "$files" >"$scratch/uncommitted" || exit
	quiet_git diff-index --cached --no-renames --ignore-submodules=none --ita-invisible-in-index "$head" -- >"$scratch/staged" || exit
	in_index index diff-index --cached --no-renames --ignore-submodules=none "$new" -- >"$scratch/kept" || exit
	: >"$scratch/clashes"
	(cd "$scratch" && awk -F '\t' '
		{ split($1, f, " "); entry = f[2] " " f[4] "\t" $2 }
		FILENAME == "pushed" { pushed[$2] = entry }
		FILENAME == "held" { held[entry] = 1 }
		FILENAME == "earlier" { earlier[entry] = 1 }
		FILENAME == "kept" { kept[entry] = 1 }
		FILENAME == "staged" && !(entry in kept) && !(entry in held) { print "staged", $2 >"clashes" }
		FILENAME != "uncommitted" { next }
		{ kept[entry] = 1 }
		entry in held { print entry; next }
		!($2 in pushed) { next }
		pushed[$2] in earlier { print pushed[$2]; next }
		{ print "changed", $2 >"clashes" }
	' pushed held earlier kept uncommitted staged >entries) || exit
	in_index start read-tree "$head" || exit
	in_index start update-index --index-info <"$scratch/entries" || exit
	start=$(in_index start write-tree --missing-ok) || exit
}

# find_replaced_submodules prints a clash for each whose folder is not empty, if that or a folder
# above it is to become a file or a link. git would delete all that is in it, with its repository.
find_replaced_submodules() {
	awk -F '\t' '
		{ bare = $2; gsub(/^"|"$/, "", bare) }
		/^:160000/ { submodules[bare] = $2 }
		/^:[0-9]* 1[02]/ { files[bare] = 1 }
		END {
			for (s in submodules) {
				at = s
				while (!(at in files) && sub("/[^/]*$", "", at)) continue
				if (at in files) print submodules[s]
			}
		}' "$scratch/updates" | while IFS= read -r name; do
		unquote "$name"
		if [ -d "$path" ] && [ -n "$(ls -A "$path" 2>&1)" ]; then printf 'replaced %s\n' "$name"; fi
	done
}

# find_hidden prints a clash for each file of hidden_work that the commits change.
find_hidden() {
	hidden_work >"$scratch/hidden" || return
	(cd "$scratch" && awk -F '\t' 'FILENAME == "updates" { meant["hidden " $2] = 1; next } $0 in meant' updates hidden)
}

# find_obstacles adds to $scratch/clashes what stands where the commits add a file. git
# itself would overwrite what is ignored, such as a .env, and drop a folder of new files
# to make room for a file of that name.
find_obstacles() {
	grep '^:000000 1[02]' "$scratch/updates" | new_entries | in_index added update-index --index-info || exit
	{ in_index added ls-files --killed && in_index added diff-files --name-only --diff-filter=d; } >"$scratch/present" || exit
	in_index files ls-files >"$scratch/known" || exit
	(cd "$scratch" && awk -F '\t' '
		FILENAME == "known" { known[$0] = 1; next }
		FILENAME == "updates" { meant[$2] = 1; next }
		!($0 in known) { print "ignored", $0; next }
		!($0 in meant) { print "changed", $0 }
	' known updates present >>clashes)
}
