#!/bin/sh
# Runs the main job and the guest tests on another version of Claude Code.
#
#   scripts/test-claude.sh VERSION    a version, or a tag such as latest
#
# That version goes into .tools/other-claude, and the pinned one stays as it is.
set -eu

case ${1:-} in
'' | -* | *[!A-Za-z0-9.-]*)
	echo "usage: make test-claude VERSION=2.1.296, or VERSION=latest" >&2
	exit 2
	;;
esac
cd "$(dirname "$0")/.."
prefix=$PWD/.tools/other-claude
rm -rf "$prefix"
mkdir -p "$prefix"
npm install --prefix "$prefix" --ignore-scripts --no-package-lock --no-save \
	--no-audit --no-fund --loglevel=error "@anthropic-ai/claude-code@$1" >&2

# Of the platform packages, the right one is the one that starts.
for binary in "$prefix"/node_modules/@anthropic-ai/claude-code-*/claude; do
	if version=$(env -i HOME="$prefix" "$binary" --version 2>/dev/null); then
		echo "testing $version"
		# Under CI=true a missing program fails its test, so that a pass means something.
		CI=true IRIS_TEST_CLAUDE=$binary exec go test -count=1 -timeout 20m -parallel 2 \
			-run '^(TestRemoteClaudeCallsBack|TestSecurity.*OfRealClaudes?|TestSecurityEveryToolOfRealClaudeIsClassified|TestSecurity(AGuestOf|ASearch|MayRead|NoSubagent|ARule|ClaudesSettings|ManagedPolicy).*)$' \
			./e2e ./internal/guard/policy ./internal/claude
	fi
done
echo "npm installed no Claude Code $1 that runs on this machine" >&2
exit 1
