package checkout

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// entry is a file or a submodule as a commit has it.
type entry struct{ mode, id, path string }

func (e entry) isSubmodule() bool { return e.mode == "160000" }

// entriesOf returns what some commits add or change. They are given one a line.
func (r *Repo) entriesOf(commits string) (entries []entry, err error) {
	out, err := r.feed(commits, "diff-tree", "--stdin", "-r", "-z", "-m", "--root", "--no-commit-id", "--no-renames", "--diff-filter=d", "--ignore-submodules=none")
	for pair := range slices.Chunk(records(out), 2) {
		if fields := strings.Fields(pair[0]); len(pair) == 2 && len(fields) == 5 {
			entries = append(entries, entry{mode: fields[1], id: fields[3], path: pair[1]})
		}
	}
	return entries, err
}

// leftOutOfCommits names what the commits that a host lacks refer to, and that it can't get from a remote either.
func (r *Repo) leftOutOfCommits(tip string, hostHas []string) ([]string, error) {
	commits, err := r.feed(tip+"\n"+lines("^", hostHas), "rev-list", "--stdin", "--not", "--remotes")
	if err != nil || commits == "" {
		return nil, err
	}
	entries, err := r.entriesOf(commits + "\n")
	if err != nil {
		return nil, err
	}
	var names, paths []string
	for _, e := range entries {
		if !e.isSubmodule() {
			paths = append(paths, e.path)
		} else if r.onlyHere(e) {
			names = append(names, "work in the submodule "+safe(e.path))
		}
	}
	slices.Sort(paths)
	filters, err := r.feed(strings.Join(slices.Compact(paths), "\x00"), "check-attr", "--stdin", "-z", "filter")
	if err != nil {
		return nil, err
	}
	for answer := range slices.Chunk(strings.Split(filters, "\x00"), 3) {
		if len(answer) == 3 && answer[2] == "lfs" {
			names = append(names, "the Git LFS content of "+safe(answer[0]))
		}
	}
	return firstFew(names), nil
}

// onlyHere reports whether a submodule's commit is in its checkout, and on none of its remotes.
func (r *Repo) onlyHere(submodule entry) bool {
	inner := *r
	inner.dir = filepath.Join(r.dir, submodule.path)
	if _, err := os.Stat(filepath.Join(inner.dir, ".git")); err != nil {
		return false
	}
	unpushed, _ := inner.offline().git("rev-list", "--max-count=1", submodule.id, "--not", "--remotes", "--") // it need not have that commit
	return unpushed != ""
}

// leftOutOfCheckout adds what is in the checkout, and in no commit of it.
func (r *Repo) leftOutOfCheckout(work string, hostHas, nested []string) ([]string, error) {
	names, err := r.leftOutOfCommits(work, hostHas)
	if err != nil {
		return nil, err
	}
	var uncommitted []string
	for _, path := range nested {
		uncommitted = append(uncommitted, "the nested repository "+safe(path))
	}
	hidden, err := r.hiddenWork()
	if err != nil {
		return nil, err
	}
	for _, path := range hidden {
		uncommitted = append(uncommitted, "changes to "+safe(path)+", which is marked assume-unchanged or skip-worktree")
	}
	status, err := r.git("status", "--porcelain=v2", "-z", "--no-renames", "--untracked-files=normal", "--ignore-submodules=none")
	if err != nil {
		return nil, err
	}
	for _, record := range records(status) {
		// The third field of a submodule is S, and then a letter or a dot for a new commit, for changes and for untracked files.
		if fields := strings.SplitN(record, " ", 9); len(fields) == 9 && fields[0] == "1" && fields[2][0] == 'S' && fields[2][2:] != ".." {
			uncommitted = append(uncommitted, "work in the submodule "+safe(fields[8]))
		}
	}
	for _, name := range firstFew(uncommitted) {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names, nil
}

func firstFew(names []string) []string {
	slices.Sort(names)
	names = slices.Compact(names)
	if len(names) <= maxShown {
		return names
	}
	return append(names[:maxShown], fmt.Sprintf("%d more", len(names)-maxShown))
}
