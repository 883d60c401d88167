# shellcheck shell=sh disable=SC2154 # diff.sh and lists.sh set the variables
# shellcheck disable=SC2016 # the programs are awk's
# Prepares the scratch index for the diff, and writes a note, "WORD FILE", of each file that
# "git status" lists or that the patch leaves out. left_out.go explains the words.

note() { must printf '%s %s\n' "$1" "$name" >>"$scratch/notes"; }
note_each() { must sed "s/^\(.*$tab\)\{0,1\}/$1 /" >>"$scratch/notes"; }
inside() { case $path in "$prefix"*) ;; *) false ;; esac; }

survey() {
	for list in notes unreadable; do : >"$scratch/$list"; done
	must borrowed ls-files --stage -v >"$scratch/entries"
	must borrowed diff-index --cached --raw --ignore-submodules=dirty "$head" >"$scratch/staged"
	while next_line; do
		if inside; then note staged; else note outside; fi
	done <"$scratch/staged"
	reveal_hidden
	must borrowed update-index -q --unmerged --ignore-submodules --refresh
	add_conflicts
	add_untracked
	list_filtered
	survey_files
	withhold
	survey_submodules
	if [ -n "$prefix" ] && borrowed check-ignore -q --no-index -- "./$prefix"; then
		name=.
		note ignored
	fi
}

# reveal_hidden has git look at the files that it was told not to, so that an edit to one
# can be named. "sparse" lists those that may well be absent.
reveal_hidden() {
	must awk -F '\t' '/^[hsS]/ { print $2 }' "$scratch/entries" >"$scratch/hidden"
	must awk -F '\t' '/^[sS]/ { print $2 }' "$scratch/entries" >"$scratch/sparse"
	[ -s "$scratch/hidden" ] || return 0
	must borrowed update-index --no-assume-unchanged --stdin <"$scratch/hidden"
	must borrowed update-index --no-skip-worktree --stdin <"$scratch/sparse"
}

# add_conflicts gives each file in conflict one entry, which is out of date.
add_conflicts() {
	must awk -F '\t' -v empty="$empty" '{ split($1, is, " ") }
		is[4] != 0 { print is[2], (is[2] == 160000 ? is[3] : empty) "\t" $2 }' "$scratch/entries" >"$scratch/conflicts"
	[ -s "$scratch/conflicts" ] || return 0
	note_each conflict <"$scratch/conflicts"
	must borrowed update-index --index-info <"$scratch/conflicts"
}

# add_untracked gives an untracked file an entry that is out of date, so the diff reads the
# file itself and no object is written. A name that ends in "/" is another repository.
add_untracked() {
	if ! borrowed ls-files --others --exclude-standard -- ":(literal)./$prefix" >"$scratch/untracked" 2>"$scratch/warnings"; then
		cat "$scratch/warnings" >&2
		exit 1
	fi
	must sed -n "s/^warning: could not open directory '\(.*\)': .*/unreadable \1/p" "$scratch/warnings" >>"$scratch/notes"
	must sed -e 's/^/listed /' -e '/\/"\{0,1\}$/s/^listed/nested/' "$scratch/untracked" >>"$scratch/notes"
	[ -z "$prefix" ] || note_untracked_outside
	must sed -e '/\/"\{0,1\}$/d' -e "s/^/100644 $empty$tab/" "$scratch/untracked" >"$scratch/new"
	must borrowed update-index --index-info <"$scratch/new"
}

note_untracked_outside() {
	case $(ask config --get status.showuntrackedfiles) in no | false) return ;; esac
	must borrowed ls-files --others --exclude-standard --directory --no-empty-directory >"$scratch/others" 2>/dev/null
	while next_line; do
		inside || note outside
	done <"$scratch/others"
}

# survey_files looks at each file that seems to differ from its entry.
survey_files() {
	must borrowed diff-files --raw --ignore-submodules=dirty >"$scratch/differing" 2>"$scratch/warnings"
	[ ! -s "$scratch/warnings" ] || note_out_of_reach
	must sed -n "/ D$tab/p" "$scratch/differing" >"$scratch/gone"
	must only_in "$scratch/sparse" <"$scratch/gone" >"$scratch/absent"
	must not_in "$scratch/absent" <"$scratch/differing" >"$scratch/present"
	must only_in "$scratch/filtered" <"$scratch/present" >"$scratch/doubtful"
	survey_filtered "$scratch/doubtful"
	must not_in "$scratch/filtered" <"$scratch/present" >"$scratch/edited"
	must only_in "$scratch/hidden" <"$scratch/edited" >"$scratch/unseen"
	note_each hidden <"$scratch/unseen"
	while next_line; do
		if ! inside; then
			note outside
		elif readable; then
			note listed
		else
			note_unreadable
		fi
	done <"$scratch/edited"
}

