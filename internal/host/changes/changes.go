// Package changes reads a team's or a job's work with git, on the team's host.
//
// Script makes the POSIX script that runs in the team's folder, and Parse reads
// what it printed. The host is not trusted, so neither is any of that.
package changes

import (
	"bytes"
	"cmp"
	"embed"
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"github.com/iris-teams/iris/internal/base/problem"
)

// MaxBytes bounds what the script may print, which is held in memory.
const MaxBytes = 32 << 20

const maxFiles = 50_000

//go:embed *.sh
var shellFiles embed.FS

// shellOrder ends with the file that calls the others' functions.
var shellOrder = []string{"lists.sh", "base.sh", "scratch.sh", "filtered.sh", "survey.sh", "diff.sh"}

// Query says which changes to read.
type Query struct {
	Since string // a revision, whose merge base with HEAD is the base; "" is Start, or else HEAD
	Stat  bool   // leave out the patch
	// Start is the commit that a job started from, and Checkout the top of its team's checkout.
	Start    string
	Checkout string
}

// Diff is what has changed in a folder.
type Diff struct {
	Base    string // the id of the commit, or of the empty tree if there is none yet
	Files   []File // in the order of the patch
	Patch   []byte
	LeftOut []LeftOut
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
	flags := "--patch --binary"
	if q.Stat {
		flags = ""
	}
	var text strings.Builder
	fmt.Fprintf(&text, "since=%s start=%s checkout=%s patch=%s\n", quote(q.Since), quote(q.Start), quote(q.Checkout), quote(flags))
	for _, name := range shellOrder {
		content, _ := shellFiles.ReadFile(name) // it is embedded
		text.Write(content)
	}
	return text.String(), nil
}

// quote is script.Quote. Clients import this package for its types, and may not import that one.
func quote(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }

// refusal returns the error that a script's first line stands for, or nil.
func (q Query) refusal(team, line string) error {
	switch line {
	case "iris-no-git":
		return problem.New(problem.Conflict, "there is no git on the host of %s", team).WithHint("install git there")
	case "iris-no-repository":
		return problem.New(problem.Conflict, "the folder of %s is not in a git repository", team).WithHint(`run "git init" there to track its changes`)
	case "iris-no-revision":
		return problem.New(problem.NotFound, "the repository of %s has no commit %.80q", team, q.Since).WithHint("name a commit, such as main or HEAD~3")
	case "iris-no-start":
		return problem.New(problem.Conflict, "the repository of %s no longer has the commit that it started from", team).
			WithHint(`name another: "iris team diff %s --since main"`, team)
	case "iris-shallow":
		return problem.New(problem.Conflict, "the repository of %s is a shallow clone, which does not reach back to where HEAD and %.80q parted", team, q.Since).
			WithHint(`run "git fetch --unshallow" there`)
	case "iris-unrelated":
		return problem.New(problem.Conflict, "the HEAD of %s shares no history with %.80q", team, q.Since).WithHint("name a commit that does, such as HEAD~3")
	case "iris-incomplete":
		return problem.New(problem.Conflict, "the repository of %s lacks the files of the commit to compare with, as a partial clone may", team).
			WithHint(`iris fetches nothing; have git do so, by running "git diff --stat %s..." there`, cmp.Or(q.Since, q.Start))
	}
	return nil
}

// Parse reads the output of a script that succeeded in a team's folder.
func (q Query) Parse(team string, output []byte) (*Diff, error) {
	first, rest, _ := bytes.Cut(output, []byte("\n"))
	if err := q.refusal(team, string(first)); err != nil {
		return nil, err
	}
	garbled := problem.New(problem.Failed, "the host of %s did not answer as git does", team)
	base, ok := strings.CutPrefix(string(first), "iris-diff ")
	if !ok || len(base) < 40 || len(base) > 64 || strings.Trim(base, "0123456789abcdef") != "" {
		return nil, garbled
	}
	noted, rest, ok := cutNotes(rest)
	if !ok {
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
	d.LeftOut = noted.leftOut(d)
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
