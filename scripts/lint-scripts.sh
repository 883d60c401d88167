#!/bin/sh
# Lints the shell scripts and the JavaScript. It needs "make deps".
#
# The files that the commit below has are older than these linters, and are left out.
set -eu
cd "$(dirname -- "$0")/.."
exempt=51c4e3f

# short_name prints each path as its folder and name, which stay when a package moves.
short_name() { sed -E 's|.*/([^/]+/[^/]+)$|\1|'; }
older=$(git ls-tree -r --name-only "$exempt" | short_name)

# newer lists the files that match the patterns, and that the commit does not have.
newer() {
	git ls-files --cached --others --exclude-standard -- "$@" | while read -r file; do
		echo "$older" | grep -qxF "$(echo "$file" | short_name)" || echo "$file"
	done
}

newer '*.sh' | xargs shellcheck
# eslint looks for its rules beside its config.
cp tools/eslint.config.mjs .tools/
newer '*.js' '*.mjs' | xargs .tools/node22 .tools/node_modules/.bin/eslint --config .tools/eslint.config.mjs
newer '*.js' | xargs .tools/node22 .tools/node_modules/.bin/tsc --allowJs --checkJs --noEmit --strict --target es2022 --types ''
