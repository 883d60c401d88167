// Package marks records what has been withdrawn, as empty files in one folder.
//
// An empty file fits on a full disk, and outlives a database that is locked,
// moved aside or put back from a backup. Copying a backup over the folder can
// only add marks, and a mark only ever takes access away.
package marks

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
)

// Set is the folder's marks. It answers from memory.
type Set struct {
	dir       string
	unwritten chan struct{}

	mu    sync.Mutex
	names map[string]bool
	whole fs.FileInfo // the folder's state when it last held every mark, or nil
}

// Open reads the marks in dir, which it makes if need be.
func Open(dir string) (*Set, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	files, err := os.ReadDir(dir)
	s := &Set{dir: dir, unwritten: make(chan struct{}, 1), names: map[string]bool{}}
	for _, f := range files {
		s.names[f.Name()] = true
	}
	return s, err
}

// Has reports whether a mark is set.
func (s *Set) Has(name string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.names[name]
}

// Names lists the marks in order.
func (s *Set) Names() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(maps.Keys(s.names))
}

// Add sets a mark. If it returns an error the mark is set in memory only, until
// a Repair succeeds.
func (s *Set) Add(name string) error {
	if !filepath.IsLocal(name) || filepath.Base(name) != name {
		return errors.New("a mark's name cannot be a path")
	}
	s.mu.Lock()
	s.names[name], s.whole = true, nil
	created, err := s.create(name)
	s.mu.Unlock()
	if created {
		s.sync()
	}
	if err != nil {
		select {
		case s.unwritten <- struct{}{}:
		default:
		}
	}
	return err
}

// Unwritten is signalled when Add could not write a mark, which Repair should then do.
func (s *Set) Unwritten() <-chan struct{} { return s.unwritten }

// Dir returns the folder.
func (s *Set) Dir() string { return s.dir }

// Remove clears a mark. If the file cannot be deleted, the mark comes back at the
// next start, which errs on the safe side.
func (s *Set) Remove(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.names[name] {
		delete(s.names, name)
		_ = os.Remove(filepath.Join(s.dir, name))
	}
}

// Repair writes the marks that the folder has lost. It costs one stat if the
// folder has not changed.
func (s *Set) Repair() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, _ := os.Stat(s.dir)
	if now != nil && s.whole != nil && os.SameFile(now, s.whole) && now.ModTime().Equal(s.whole.ModTime()) {
		return nil
	}
	repaired := false
	for name := range s.names {
		created, err := s.create(name)
		if err != nil {
			return err
		}
		repaired = repaired || created
	}
	if s.whole = now; repaired {
		s.whole = nil
		s.sync()
	}
	return nil
}

// create writes a mark's file, and makes the folder again if it has gone. It never
// makes the folders above that, since a backup may be about to be restored there.
func (s *Set) create(name string) (created bool, err error) {
	_ = os.Mkdir(s.dir, 0o700)
	f, err := os.OpenFile(filepath.Join(s.dir, name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return true, f.Close()
}

// sync makes new names outlast a power cut, on the systems that can sync a folder.
func (s *Set) sync() {
	if d, err := os.Open(s.dir); err == nil {
		_ = d.Sync()
		_ = d.Close()
	}
}
