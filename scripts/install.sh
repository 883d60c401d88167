#!/bin/sh
# Installs iris and its shell completions, from an unpacked release archive or
# from a checkout after "make build".
#
#   [PREFIX=DIR] install.sh [BINARY]
#
# PREFIX is /usr/local for root, and ~/.local for anyone else. Root's install
# can't be changed by the account that runs the daemon, and so not by a team.
set -eu
umask 022

fail() {
	printf 'install: %s\ninstall: hint: %s\n' "$1" "$2" >&2
	exit 1
}

here=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
if [ $# -gt 0 ]; then
	binary=$1
elif [ -f "$here/iris" ]; then
	binary=$here/iris
else
	binary=$here/../bin/iris
fi
[ -f "$binary" ] || fail "there is no iris binary at $binary" 'run "make build" first, or name the binary'

uid=$(id -u)
if [ "$uid" = 0 ]; then prefix=${PREFIX:-/usr/local}; else prefix=${PREFIX:-$HOME/.local}; fi
case $prefix in
/*) ;;
*) fail "PREFIX is not a whole path: $prefix" "start it with /" ;;
esac

# Whoever may write to any folder above a file can put another in its place. A
# sticky folder such as /tmp is safe above a folder of root's that exists.
check_folders() {
	dir=$1 below=missing
	while :; do
		if [ -d "$dir" ]; then
			open=$(find -H "$dir" -prune \( ! -user 0 -o -perm -020 -o -perm -002 \))
			sticky=$(find -H "$dir" -prune -user 0 -perm -1000)
			if [ -n "$open" ] && { [ -z "$sticky" ] || [ $below = missing ]; }; then
				fail "$dir can be changed by an account other than root, which could then replace iris" \
					"choose a PREFIX that only root can write to, such as /opt/iris"
			fi
			below=present
		fi
		[ "$dir" != / ] || return 0
		dir=$(dirname -- "$dir")
	done
}

if [ "$uid" = 0 ]; then
	check_folders "$prefix/bin"
	mkdir -p "$prefix/bin"
	check_folders "$(cd -P -- "$prefix/bin" && pwd)" # where its links lead
fi

# put writes stdin to a new file and renames it, so that a running daemon is
# not disturbed, and an old file's owner and links don't carry over.
put() {
	mkdir -p "$(dirname -- "$2")" && new=$(mktemp "$2.XXXXXX") ||
		fail "cannot write to $(dirname -- "$2")" "run this as root, or set PREFIX"
	if ! { cat >"$new" && chmod "$1" "$new" && mv -f "$new" "$2"; }; then
		rm -f "$new"
		fail "cannot write $2" "check the free space there"
	fi
}

iris=$prefix/bin/iris
put 755 "$iris" <"$binary"
installed=$("$iris" version) || fail "$iris does not run here" "take the archive for $(uname -sm)"
"$iris" completion bash | put 644 "$prefix/share/bash-completion/completions/iris"
"$iris" completion zsh | put 644 "$prefix/share/zsh/site-functions/_iris"
"$iris" completion fish | put 644 "$prefix/share/fish/vendor_completions.d/iris.fish"

echo "installed $installed as $iris"
case :$PATH: in
*:"$prefix/bin":*) ;;
*) echo "add $prefix/bin to your PATH" ;;
esac
