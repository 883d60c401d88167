package files

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/filename"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/transfer"
	"github.com/iris-teams/iris/internal/config"
)

const (
	// maxStoredFiles bounds a sender's files however small they are.
	maxStoredFiles = 10_000
	// uploadLifetime is how long an upload waits for a message to name it.
	uploadLifetime = time.Hour
	chunkBytes     = 256 << 10
)

// File is a stored file.
type File struct {
	ID        string `db:"id" json:"id,omitempty"`
	Name      string `db:"name" json:"name"`
	Size      int64  `db:"size" json:"size"`
	SHA256    string `db:"sha256" json:"sha256"`
	ImageType string `db:"image_type" json:"imageType,omitempty"` // set for a raster image
}

// Store holds files on the desktop.
type Store struct {
	db     *sqlx.DB
	dir    string
	limits func() config.Limits

	// mu is held across short uses of the database, so that two files cannot both take
	// a sender's last free space.
	mu     sync.Mutex
	staged map[string]*staged // by id
}

type staged struct {
	File
	sender    string
	offeredAt time.Time // when Offer was called; zero once a message has taken it
	attached  bool      // it has a row, and is counted through that
}

// NewStore returns a Store in a folder, which it makes when it first needs to.
func NewStore(db *sqlx.DB, dir string, limits func() config.Limits) *Store {
	return &Store{db: db, dir: dir, limits: limits, staged: map[string]*staged{}}
}

func (s *Store) path(id string) string { return filepath.Join(s.dir, id) }

func storeError(err error) error {
	if e, ok := errors.AsType[*os.PathError](err); ok {
		err = e.Err
	}
	return problem.Private(problem.Unavailable, "cannot store the file on the desktop: %w", err).
		Saying("iris cannot use its file store").WithHint("check the free space in the iris home")
}

// Stage stores content, whole or not at all. size is what its sender announced,
// or -1. Unstage must follow.
func (s *Store) Stage(ctx context.Context, sender, name string, size int64, content io.Reader) (File, error) {
	f := File{ID: rand.Text(), Name: filename.Safe(name), Size: size}
	room, tooLarge, err := s.reserve(ctx, sender, f)
	if err != nil {
		return f, err
	}
	switch err = s.write(&f, io.LimitReader(content, room+1)); {
	case err != nil:
	case f.Size > room:
		err = tooLarge
	case f.Size < size:
		err = problem.New(problem.Failed, "only %d of the %d bytes of %s arrived, so none were kept", f.Size, size, f.Name)
	}
	if err != nil {
		s.Unstage(f)
		return f, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.staged[f.ID].File = f
	return f, nil
}

// reserve sets space aside for a file. It returns how many bytes the file may have,
// and the error to report if it has more.
func (s *Store) reserve(ctx context.Context, sender string, f File) (room int64, tooLarge, err error) {
	limits := s.limits()
	tooLarge = transfer.CheckSize(limits.FileBytes, f.Name, limits.FileBytes+1)
	if f.Size > limits.FileBytes {
		return 0, nil, tooLarge
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	count, bytes, err := s.usage(ctx, sender)
	if err == nil && (count >= maxStoredFiles || bytes+f.Size > limits.HeldFileBytes) {
		if err = s.sweepLocked(ctx); err == nil {
			count, bytes, err = s.usage(ctx, sender)
		}
	}
	remedy := `files go with their transcripts: run "iris team clear-transcripts NAME"`
	if s.hasUnusedUploads(sender) {
		remedy = `uploads that no message has named count for an hour, or until "iris daemon restart"; other ` + remedy
	}
	full := problem.New(problem.TooLarge, "%s does not fit: iris holds %s of files for %s, and settings.limits.heldFileBytes allows %s",
		f.Name, transfer.Size(bytes), sender, transfer.Size(limits.HeldFileBytes)).WithHint("%s, or raise the limit", remedy)
	switch free := limits.HeldFileBytes - bytes; {
	case err != nil:
		return 0, nil, storeError(err)
	case count >= maxStoredFiles:
		return 0, nil, problem.New(problem.TooLarge, "iris holds %d files for %s, which is the limit", count, sender).WithHint("%s", remedy)
	case max(f.Size, 0) > free:
		return 0, nil, full
	case f.Size >= 0:
		tooLarge = problem.New(problem.TooLarge, "%s went on beyond the %d bytes that its sender announced, so none were kept; settings.limits.fileBytes allows %s",
			f.Name, f.Size, transfer.Size(limits.FileBytes))
	case free < limits.FileBytes:
		f.Size, tooLarge = free, full
	default:
		f.Size = limits.FileBytes
	}
	s.staged[f.ID] = &staged{File: f, sender: sender}
	return f.Size, tooLarge, nil
}

// hasUnusedUploads needs s.mu.
func (s *Store) hasUnusedUploads(sender string) bool {
	for _, f := range s.staged {
		if f.sender == sender && !f.offeredAt.IsZero() {
			return true
		}
	}
	return false
}

// held totals a sender's files. It needs s.mu.
func (s *Store) usage(ctx context.Context, sender string) (count int, bytes int64, err error) {
	err = s.db.QueryRowContext(ctx, `SELECT count(*), coalesce(sum(size), 0) FROM files WHERE sender = ?`, sender).Scan(&count, &bytes)
	for _, f := range s.staged {
		if f.sender == sender && !f.attached {
			count, bytes = count+1, bytes+f.Size
		}
	}
	return count, bytes, err
}

// write syncs content to disk, and sets f's size, hash and image type.
func (s *Store) write(f *File, content io.Reader) error {
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return storeError(err)
	}
	out, err := os.OpenFile(s.path(f.ID), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return storeError(err)
	}
	defer func() { _ = out.Close() }() // Sync has reported any error
	sum, chunk := sha256.New(), make([]byte, chunkBytes)
	for f.Size = 0; err == nil; {
		var n int
		n, err = content.Read(chunk)
		if _, err := out.Write(chunk[:n]); err != nil {
			return storeError(err)
		}
		sum.Write(chunk[:n])
		f.Size += int64(n)
	}
	if !errors.Is(err, io.EOF) {
		return problem.Private(problem.Failed, "%s did not arrive whole: %w", f.Name, err).Saying("%s did not arrive whole", f.Name)
	}
	if err := out.Sync(); err != nil {
		return storeError(err)
	}
	if dir, err := os.Open(s.dir); err == nil { // Windows can't sync a folder
		_, _ = dir.Sync(), dir.Close()
	}
	f.SHA256, f.ImageType = hex.EncodeToString(sum.Sum(nil)), imageType(out)
	return nil
}

// Offer keeps a staged file as an upload, for a later Take. Call it instead of
// Release.
func (s *Store) Offer(f File) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.staged[f.ID].offeredAt = time.Now()
}

