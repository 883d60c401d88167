// Package changes reads a team's uncommitted work with git, on the team's host.
//
// Script makes the POSIX script that runs in the team's folder, and Parse reads
// what it printed. The host is not trusted, so neither is any of that.
package changes

import (
	"bytes"
	_ "embed"
	"strconv"
	"strings"
	"unicode"

	"github.com/iris-teams/iris/internal/base/problem"
)

// MaxBytes bounds what the script may print, which is held in memory.
const MaxBytes = 32 << 20

const maxFiles = 50_000

//go:embed diff.sh
var script string

// Query says which changes to read.
type Query struct {
	Since string // a revision; "" is HEAD
	Stat  bool   // leave out the patch
}

// Diff is what has changed in a folder.
type Diff struct {
	Base  string // the id of the commit, or of the empty tree if there is none yet
	Files []File // in the order of the patch
	Patch []byte
}

// File is one that has changed. Its paths start from the top of the repository.
type File struct {
	Path    string `json:"path"`
	From    string `json:"from,omitempty"` // the earlier path of a renamed file
	Added   int    `json:"added"`          // lines
	Removed int    `json:"removed"`
	Binary  bool   `json:"binary,omitempty"`
}

// Script returns the script for a query.
func (q Query) Script() (string, error) {
	if len(q.Since) > 256 || strings.HasPrefix(q.Since, "-") || strings.ContainsFunc(q.Since, unicode.IsControl) {
		return "", problem.New(problem.Invalid, "%.80q is not a revision", q.Since).WithHint("name a commit, such as main or HEAD~3")
	}
	flags := "'--patch --binary'"
	if q.Stat {
		flags = ""
	}
	return "since='" + strings.ReplaceAll(q.Since, "'", `'\''`) + "' patch=" + flags + "\n" + script, nil
}

// Parse reads the output of a script that succeeded in a team's folder.
func (q Query) Parse(team string, output []byte) (*Diff, error) {
	first, rest, _ := bytes.Cut(output, []byte("\n"))
	switch string(first) {
	case "iris-no-git":
		return nil, problem.New(problem.Conflict, "there is no git on the host of %s", team).WithHint("install git there")
	case "iris-no-repository":
		return nil, problem.New(problem.Conflict, "the folder of %s is not in a git repository", team).WithHint(`run "git init" there to track its changes`)
	case "iris-no-revision":
		return nil, problem.New(problem.NotFound, "the repository of %s has no commit %.80q", team, q.Since).WithHint("name a commit, such as main or HEAD~3")
	}
	garbled := problem.New(problem.Failed, "the host of %s did not answer as git does", team)
	base, ok := strings.CutPrefix(string(first), "iris-diff ")
	if !ok || len(base) < 40 || len(base) > 64 || strings.Trim(base, "0123456789abcdef") != "" {
		return nil, garbled
	}
	// Each field ends with a NUL, and one more comes before the patch.
	field := func() string {
		var text []byte
		text, rest, _ = bytes.Cut(rest, []byte{0})
		return string(text)
	}
	d := &Diff{Base: base, Files: []File{}}
	for record := field(); record != ""; record = field() {
		f, ok := parseCounts(record)
		if !ok {
			return nil, garbled
		}
		if f.Path == "" {
			f.From = field()
			f.Path = field()
		}
		if d.Files = append(d.Files, f); len(d.Files) > maxFiles {
			return nil, problem.New(problem.TooLarge, "more than %d files have changed in %s", maxFiles, team).WithHint("have its .gitignore leave out what is built or installed")
		}
	}
	d.Patch = rest
	return d, nil
}

// parseCounts reads "ADDED\tREMOVED\tPATH". A binary file has "-" for both counts.
func parseCounts(record string) (f File, ok bool) {
	parts := strings.SplitN(record, "\t", 3)
	if len(parts) < 3 {
		return f, false
	}
	if parts[0] == "-" {
		return File{Path: parts[2], Binary: true}, true
	}
	added, badAdded := strconv.ParseUint(parts[0], 10, 31)
	removed, badRemoved := strconv.ParseUint(parts[1], 10, 31)
	return File{Path: parts[2], Added: int(added), Removed: int(removed)}, badAdded == nil && badRemoved == nil
}
