package changes

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
)

const maxPathsLeftOut = 200 // for one reason

// LeftOut names what a patch does not hold, for one reason.
type LeftOut struct {
	Reason string   `json:"reason"` // a word
	Why    string   `json:"why"`    // the same for a person
	Paths  []string `json:"paths"`  // from the top of the repository; "." is the whole folder
	More   int      `json:"more,omitempty"`
}

// reason is a word with which survey.sh notes a file.
type reason struct {
	word string
	why  string
	// always is set if it is worth saying even of a file that the patch has, or that an
	// earlier reason has named.
	always bool
}

// reasons are in order of precedence. BASE stands for the base's id.
var reasons = []reason{
	{word: "ignored", why: "the repository ignores the team's folder, so git does not see new files there", always: true},
	{word: "outside", why: "changed outside the team's folder"},
	{word: "submodule", why: "a submodule with work of its own, or one that can't be read", always: true},
	{word: "nested", why: "another repository, whose files git does not look at"},
	{word: "filtered", why: "changed, but stored through a filter such as Git LFS or git-crypt"},
	{word: "unchecked", why: `touched, and only its filter can tell whether it has changed; "git status" there settles that`},
	{word: "unreadable", why: "can't be read by the team's account"},
	{word: "missing", why: `changed, but this partial clone lacks a version of it; "git diff --stat BASE" there fetches that`},
	{word: "hidden", why: "edited, but marked assume-unchanged or skip-worktree", always: true},
	{word: "conflict", why: "the two sides of a conflict that is not resolved", always: true},
	{word: "staged", why: "has a staged change, but the file itself is as in the base"},
	{word: "listed", why: `listed by "git status", but git finds no difference from the base, as when only line endings have changed`},
}

// notes has the paths for each word.
type notes map[string][]string

// cutNotes reads lines of "WORD PATH", up to an empty one.
func cutNotes(output []byte) (n notes, rest []byte, ok bool) {
	n = notes{}
	for {
		line, after, whole := bytes.Cut(output, []byte("\n"))
		if !whole || len(line) == 0 {
			return n, after, whole
		}
		word, path, _ := strings.Cut(string(line), " ")
		if path == "" || !slices.ContainsFunc(reasons, func(r reason) bool { return r.word == word }) {
			return nil, nil, false
		}
		n[word] = append(n[word], unquote(path))
		output = after
	}
}

// unquote undoes git's quoting of a name that has a quote, a backslash or a control character.
func unquote(name string) string {
	if path, err := strconv.Unquote(name); err == nil && name[0] == '"' {
		return path
	}
	return name
}

// leftOut returns the noted files that the diff does not account for.
func (n notes) leftOut(d *Diff) (list []LeftOut) {
	named := map[string]bool{}
	for _, f := range d.Files {
		named[f.Path] = true
		named[f.From] = true
	}
	for _, r := range reasons {
		paths := slices.Compact(slices.Sorted(slices.Values(n[r.word])))
		paths = slices.DeleteFunc(paths, func(path string) bool { return named[path] && !r.always })
		if len(paths) == 0 {
			continue
		}
		for _, path := range paths {
			named[path] = true
		}
		shown := min(len(paths), maxPathsLeftOut)
		list = append(list, LeftOut{Reason: r.word, Why: strings.ReplaceAll(r.why, "BASE", d.Base[:12]), Paths: paths[:shown], More: len(paths) - shown})
	}
	return list
}