// Take returns offered files, all or none. Unstage must follow.
func (s *Store) Take(ids []string) ([]File, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var list []File
	for i, id := range ids {
		f := s.staged[id]
		if f == nil || f.offeredAt.IsZero() || slices.Contains(ids[:i], id) {
			return nil, problem.New(problem.Invalid, "%.80q is not the id of an upload; the operator's files go through POST /api/files, or \"iris team tell --file\". "+
				"An upload serves one message, within an hour and before the daemon restarts", id)
		}
		list = append(list, f.File)
	}
	for _, id := range ids {
		s.staged[id].offeredAt = time.Time{}
	}
	return list, nil
}

// Attach ties staged files to a message, or to its reply if returned is set. A file
// whose name is taken is renamed, and list is updated. record is called for each
// file before its row is written. The message must be stored before the files are
// released.
func (s *Store) Attach(ctx context.Context, messageID string, returned bool, list []File, record func(File) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	others, err := s.Of(ctx, messageID, returned)
	if err := cmp.Or(err, transfer.CheckCount(s.limits().FilesPerMessage, len(others)+len(list))); err != nil {
		return err
	}
	for i := range list {
		f := &list[i]
		f.Name = unusedName(f.Name, others)
		others = append(others, *f)
		if err := record(*f); err != nil {
			return err
		}
		_, err := s.db.ExecContext(ctx, `INSERT INTO files (id, message_id, returned, sender, name, size, sha256, image_type) VALUES (?, ?, ?, ?, ?, ?, ?, ?)`,
			f.ID, messageID, returned, s.staged[f.ID].sender, f.Name, f.Size, f.SHA256, f.ImageType)
		if err != nil {
			return storeError(err)
		}
		s.staged[f.ID].attached = true
	}
	return nil
}

// Detach undoes Attach.
func (s *Store) Detach(list ...File) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range list {
		if _, err := s.db.Exec(`DELETE FROM files WHERE id = ?`, f.ID); err == nil {
			s.staged[f.ID].attached = false
		}
	}
}

// Unstage ends the staging of files, and deletes those that are not attached.
func (s *Store) Unstage(list ...File) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range list {
		if !s.staged[f.ID].attached {
			_ = os.Remove(s.path(f.ID)) // or else the next sweep does
		}
		delete(s.staged, f.ID)
	}
}

const selectFiles = `SELECT id, name, size, sha256, image_type FROM files `

// Of lists the files of a message, or of its reply.
func (s *Store) Of(ctx context.Context, messageID string, returned bool) (list []File, err error) {
	if err := s.db.SelectContext(ctx, &list, selectFiles+`WHERE message_id = ? AND returned = ? ORDER BY seq`, messageID, returned); err != nil {
		return nil, storeError(err)
	}
	return list, nil
}

// Find returns a file of a stored message.
func (s *Store) Find(ctx context.Context, id string) (f File, err error) {
	switch err := s.db.GetContext(ctx, &f, selectFiles+`WHERE id = ? AND message_id IN (SELECT id FROM messages)`, id); {
	case errors.Is(err, sql.ErrNoRows):
		return f, problem.New(problem.NotFound, "there is no file with that id; files go when their transcript does")
	case err != nil:
		return f, storeError(err)
	}
	return f, nil
}

// Open opens a file's content.
func (s *Store) Open(f File) (*os.File, error) {
	if info, err := os.Stat(s.path(f.ID)); err != nil || info.Size() != f.Size {
		return nil, problem.New(problem.Failed, "the stored copy of %s is missing or damaged; send it again", f.Name)
	}
	return os.Open(s.path(f.ID))
}
