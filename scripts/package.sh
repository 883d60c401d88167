#!/bin/sh
# Packs built binaries for a release. "make dist" builds them and runs this.
#
#   scripts/package.sh VERSION BIN OUT OS/ARCH...
#
# BIN/iris must run here; BIN/OS/ARCH/ holds each platform's binary.
set -eu
cd "$(dirname "$0")/.."
umask 022

say() { echo "package: $*" >&2; }
have() { command -v "$1" >/dev/null 2>&1; }

[ $# -gt 3 ] || { say "usage: scripts/package.sh VERSION BIN OUT OS/ARCH..."; exit 2; }
version=${1#v} bin=$2
mkdir -p "$3"
out=$(CDPATH='' cd -- "$3" && pwd)
shift 3
case $version in
'' | *[!A-Za-z0-9.+~-]*) say "the version may hold only letters, digits and . + ~ -"; exit 2 ;;
esac

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM
# Nothing reaches OUT until all of it has been made.
made=$work/made
mkdir "$made"

common=$work/common
mkdir -p "$common/completions" "$common/alerts"
cp -R LICENSE CHANGELOG.md CONTRIBUTING.md SECURITY.md docs "$common"
[ ! -f README.md ] || cp README.md "$common"
cp alerts/reverse-mcp.yml alerts/grafana-dashboard.json "$common/alerts"
echo "$version" >"$common/VERSION"
for pair in bash:iris.bash zsh:_iris fish:iris.fish powershell:iris.ps1; do
	IRIS_HOME=$work/home "$bin/iris" completion "${pair%:*}" >"$common/completions/${pair#*:}"
done

# The builder's account must not own the files when root unpacks them.
tar_as_root() {
	case $(tar --version) in
	*GNU*) tar --owner=0 --group=0 --numeric-owner --sort=name "$@" ;;
	*) COPYFILE_DISABLE=1 tar --uid 0 --gid 0 --numeric-owner "$@" ;;
	esac
}

archive() {
	name=iris_${version}_$1_$2
	cp -R "$common" "$work/$name"
	if [ "$1" = windows ]; then
		have zip || { say "zip is needed for the Windows archives; install it, or leave them out of PLATFORMS"; exit 1; }
		cp "$bin/$1/$2/iris.exe" "$work/$name"
		(cd "$work" && zip -qrX "$made/$name.zip" "$name")
	else
		install -m 755 "$bin/$1/$2/iris" scripts/install.sh "$work/$name"
		tar_as_root -C "$work" -czf "$made/$name.tar.gz" "$name"
	fi
}

# A Debian version starts with a digit, and "~" sorts a candidate before its
# release. What git describes after a tag must sort after that tag.
debian_version() {
	case $version in
	[0-9]*.*) echo "$version" ;;
	*) echo "0.0.0+$version" ;;
	esac | sed -E 's/-([0-9]+)-g/+\1.g/; s/-dirty$/+dirty/; s/-/~/g'
}

deb() {
	have dpkg-deb || { say "dpkg-deb is missing, so there is no .deb for $1"; return 0; }
	root=$work/deb-$1
	share=$root/usr/share
	mkdir -p "$root/DEBIAN" "$root/usr/bin" "$share/doc/iris" "$share/iris" \
		"$share/bash-completion/completions" "$share/zsh/vendor-completions" "$share/fish/vendor_completions.d"
	install -m 755 "$bin/linux/$1/iris" "$root/usr/bin"
	cp LICENSE "$share/doc/iris/copyright"
	cp -R docs "$share/doc/iris"
	cp -R "$common/alerts" "$share/iris"
	cp "$common/completions/iris.bash" "$share/bash-completion/completions/iris"
	cp "$common/completions/_iris" "$share/zsh/vendor-completions"
	cp "$common/completions/iris.fish" "$share/fish/vendor_completions.d"
	cat >"$root/DEBIAN/control" <<-END
		Package: iris
		Version: $(debian_version)
		Architecture: $1
		Maintainer: ${MAINTAINER:-the iris authors}
		Installed-Size: $(du -sk "$root/usr" | cut -f1)
		Recommends: openssh-client
		Section: devel
		Priority: optional
		Homepage: https://github.com/iris-teams/iris
		Description: Claude Code teams, here and over SSH
		 iris runs Claude Code in project folders on this machine and on SSH hosts,
		 and lets those Claudes call each other through a gate that checks and
		 records every call.
	END
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$made/iris_${version}_$1.deb" >/dev/null
}

for platform; do
	archive "${platform%/*}" "${platform#*/}"
	[ "${platform%/*}" != linux ] || deb "${platform#*/}"
done

(cd "$made" && if have sha256sum; then sha256sum iris_*; else shasum -a 256 iris_*; fi) >"$made/SHA256SUMS"
rm -f "$out"/iris_*.tar.gz "$out"/iris_*.zip "$out"/iris_*.deb
mv "$made"/* "$out"
cat "$out/SHA256SUMS"
