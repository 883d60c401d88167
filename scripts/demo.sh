#!/bin/sh
# Chooses the demo's agent and runs it. "make demo" builds what this needs.
#
#   scripts/demo.sh BIN [-dashboard]
set -eu
cd "$(dirname "$0")/.."
bin=$1
shift

if scripts/test-deps.sh claude; then
	set -- -claude .tools/claude "$@"
else
	echo "demo: going on without Claude Code" >&2
	set -- -standin "$bin/demo/standin" "$@"
fi
exec "$bin/demo/demo" -iris "$bin/iris" "$@"
