package checkout

import (
	"bufio"
	"errors"
	"io"
	"os"
	"path/filepath"
)

// emptyPack is the most bytes that a pack with no object has.
const emptyPack = 44

// quarantine holds a host's pack apart from the repository's objects until it has passed every check.
type quarantine struct {
	*Repo           // with those objects too
	folder string   // if iris is killed, git's own pruning knows it by its name
	size   int64    // of the pack as it came
	moved  []string // the files that admit has added to the repository
}

func (r *Repo) newQuarantine() (*quarantine, error) {
	folder, err := os.MkdirTemp(r.objects, "tmp_objdir-iris-")
	if err != nil {
		return nil, err
	}
	q := &quarantine{Repo: r.with("GIT_OBJECT_DIRECTORY=" + folder), folder: folder}
	err = errors.Join(
		os.Mkdir(filepath.Join(folder, "pack"), 0o700),
		os.Mkdir(filepath.Join(folder, "info"), 0o700),
		os.WriteFile(filepath.Join(folder, "info", "alternates"), []byte("..\n"), 0o600),
	)
	if err != nil {
		q.remove()
	}
	return q, err
}

func (q *quarantine) remove() { _ = os.RemoveAll(q.folder) }

// receive reads a pack to the end of the stream, and checks each object as "git fsck --strict"
// does. No setting of the user's loosens that. broke is the stream's own failure.
func (q *quarantine) receive(from *bufio.Reader) (broke, refused error) {
	check := "--strict"
	if q.partial {
		check = "--fsck-objects" // the same, but an object may refer to one that is not here
	}
	pack := &packReader{from: from, memory: q.memory}
	refused = q.run(pack, nil, "index-pack", "--stdin", "--fix-thin", check)
	if refused == nil && !pack.ended {
		// The host's end tells that its git succeeded. Nothing may come before it.
		if n, _ := pack.Read(make([]byte, 1)); n > 0 {
			refused = errors.New("more data follows its pack")
		}
	}
	q.size = pack.size
	return pack.failure, refused
}

type packReader struct {
	from    io.Reader
	memory  *memoryBound
	size    int64
	ended   bool
	failure error
}

func (p *packReader) Read(b []byte) (int, error) {
	n, err := p.from.Read(b)
	p.size += int64(n)
	p.memory.left.Add(int64(n) * memoryPerByte)
	if err != nil {
		p.ended = true
	}
	if err != nil && !errors.Is(err, io.EOF) {
		p.failure = err
	}
	return n, err
}

// checkWhole checks that a commit is here with all of its history, trees and files.
func (q *quarantine) checkWhole(commit string) error {
	return q.run(nil, nil, "rev-list", "--objects", "--quiet", "--missing=allow-promisor", commit+"^{commit}", "--not", "--all", "--")
}

// admit moves the pack into the repository. git finds a pack by its index, so that goes last.
func (q *quarantine) admit() error {
	if q.size <= emptyPack {
		return nil
	}
	target := filepath.Join(q.objects, "pack")
	if err := os.MkdirAll(target, 0o777); err != nil {
		return err
	}
	files, err := os.ReadDir(filepath.Join(q.folder, "pack"))
	if err != nil {
		return err
	}
	for _, kind := range []string{".pack", ".rev", ".idx"} {
		for _, file := range files {
			to := filepath.Join(target, file.Name())
			if _, err := os.Stat(to); err == nil || filepath.Ext(to) != kind { // a name stands for its content
				continue
			}
			if err := os.Rename(filepath.Join(q.folder, "pack", file.Name()), to); err != nil {
				return err
			}
			q.moved = append(q.moved, to)
		}
	}
	return nil
}

// expel undoes admit.
func (q *quarantine) expel() {
	for _, file := range q.moved {
		_ = os.Remove(file)
	}
}
