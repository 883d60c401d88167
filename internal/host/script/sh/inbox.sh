# A conversation's inbox is a private folder named $key, with one folder in it for
# each message. These functions start in the team's folder. The first line that
# each prints is a word for iris, perhaps with a value.
umask 077
root=$(pwd -P && echo .)
root=${root%??}

refuse() { echo "$1"; exit 0; }
under() { case $1/ in "${2%/}"/*) ;; *) false ;; esac; }
bytes_in() { set -- $(wc -c <"$1"); echo "$1"; }

# here puts the present folder in $here, with any newline that ends its name.
here() { here=$(pwd -P && echo .) && here=${here%??}; }

# Inboxes are in the second place if the first is within the team's folder, as it
# is for a team that works in the account's home.
usual=${XDG_STATE_HOME:-$HOME/.local/state}/iris/inbox
spare=${TMPDIR:-/tmp}/iris-inbox.$(id -u)
own_folder() { [ -d "$1" ] && [ ! -L "$1" ] && [ -O "$1" ]; }

# outside succeeds for a path that is not in the team's folder, or would not be if
# it were made.
outside() (
	while [ -n "$1" ] && [ ! -d "$1" ]; do set -- "${1%/*}"; done
	cd -P "${1:-/}" && here && ! under "$here" "$root"
)

# find_inbox sets $inbox to the real path. With an argument, it makes the folder first.
find_inbox() {
	for base in "$usual" "$spare"; do
		case $base in /*) outside "$base" || continue ;; *) continue ;; esac
		[ -z "$1" ] || { mkdir -p "$base" && own_folder "$base" && mkdir -p "$base/$key"; } || return
		own_folder "$base" && own_folder "$base/$key" && inbox=$(cd -P "$base/$key" && pwd -P)
		return
	done
	echo "the team's folder holds both $usual and $spare" >&2
	false
}

# resolve follows every link in a path. It moves to the folder of what that leads
# to, and sets $name to its name there and $real to its whole path.
resolve() {
	name=$1 links=0
	while [ $((links += 1)) -lt 40 ]; do
		case $name in /*) ;; *) name=./$name ;; esac
		if [ -d "$name" ]; then
			cd -P "$name" && here && name=. real=$here
			return
		fi
		cd -P "${name%/*}/" && here && name=./${name##*/} || return
		real=${here%/}/${name#./}
		[ -L "$name" ] || { [ -e "$name" ]; return; }
		name=$(readlink "$name" && echo .) || return
		name=${name%??}
	done
	false
} 2>/dev/null

in_inbox() { find_inbox && resolve "$1" && under "$real" "$inbox"; }

# enter_folder makes the folder of the message $1, and moves there.
enter_folder() { find_inbox make && mkdir -p "$inbox/$1" && own_folder "$inbox/$1" && cd "$inbox/$1" || return; }

# put stores its input, which has $3 bytes, as the file $2 of the message $1.
put() {
	trap '' HUP PIPE XFSZ
	# A remove that runs alongside takes away an inbox that is still empty, so try twice.
	enter_folder "$1" 2>/dev/null || enter_folder "$1" || exit 1
	folder=$(pwd -W 2>/dev/null || pwd -P) # Claude on Windows needs the drive's letter
	[ ! -f "./$2" ] || [ "$(bytes_in "./$2")" != "$3" ] || refuse "iris-present $folder"
	rm -f .part.* # left by a link that died
	echo "iris-ready $folder"
	cat >".part.$$" && [ "$(bytes_in ".part.$$")" = "$3" ] && mv -f ".part.$$" "./$2" && exit
	rm -f ".part.$$"
	exit 1
}

# admit resolves a path, and refuses all but a file in the team's folder or the inbox.
# A missing path gets the same word as one that is out of bounds, so that nobody
# learns what is there.
admit() {
	find_inbox 2>/dev/null || inbox=
	inboxes=$(cd -P "$usual" 2>/dev/null && pwd -P)
	resolve "$1" || refuse iris-outside
	if [ -z "$inbox" ] || ! under "$real" "$inbox"; then
		under "$real" "$root" || refuse iris-outside
		[ -z "$inboxes" ] || ! under "$real" "$inboxes" || refuse iris-outside
	fi
	[ -f "$name" ] || refuse iris-irregular
	[ -r "$name" ] || refuse iris-unreadable
}

# locate prints a size, and then that many bytes: the team's folder, a NUL, and such a
# file's real path. For a file in the inbox, the size is 0.
locate() {
	admit "$1"
	[ -z "$inbox" ] || ! under "$real" "$inbox" || refuse 'iris-file 0'
	if folder=$(pwd -W 2>/dev/null); then
		real=$folder/${name#./}
		root=$(cd "$root" && pwd -W)
	fi
	printf 'iris-file %s\n%s\000%s' $((${#root} + 1 + ${#real})) "$root" "$real"
}

# get prints the size of such a file, and then that many bytes of it.
get() {
	admit "$1"
	exec <"$name"
	[ ! -L "$name" ] && [ -f "$name" ] || refuse iris-irregular # swapped meanwhile
	size=$(bytes_in "$name")
	echo "iris-file $size"
	[ "$size" != 0 ] || exit 0
	# A log may grow while it is read. OpenBSD's head can't count bytes.
	if head -c 1 </dev/null >/dev/null 2>&1; then exec head -c "$size"; else exec cat; fi
}

# remove deletes the folders of messages, each given as KEY/MESSAGE.
remove() {
	for base in "$usual" "$spare"; do
		own_folder "$base" || continue
		for folder; do
			own_folder "$base/${folder%/*}" || continue
			rm -rf "$base/$folder" || exit 1
			rmdir "$base/${folder%/*}" 2>/dev/null
		done
	done
	exit 0
}
