package checkout

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// work is a checkout's uncommitted and untracked work.
type work struct {
	commit    string // on top of HEAD, or HEAD if there is none
	tree      string
	untracked int      // how many files
	nested    []string // the repositories in it, which it leaves out
}

// commitWork is work_commit of internal/host/script/sh/work.sh, for a desktop that may have no
// shell. It takes each submodule at the commit that is checked out.
func (r *Repo) commitWork(head string) (w work, err error) {
	staging, index, remove, err := r.scratchIndex()
	if err != nil {
		return w, err
	}
	defer remove()
	if err := r.copyIndex(index); err != nil {
		return w, err
	}
	untracked, err := staging.git("ls-files", "--others", "--exclude-standard", "-z")
	if err != nil {
		return w, err
	}
	var files strings.Builder
	for _, path := range records(untracked) {
		if folder, isRepository := strings.CutSuffix(path, "/"); isRepository {
			w.nested = append(w.nested, folder)
		} else {
			files.WriteString(path + "\x00")
			w.untracked++
		}
	}
	// Without --sparse, git passes over files outside a sparse checkout's cone. A git that lacks the flag does not.
	if !staging.succeeds("add", "--update", "--sparse") {
		if _, err := staging.git("add", "--update"); err != nil {
			return w, err
		}
	}
	if _, err := staging.feed(files.String(), "update-index", "--add", "--remove", "--replace", "-z", "--stdin"); err != nil {
		return w, err
	}
	if w.tree, err = staging.git("write-tree", "--missing-ok"); err != nil {
		return w, err
	}
	w.commit = head
	if committed, err := r.git("rev-parse", head+"^{tree}"); err != nil || committed == w.tree {
		return w, err
	}
	w.commit, err = r.markedCommit(head, w.tree, true)
	return w, err
}

// scratchIndex returns the same repository with an empty index of its own, at that path. Its
// commands fail when a clean filter does. Unless a filter is "required", git would go on with
// the content as it is, which may be a secret in the clear.
func (r *Repo) scratchIndex() (staging *Repo, index string, remove func(), err error) {
	scratch, err := os.MkdirTemp("", "iris")
	if err != nil {
		return nil, "", nil, err
	}
	index = filepath.Join(scratch, "index")
	staging = r.with("GIT_INDEX_FILE=" + index)
	found, _ := r.git("config", "-z", "--get-regexp", `^filter\.[^=]*\.(clean|process)$`) // it fails if there is none
	commands := map[string]string{}
	for _, record := range records(found) {
		key, command, _ := strings.Cut(record, "\n")
		commands[key] = command // the last one holds
	}
	for key, command := range commands {
		if command != "" {
			staging = staging.setting(key[:strings.LastIndex(key, ".")] + ".required=true")
		}
	}
	return staging, index, func() { _ = os.RemoveAll(scratch) }, nil
}

// hiddenWork is hidden_work of the same script: the edited files that git was told not to look at.
func (r *Repo) hiddenWork() ([]string, error) {
	listed, err := r.git("ls-files", "-v", "--stage", "-z")
	if err != nil {
		return nil, err
	}
	var marked strings.Builder
	for _, record := range records(listed) {
		if tag, entry, _ := strings.Cut(record, " "); tag == "S" || tag == strings.ToLower(tag) {
			marked.WriteString(entry + "\x00")
		}
	}
	if marked.Len() == 0 {
		return nil, nil
	}
	unmarked, _, remove, err := r.setting("core.ignoreStat=false", "core.sparseCheckout=false").scratchIndex()
	if err != nil {
		return nil, err
	}
	defer remove()
	if _, err := unmarked.feed(marked.String(), "update-index", "-z", "--index-info"); err != nil {
		return nil, err
	}
	if _, err := unmarked.git("update-index", "-q", "--refresh"); err != nil {
		return nil, err
	}
	edited, err := unmarked.git("diff-files", "--name-only", "--diff-filter=d", "-z")
	return records(edited), err
}

// copyIndex keeps the index's time, by which git knows which entries to distrust.
func (r *Repo) copyIndex(to string) error {
	path, err := r.path("--git-path", "index")
	if err != nil {
		return err
	}
	index, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer func() { _ = index.Close() }()
	info, err := index.Stat()
	if err != nil {
		return err
	}
	content, err := io.ReadAll(index)
	if err != nil {
		return err
	}
	return errors.Join(os.WriteFile(to, content, 0o600), os.Chtimes(to, info.ModTime(), info.ModTime()))
}

// markedCommit returns the id of the commit that holds a tree as uncommitted work. It
// depends on no clock, identity or setting.
func (r *Repo) markedCommit(parent, tree string, store bool) (string, error) {
	out, err := r.git("rev-list", "--no-walk", "--timestamp", parent, "--")
	if err != nil {
		return "", err
	}
	stamp, _, _ := strings.Cut(out, " ")
	who := "iris <iris@localhost> " + stamp + " +0000"
	args := []string{"hash-object", "-t", "commit", "--stdin"}
	if store {
		args = append(args, "-w")
	}
	return r.feed(fmt.Sprintf("tree %s\nparent %s\nauthor %s\ncommitter %s\n\n%s\n", tree, parent, who, who, markedSubject), args...)
}

const markedSubject = "iris: uncommitted work"
