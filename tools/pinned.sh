#!/bin/sh
# Runs the pinned version of a Go tool, building it on first use. Tools are kept
# in the user's cache, so that they stay out of go.mod and outlive a checkout.
#
#   tools/pinned.sh actionlint|golangci-lint [ARG...]
set -eu

tool=${1:-}
case $tool in
actionlint) package=github.com/rhysd/actionlint/cmd/actionlint version=v1.7.12 ;;
golangci-lint) package=github.com/golangci/golangci-lint/v2/cmd/golangci-lint version=v2.15.0 ;;
*)
	echo "usage: tools/pinned.sh actionlint|golangci-lint [ARG...]" >&2
	exit 2
	;;
esac
shift

# A tool built by an older Go can't read a newer standard library.
toolchain=$(go env GOVERSION)
dir=${XDG_CACHE_HOME:-$HOME/.cache}/iris-dev/$tool-$version-$toolchain

if [ ! -x "$dir/$tool" ]; then
	echo "building $tool $version (once)" >&2
	GOBIN=$dir CGO_ENABLED=0 go install "$package@$version"
fi
exec "$dir/$tool" "$@"
