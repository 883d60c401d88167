#!/bin/sh
# Runs every fuzz target in turn, each for the time given (default 1m).
set -eu
cd "$(dirname "$0")/.."

go list -f '{{$d := .Dir}}{{range .TestGoFiles}}{{$d}}/{{println .}}{{end}}{{range .XTestGoFiles}}{{$d}}/{{println .}}{{end}}' ./... |
	while read -r file; do
		[ -n "$file" ] || continue
		for target in $(sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\)(.*/\1/p' "$file"); do
			echo "== $target in ${file#"$PWD"/}"
			go test -run '^$' -fuzz "^$target\$" -fuzztime "${1:-1m}" "$(dirname "$file")" </dev/null
		done
	done
