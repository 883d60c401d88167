# shellcheck shell=sh disable=SC2154 # diff.sh and lists.sh set the variables
# shellcheck disable=SC2016 # the programs are awk's
# Files behind a filter, such as Git LFS or git-crypt. The filter is not run, so git can't
# compare one with what is stored, and its plain content may be a secret.

# list_filtered heeds the attributes in the index too, in case those in the folder were edited.
list_filtered() {
	must borrowed ls-files --with-tree="$base" >"$scratch/all"
	must borrowed check-attr --stdin filter <"$scratch/all" >"$scratch/attributes"
	if [ -f "$scratch/index.was" ]; then
		must as_it_was check-attr --cached --stdin filter <"$scratch/all" >>"$scratch/attributes"
	fi
	must sed -e '/: filter: unspecified$/d' -e '/: filter: unset$/d' -e 's/: filter: [^ ]*$//' "$scratch/attributes" >"$scratch/filtered"
}

as_it_was() (export GIT_INDEX_FILE="$scratch/index.was" && borrowed "$@")

# survey_filtered notes those of the files in a raw diff that have changed, or may have.
survey_filtered() {
	[ -s "$1" ] || return 0
	must as_it_was ls-files --debug >"$scratch/debug"
	# Each entry takes six lines. This adds its two times and its size to the diff's facts.
	must env list="$scratch/debug" awk -F '\t' 'function time(line, part) { split(line, part, /[ :]+/); return sprintf("%s.%09d", part[3], part[4]) }
		BEGIN {
			while ((getline line <ENVIRON["list"]) > 0) {
				row = n++ % 6
				if (row == 0) name = line
				if (row == 1) ctime = time(line)
				if (row == 2) mtime = time(line)
				if (row == 5 && split(line, part, " ")) recorded[name] = ctime "/" mtime " " part[2]
			}
		}
		{ print $1, ($2 in recorded ? recorded[$2] : "new 0") "\t" $2 }' "$1" >"$scratch/recorded"
	effort=5000 # one for each file that is looked at, and one for every 200 kB that is hashed
	while next_line; do
		# shellcheck disable=SC2086 # one word for each fact
		judge_filtered $facts </dev/null
	done <"$scratch/recorded"
}

# judge_filtered takes the old and new modes, two ids, a status, and the recorded times and size.
judge_filtered() {
	if [ "$1" != ":$2" ] || [ "$6" = new ]; then
		note filtered
	elif [ $((effort -= 1)) -lt 0 ] || ! read_stamp; then
		note unchecked
	elif [ "$7" != 0 ] && [ "$7" != $((size % 4294967296)) ]; then
		note filtered
	elif [ "$7" = $((size % 4294967296)) ] && [ "$6" = "$times" ] && [ "${times%.000000000}" = "$times" ]; then
		# git distrusts a file from the second in which the index was written. The
		# nanoseconds, which it records but does not compare, show that it is untouched.
		return
	else
		judge_by_pointer "$3"
	fi
}

# read_stamp sets $times and $size, with the stat of GNU and busybox or that of the BSDs.
read_stamp() {
	if stamp=$(stat -c '%Z %z %Y %y %s' "./$path"); then
		# shellcheck disable=SC2086 # one word for each field
		set -- $stamp
		times=$1.${3#*.}/$5.${7#*.}
	else
		stamp=$(stat -f '%Fc/%Fm %z' "./$path") || return
		times=${stamp% *}
	fi
	size=${stamp##* }
	case $size in '' | *[!0-9]*) false ;; esac
} 2>/dev/null

# judge_by_pointer compares a file with the hash that Git LFS has stored as the blob $1.
judge_by_pointer() {
	stored='' actual=''
	if [ "$(borrowed cat-file -s "$1")" -le 1024 ]; then
		stored=$(borrowed cat-file blob "$1" | sed -n -e '1{' -e '/^version https:\/\/git-lfs/!q' -e '}' -e '2s/^oid sha256://p')
	fi
	if [ -n "$stored" ] && [ $((size / 200000)) -le "$effort" ]; then
		effort=$((effort - size / 200000))
		actual=$({ sha256sum || shasum -a 256; } <"./$path")
	fi
	if [ -z "$actual" ]; then
		note unchecked
	elif [ "${actual%% *}" != "$stored" ]; then
		note filtered
	fi
} 2>/dev/null
