package project

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"strings"
	"unicode"

	"github.com/iris-teams/iris/internal/host/script"
)

// Inside reports whether path lies in the folder. It returns false for a path that
// Claude might resolve differently from the host's shell.
func (f Folder) Inside(ctx context.Context, path string) bool {
	path, ok := f.shellPath(path)
	if !ok {
		return false
	}
	// Claude tries other Unicode spellings of a name that it can't find.
	ascii := !strings.ContainsFunc(path, func(r rune) bool { return r > unicode.MaxASCII })
	_, err := f.Run(ctx, f.insideScript(path, ascii), script.MaxOutput)
	return err == nil
}

// shellPath returns a path of Claude's as the shell of a team's host writes it. It
// returns false if the two might take it for different files.
func (f Folder) shellPath(path string) (string, bool) {
	if runtime.GOOS == "windows" && !f.team().IsRemote() {
		var ok bool
		if path, ok = shellSpelling(path); !ok {
			return "", false
		}
	}
	doubtful := path != strings.TrimSpace(path) || strings.HasPrefix(path, "~") || strings.ContainsAny(path, "\\\ufeff") ||
		strings.ContainsFunc(path, unicode.IsControl) || strings.Contains("/"+path+"/", "/../")
	return cmp.Or(path, "."), !doubtful
}

// shellSpelling returns a Windows path as the shell of Git for Windows writes it. It
// refuses the forms that the two could take for different files: shares, devices,
// streams, paths that depend on the current drive, and names that Windows trims.
func shellSpelling(path string) (string, bool) {
	path, root := strings.ReplaceAll(path, `\`, "/"), ""
	if len(path) > 2 && path[1:3] == ":/" && unicode.IsLetter(rune(path[0])) {
		root, path = "/"+strings.ToLower(path[:1])+"/", path[3:]
	}
	for name := range strings.SplitSeq(path, "/") {
		stem, _, _ := strings.Cut(strings.ToUpper(name), ".")
		device := slices.Contains([]string{"CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"}, stem) ||
			len(stem) == 4 && (stem[:3] == "COM" || stem[:3] == "LPT") && unicode.IsDigit(rune(stem[3]))
		if device || name != "." && name != strings.TrimRight(name, ". ") {
			return "", false
		}
	}
	return root + path, !strings.HasPrefix(path, "/") && !strings.Contains(path, ":")
}

// insideScript exits 0 if path, with links resolved, lies in the folder.
// With mayBeMissing, a missing path is judged by its nearest existing parent.
func (f Folder) insideScript(path string, mayBeMissing bool) string {
	if !strings.HasPrefix(path, "/") {
		path = "./" + path
	}
	text := script.Cd(f.team(), f.Path) + " || exit 1\nroot=$(pwd -P) p=" + script.Quote(path) + "\n"
	if mayBeMissing {
		text += `while [ ! -e "$p" ] && [ ! -L "$p" ] && [ "$p" != "${p%/*}" ]; do p=${p%/*}; done` + "\n"
	}
	return text + `[ -e "$p" ] && real=$(realpath "$p" || readlink -f "$p") || exit 1
case $real/ in "${root%/}"/*) exit 0 ;; esac
exit 1
`
}