# readable fails for a file that git could not read, or would wait on.
readable() { [ -L "./$path" ] || [ ! -e "./$path" ] || [ -d "./$path" ] || { [ -f "./$path" ] && [ -r "./$path" ]; }; }

note_unreadable() {
	note unreadable
	must printf '%s\n' "$name" >>"$scratch/unreadable"
}

# note_out_of_reach finds the files in folders that can't be entered. The diff would delete them.
note_out_of_reach() {
	must borrowed ls-files --deleted >"$scratch/deleted" 2>/dev/null
	while next_line; do
		folder=./$path
		until [ -e "$folder" ] || [ "$folder" = . ]; do folder=${folder%/*}; done
		if [ -d "$folder" ] && [ ! -x "$folder" ]; then note_unreadable; fi
	done <"$scratch/deleted"
}

# withhold keeps files out of the patch: each gets the entry that it has in the base, and
# git is told not to look at it. That holds for every filtered file, as one may change meanwhile.
withhold() {
	must borrowed diff-index --cached --raw --ignore-submodules=dirty "$base" >"$scratch/ahead"
	list_missing
	must only_in "$scratch/filtered" <"$scratch/ahead" >"$scratch/stored"
	note_each filtered <"$scratch/stored"
	note_each missing <"$scratch/missing"
	if [ -n "$prefix" ]; then
		while next_line; do
			inside || note outside
		done <"$scratch/ahead"
	fi

	must cat "$scratch/filtered" "$scratch/unreadable" "$scratch/missing" >"$scratch/withheld"
	must cat "$scratch/withheld" "$scratch/hidden" >"$scratch/unread"
	[ -s "$scratch/unread" ] || return 0
	must only_in "$scratch/withheld" <"$scratch/ahead" >"$scratch/undone"
	must sed "s/^:\([0-7]*\) [0-7]* \([0-9a-f]*\) [^$tab]*/\1 \2/" "$scratch/undone" >"$scratch/old"
	must borrowed update-index --index-info <"$scratch/old"
	must borrowed ls-files >"$scratch/all"
	must only_in "$scratch/unread" <"$scratch/all" >"$scratch/frozen"
	must borrowed update-index --assume-unchanged --stdin <"$scratch/frozen"
}

# list_missing lists the changed files of which a partial clone lacks a version.
list_missing() {
	must awk -v empty="$empty" '$1 ~ /^:1[02]/ { print $3 } $2 ~ /^1[02]/ && $4 != empty { print $4 }' "$scratch/ahead" >"$scratch/needed"
	must borrowed cat-file --batch-check <"$scratch/needed" >"$scratch/found"
	must awk 'NF == 2 { missing[$1] = 1 } /^:/ && ($3 in missing || $4 in missing)' "$scratch/found" "$scratch/ahead" >"$scratch/missing"
}

survey_submodules() {
	must sed -n '/^. 160000 /p' "$scratch/entries" >"$scratch/submodules"
	while next_line; do
		if [ -L "./$path" ] || [ ! -d "./$path" ] || submodule_is_clean </dev/null 2>/dev/null; then continue; fi
		note submodule
	done <"$scratch/submodules"
}

# submodule_is_clean inspects it as a repository of its own. One that is not checked out is empty.
submodule_is_clean() {
	if [ ! -e "./$path/.git" ]; then
		contents=$(ls -A "./$path") && [ -z "$contents" ]
		return
	fi
	[ "$depth" -lt 8 ] && rm -rf "$scratch/inner" && mkdir "$scratch/inner" || return
	(inspect_submodule) >"$scratch/inner.out" || return
	read -r word _ <"$scratch/inner.out" && [ "$word" = iris-diff ] && [ "$(($(tail -n +2 "$scratch/inner.out" | wc -c)))" = 1 ]
}

# shellcheck disable=SC2034 # inspect reads them
inspect_submodule() {
	must cd "./$path"
	[ -z "$(ask rev-parse --show-prefix)" ] || exit 1
	scratch=$scratch/inner
	depth=$((depth + 1))
	since='' start='' patch=''
	inspect
}
