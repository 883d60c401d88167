#!/bin/sh
# Runs the pinned golangci-lint, building it on first use. It is kept in the
# user's cache, so that it stays out of go.mod and outlives a checkout.
set -eu

version=v2.15.0
# A linter built by an older Go can't read a newer standard library.
toolchain=$(go env GOVERSION)
dir=${XDG_CACHE_HOME:-$HOME/.cache}/iris-dev/golangci-lint-$version-$toolchain

if [ ! -x "$dir/golangci-lint" ]; then
	echo "building golangci-lint $version (once)" >&2
	GOBIN=$dir CGO_ENABLED=0 go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$version"
fi
exec "$dir/golangci-lint" "$@"
