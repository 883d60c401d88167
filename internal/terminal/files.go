package terminal

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/filename"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/transfer"
	"github.com/iris-teams/iris/internal/wire"
)

// pathError drops the path from an error, for a sentence that has it already.
func pathError(err error) error {
	if e, ok := errors.AsType[*os.PathError](err); ok {
		return e.Err
	}
	return err
}

// CheckFiles refuses what could not be sent, before anything is.
func (u *UI) CheckFiles(paths []string) error {
	if err := u.daemon.Start(); err != nil {
		return err
	}
	limits, err := apiclient.Call(u.ctx, u.client, wire.GetFileLimits, wire.None{})
	if err != nil {
		return err
	}
	if err := transfer.CheckCount(limits.FilesPerMessage, len(paths)); err != nil {
		return err
	}
	var total int64
	for _, path := range paths {
		info, err := os.Stat(path)
		switch {
		case err != nil:
			return problem.New(problem.Invalid, "cannot send %q: %v", path, pathError(err))
		case !info.Mode().IsRegular():
			return problem.New(problem.Invalid, "cannot send %q: it is a folder, a device or a pipe", path).
				WithHint("only regular files can be sent; pack a folder with tar first")
		}
		if err := transfer.CheckSize(limits.FileBytes, filename.Safe(filepath.Base(path)), info.Size()); err != nil {
			return err
		}
		total += info.Size()
	}
	if limits.HeldFileBytes > 0 && total > limits.HeldFileBytes {
		return problem.New(problem.TooLarge, "the files have %s together, and settings.limits.heldFileBytes allows %s", transfer.Size(total), transfer.Size(limits.HeldFileBytes)).
			WithHint(`send fewer, or raise the limit with "iris config edit"`)
	}
	return nil
}

// Upload stores files in the daemon, and returns the ids for a message to name.
func (u *UI) Upload(team string, paths []string) (ids []string, err error) {
	var bar progressBar
	defer bar.clear()
	return u.upload(team, paths, bar.showing("storing"))
}

func (u *UI) upload(team string, paths []string, show func(transfer.Progress)) (ids []string, err error) {
	if len(paths) == 0 {
		return nil, nil
	}
	if err := u.CheckFiles(paths); err != nil {
		return nil, err
	}
	for _, path := range paths {
		f, err := u.uploadOne(team, path, show)
		if err != nil {
			return nil, err
		}
		ids = append(ids, f.ID)
	}
	return ids, nil
}

func (u *UI) uploadOne(team, path string, show func(transfer.Progress)) (wire.File, error) {
	content, err := os.Open(path)
	var info os.FileInfo
	if err == nil {
		defer func() { _ = content.Close() }()
		info, err = content.Stat()
	}
	if err != nil {
		return wire.File{}, problem.New(problem.Invalid, "cannot send %q: %v", path, pathError(err))
	}
	args := wire.UploadArgs{OnTeam: wire.OnTeam{Team: team}, Name: filename.Safe(filepath.Base(path))}
	// A log may grow while it is read, and a file under /proc has content but no size.
	body, size := io.LimitReader(content, info.Size()), info.Size()
	if size == 0 {
		body, size = content, -1
	}
	body, stop := transfer.Meter(body, transfer.Progress{Name: args.Name, Size: size}, show)
	defer stop()
	return u.client.Upload(u.ctx, args, body, size)
}

// ListFiles names the files that a message has returned, and says how to get them.
func ListFiles(messageID string, list []wire.File) {
	for _, f := range list {
		Note("returned %s (%s)", f.Name, transfer.Size(f.Size))
	}
	if len(list) > 0 {
		Note("to save the files, run \"iris team result %s --save FOLDER\"", messageID)
	}
}

// NoteUncollected is for a message whose files iris could not list.
func NoteUncollected(messageID string) {
	Note("if it returned files, \"iris team result %s --save FOLDER\" saves them", messageID)
}

// Save downloads a file into a folder, and returns its path.
func (u *UI) Save(dir string, f wire.File) (path string, err error) {
	var bar progressBar
	defer bar.clear()
	return u.saveFile(dir, f, bar.showing("saving"))
}

func (u *UI) saveFile(dir string, f wire.File, show func(transfer.Progress)) (path string, err error) {
	content, err := apiclient.Open(u.ctx, u.client, wire.DownloadFile, wire.FileArgs{ID: f.ID})
	if err != nil {
		return "", err
	}
	defer func() { _ = content.Close() }()
	if err = os.MkdirAll(dir, 0o777); err == nil {
		metered, stop := transfer.Meter(content, transfer.Progress{Name: f.Name, Size: f.Size}, show)
		defer stop()
		path, err = writeWhole(dir, f, metered)
	}
	if err != nil {
		return "", problem.Private(problem.Failed, "cannot save %s in %s: %w", f.Name, dir, pathError(err))
	}
	return path, nil
}

// writeWhole writes a file into a folder, whole or not at all, and returns its path. It
// replaces nothing: a name that is taken gets a number.
func writeWhole(dir string, f wire.File, content io.Reader) (path string, err error) {
	part, err := os.CreateTemp(dir, ".iris-part-")
	if err != nil {
		return "", err
	}
	defer func() { _ = os.Remove(part.Name()) }()
	sum := sha256.New()
	_, err = io.Copy(io.MultiWriter(part, sum), content)
	if err := cmp.Or(err, part.Close()); err != nil {
		return "", err
	}
	if hex.EncodeToString(sum.Sum(nil)) != f.SHA256 {
		return "", errors.New("it does not have the SHA-256 that it was sent with")
	}
	for n := 1; ; n++ {
		path = filepath.Join(dir, filename.Numbered(filename.Safe(f.Name), n))
		// Creating the name exclusively claims it, on file systems with no hard links too.
		claim, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if errors.Is(err, fs.ErrExist) {
			continue
		} else if err != nil {
			return "", err
		}
		if err := cmp.Or(claim.Close(), os.Rename(part.Name(), path)); err != nil {
			return "", errors.Join(err, os.Remove(path))
		}
		return path, nil
	}
}
