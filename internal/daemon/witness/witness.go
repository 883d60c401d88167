// Package witness remembers, outside a database, how many commits it has had. A database
// that later has fewer has gone back in time.
//
// The count is the name of an empty file. So it can be raised on a full disk, is never
// half written, and outlasts an older copy of its folder being copied over it. It is not
// synced: a count that is too low after a power cut accuses nobody.
package witness

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
)

const busySuffix = ".busy"

// Mark is how far a database had come.
type Mark struct {
	Count int64
	Busy  bool // it had processes on record
}

func (m Mark) name() string {
	name := strconv.FormatInt(m.Count, 10)
	if m.Busy {
		name += busySuffix
	}
	return name
}

// marksIn returns the marks in a folder. One that can't be read has none.
func marksIn(folder string) (marks []Mark) {
	files, _ := os.ReadDir(folder)
	for _, f := range files {
		digits, busy := strings.CutSuffix(f.Name(), busySuffix)
		if count, err := strconv.ParseUint(digits, 10, 53); err == nil { // far below where counting on would overflow
			marks = append(marks, Mark{int64(count), busy})
		}
	}
	return marks
}

// Latest returns the highest mark in the folders, or the zero Mark.
func Latest(folders ...string) (latest Mark) {
	for _, folder := range folders {
		for _, m := range marksIn(folder) {
			if m.Count > latest.Count {
				latest = m
			}
		}
	}
	return latest
}

// Witness keeps one mark in each of its folders, which it makes as needed. It does not
// make their parents, which may have been moved away to make room for a backup.
type Witness struct {
	Folders []string

	mu   sync.Mutex
	last Mark
}

// Note raises the mark in every folder that can be written. The commit must be on disk.
func (w *Witness) Note(m Mark) (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if m.Count <= w.last.Count {
		return nil
	}
	for _, folder := range w.Folders {
		if os.Rename(filepath.Join(folder, w.last.name()), filepath.Join(folder, m.name())) != nil {
			err = errors.Join(err, replaceMarks(folder, m))
		}
	}
	w.last = m
	return err
}

// replaceMarks makes m the only mark in a folder.
func replaceMarks(folder string, m Mark) error {
	if err := os.Mkdir(folder, 0o700); err != nil && !errors.Is(err, os.ErrExist) {
		return err
	}
	older := marksIn(folder)
	if err := os.WriteFile(filepath.Join(folder, m.name()), nil, 0o600); err != nil {
		return err
	}
	for _, old := range older {
		if old != m {
			_ = os.Remove(filepath.Join(folder, old.name())) // if it stays, the higher one counts
		}
	}
	return nil
}
