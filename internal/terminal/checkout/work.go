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

// commitWork returns the commit of the uncommitted and untracked work on top of head, or
// head if there is none. It also returns the nested repositories, which that leaves out.
// It is work_commit of internal/host/script/sh/work.sh, for a desktop that may have no shell.
func (r *Repo) commitWork(head string) (commit string, nested []string, err error) {
	scratch, err := os.MkdirTemp("", "iris")
	if err != nil {
		return "", nil, err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	index := filepath.Join(scratch, "index")
	if err := r.copyIndex(index); err != nil {
		return "", nil, err
	}
	staging := r.with("GIT_INDEX_FILE=" + index)
	untracked, err := staging.git("ls-files", "--others", "--exclude-standard", "-z")
	if err != nil {
		return "", nil, err
	}
	var files strings.Builder
	for _, path := range records(untracked) {
		if folder, isRepository := strings.CutSuffix(path, "/"); isRepository {
			nested = append(nested, folder)
		} else {
			files.WriteString(path + "\x00")
		}
	}
	// Without --sparse, git passes over files outside a sparse checkout's cone. A git that lacks the flag does not.
	if !staging.succeeds("add", "--update", "--sparse") {
		if _, err := staging.git("add", "--update"); err != nil {
			return "", nil, err
		}
	}
	if _, err := staging.feed(files.String(), "update-index", "--add", "--remove", "--replace", "-z", "--stdin"); err != nil {
		return "", nil, err
	}
	tree, err := staging.git("write-tree", "--missing-ok")
	if err != nil {
		return "", nil, err
	}
	if committed, err := r.git("rev-parse", head+"^{tree}"); err != nil || committed == tree {
		return head, nested, err
	}
	commit, err = r.markedCommit(head, tree, true)
	return commit, nested, err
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
	return r.feed(fmt.Sprintf("tree %s\nparent %s\nauthor %s\ncommitter %s\n\niris: uncommitted work\n", tree, parent, who, who), args...)
}
