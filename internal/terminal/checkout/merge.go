package checkout

import (
	"maps"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"
)

// ownChanges is what is not committed in the checkout.
type ownChanges struct {
	paths  map[string]bool // of files, and of untracked folders
	staged bool
}

func (r *Repo) uncommitted() ownChanges {
	own := ownChanges{paths: map[string]bool{}}
	status, _ := r.git("status", "--porcelain", "-z", "--no-renames", "--untracked-files=normal", "--ignore-submodules=all") // it is only for advice
	for _, record := range records(status) {
		if len(record) > 3 {
			own.paths[strings.TrimSuffix(record[3:], "/")] = true
			own.staged = own.staged || record[0] != ' ' && record[0] != '?'
		}
	}
	return own
}

// merge is what merging a commit into HEAD brings.
type merge struct {
	head  string // "" before the first commit
	base  string // where the two parted, or ""
	files []File // that the commit has changed since
}

func (r *Repo) mergeOf(head, commit string) merge {
	m := merge{head: head}
	if head != "" {
		m.base = r.glimpse("merge-base", head, commit)
	}
	m.files = r.changes(m.base, commit)
	return m
}

// adviseMerge finds the commands that merge what was pulled, and warns of what they would overwrite.
func (r *Repo) adviseMerge(p *Pulled, h *host, all merge, own ownChanges, outdated []string) {
	if r.commitOf("MERGE_HEAD") != "" {
		p.Notes = append(p.Notes, "finish or abort the merge that is under way here, and pull again to see how to merge this")
		return
	}
	for _, name := range r.ignoredInTheWay(all) {
		p.Notes = append(p.Notes, "warning: a merge would replace your ignored "+name+" without asking, so move that away first")
	}
	git := "git merge "
	if h.Pointers {
		git = "git -c lfs.skipDownloadErrors=true merge "
		p.Notes = append(p.Notes, `the merge leaves those Git LFS files as pointers; for their content, have "git lfs push" run there, and run "git lfs pull" here`)
	}
	if len(outdated) > 0 {
		git = strings.Replace(git, "merge ", "revert --no-edit ", 1) + strings.Join(outdated, " ") + " && " + git
		p.Notes = append(p.Notes, "you have merged uncommitted work that the job has changed since; a plain merge would keep what it discarded, so revert that first")
	}
	present := sync.OnceValues(func() (work, error) { return r.commitWork(all.head) })
	// git refuses a merge that touches uncommitted changes, even when those went out with --from
	// and have only come back. The command then stashes them, which keeps a copy of all, and merges,
	// and makes again those since the commit that is known to be part of what came.
	command := func(target string, m merge, came string) string {
		if !own.block(m) && (len(outdated) == 0 || len(own.paths) == 0) {
			return git + target
		}
		p.Stashes = true
		return "git stash -u && " + git + target + r.redo(came, present)
	}
	if h.Unfinished == "" {
		came := all.head
		if h.FromChanges != "" && len(own.paths) > 0 && r.commitOf(h.FromChanges+"^") == all.head {
			came = h.FromChanges
		}
		p.Merge = command(p.Branch, all, came)
	} else {
		p.Notes = append(p.Notes, "have it finish that "+h.Unfinished+", and pull again before you merge")
	}
	// In a rebase or a bisect, HEAD is not the job's last commit.
	if p.Uncommitted != "" && all.base != h.Head && h.Unfinished != "rebase" && h.Unfinished != "bisect" {
		var committed merge
		if len(own.paths) > 0 {
			committed = r.mergeOf(all.head, h.Head)
		}
		p.MergeCommitted = command(h.Head[:shortID], committed, all.head)
	}
}

// ignoredInTheWay returns the checkout's ignored files and folders that stand where a merge adds a file.
func (r *Repo) ignoredInTheWay(m merge) []string {
	var there strings.Builder
	for _, f := range m.files {
		for name := f.Path; f.Status == "A" && filepath.IsLocal(name) && name != "."; name = path.Dir(name) {
			if info, err := os.Lstat(filepath.Join(r.dir, name)); err == nil && (name == f.Path || !info.IsDir()) {
				there.WriteString("./" + name + "\x00") // which keeps it from being taken for a pattern
			}
		}
	}
	if there.Len() == 0 {
		return nil
	}
	found, _ := r.feed(there.String(), "check-ignore", "-z", "--stdin") // it fails if there is none
	var names []string
	for _, name := range records(found) {
		names = append(names, safe(strings.TrimPrefix(name, "./")))
	}
	return firstFew(names)
}

// shortID is how many digits of an id a person is given to type.
const shortID = 12

// redo returns the end of a command, which makes the changes from a commit to the present work.
// Unlike "git stash pop", it does not fail at a new file that is already there.
func (r *Repo) redo(since string, present func() (work, error)) string {
	const fallback = " && git stash apply"
	now, err := present()
	if err != nil {
		return fallback
	} else if now.commit == since {
		return ""
	}
	changes, err := r.markedCommit(since, now.tree, true)
	if err != nil {
		return fallback
	}
	return " && git cherry-pick -n " + changes[:shortID]
}

// block reports whether git would refuse a merge because of these changes.
func (own ownChanges) block(m merge) bool {
	if m.base == "" || len(own.paths) == 0 {
		return false
	}
	if own.staged && m.base != m.head {
		return true
	}
	withFolders := maps.Clone(own.paths)
	for name := range own.paths {
		for ; name != "."; name = path.Dir(name) {
			withFolders[name] = true
		}
	}
	for _, f := range m.files {
		name := f.Path
		if withFolders[name] {
			return true
		}
		for i, c := range name {
			if c == '/' && own.paths[name[:i]] {
				return true
			}
		}
	}
	return false
}
