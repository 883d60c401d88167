#!/bin/sh
# Tests SPIFFE authentication against a real SPIRE server and agent.
#
# The first run builds both from tools/spire, which takes about 8 minutes and a
# C compiler (the server's SQLite needs cgo). Later runs use the binaries kept
# in the user's cache folder. Arguments go to "go test".
set -eu
cd "$(dirname "$0")/.."

spire=github.com/spiffe/spire
version=$(awk -v module="$spire" '$1 == module { print $2 }' tools/spire/go.mod)
case $(uname -s) in
Darwin) cache=$HOME/Library/Caches ;;
*) cache=${XDG_CACHE_HOME:-$HOME/.cache} ;;
esac
bin=$cache/iris/spire-$version

mkdir -p "$bin"
for program in spire-agent spire-server; do
	[ -x "$bin/$program" ] && continue
	echo "building $program $version in $bin" >&2
	# Renamed once whole, so that an interrupted build is not taken for a finished one.
	CGO_ENABLED=1 go build -C tools/spire -o "$bin/$program.$$" "$spire/cmd/$program"
	mv "$bin/$program.$$" "$bin/$program"
done

IRIS_SPIRE_BIN=$bin exec go test -tags spire -count=1 -run '^TestSPIRE' "$@" ./internal/guard/auth
