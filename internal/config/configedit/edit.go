// Package configedit makes iris's own changes to the config file: teams, their
// rules, upstreams, and whole texts from an editor.
//
// Every edit takes a lock that all iris processes of the home share, reads the
// file, and replaces it in one step. It keeps the file's comments, layout, encoding
// and ${VAR} references, and writes nothing unless the result loads. Having the
// daemon reload the file is left to the caller.
package configedit

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/config/document"
	"github.com/iris-teams/iris/pkg/keystore"
)

const editLockWait = 10 * time.Second

// SetEntry adds or replaces an entry of a top-level section such as "upstreams".
// The value is written by its yaml tags, and its strings as they are: a "${X}"
// in one is a reference, which keeps a secret out of the file.
func SetEntry(path, home, section, name string, value any) error {
	return edit(path, home, func(root *document.Node) (*document.Node, error) {
		return root.With(config.Encode(value), section, name), nil
	})
}

// RemoveEntry removes an entry of a top-level section, or returns a NotFound error.
func RemoveEntry(path, home, section, name string) error {
	return edit(path, home, func(root *document.Node) (*document.Node, error) {
		if root.Get(section, name) == nil {
			return nil, problem.New(problem.NotFound, "there is no %q in %s", name, section).WithHint("look for its name in %s", path)
		}
		return root.With(nil, section, name), nil
	})
}

// edit makes the file say what change returns. Only the result has to be valid,
// so an edit can remove what is broken.
func edit(path, home string, change func(root *document.Node) (*document.Node, error)) error {
	return updateFile(path, home, func(data []byte) ([]byte, error) {
		doc, err := document.Parse(data, path)
		if err != nil {
			return nil, err
		}
		encode := doc.Encode
		if doc.Text == "" && strings.EqualFold(filepath.Ext(path), ".json") {
			if doc, err = document.Parse([]byte("{}\n"), path); err != nil {
				return nil, err
			}
		}
		want, err := change(doc.Root)
		if err != nil {
			return nil, err
		}
		if document.Equal(doc.Root, want) {
			return data, nil
		}
		doc, f := doc.Rewrite(want)
		if f != nil {
			return nil, f.In(path)
		}
		changed := encode(doc.Text)
		_, err = config.Parse(changed, path, home)
		if m := config.FirstMistake(err); m != nil {
			// If the file is valid now, the mistake is on a line that will never be written.
			if _, already := config.Parse(data, path, home); already == nil {
				return nil, problem.New(problem.Invalid, "the config is unchanged: %s", m.Cause).WithHint("%s", m.Hint)
			}
		}
		return changed, err
	})
}

// updateFile passes the file's content through change, while no other iris
// process of this home does the same.
func updateFile(path, home string, change func(data []byte) ([]byte, error)) error {
	cannot := func(err error) error {
		return problem.Private(problem.Internal, "cannot change the config: %w", err).
			WithHint("check that %s and its folder are writable and that the disk has room", path)
	}
	if err := os.MkdirAll(home, 0o700); err != nil {
		return cannot(err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), editLockWait)
	defer cancel()
	lock := flock.New(filepath.Join(home, ".config.lock"))
	if _, err := lock.TryLockContext(ctx, 5*time.Millisecond); err != nil {
		return cannot(err)
	}
	defer func() { _ = lock.Unlock() }()

	before, err := document.ReadFile(path)
	if err != nil {
		return err
	}
	after, err := change(before)
	if err != nil || slices.Equal(before, after) {
		return err
	}
	if err := document.WriteFile(path, after); err != nil {
		return cannot(err)
	}
	return nil
}

// Read returns the file's bytes for Replace, or none if there is no file. It
// returns a file with mistakes too.
func Read(path string) ([]byte, error) { return document.ReadFile(path) }

// Replace writes after as the file, provided that the file still holds before.
// The caller has checked that after loads.
func Replace(path, home string, before, after []byte) error {
	return updateFile(path, home, func(data []byte) ([]byte, error) {
		if !bytes.Equal(data, before) {
			return nil, problem.New(problem.Conflict, "the config has changed since it was opened")
		}
		return after, nil
	})
}

// SetKeystore sets settings.keystore.
func SetKeystore(path, home string, backend keystore.Backend) error {
	return edit(path, home, func(root *document.Node) (*document.Node, error) {
		return root.With(document.Text(string(backend)), "settings", "keystore"), nil
	})
}
