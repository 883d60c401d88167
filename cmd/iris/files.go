package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/filename"
	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/transfer"
	"github.com/iris-teams/iris/internal/host/files"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) saveFlag(cmd *cobra.Command) {
	cmd.Flags().StringVar(&a.saveDir, "save", "", "write the files that come with the reply into this `folder`, overwriting nothing")
	_ = cmd.MarkFlagDirname("save")
}

// pathError drops the path from an error, for a sentence that has it already.
func pathError(err error) error {
	if e, ok := errors.AsType[*os.PathError](err); ok {
		return e.Err
	}
	return err
}

// checkFiles refuses what could not be sent, before anything is.
func (a *app) checkFiles(paths []string) error {
	limits, err := call(a, wire.GetFileLimits, wire.None{})
	if err := cmp.Or(err, transfer.CheckCount(limits.FilesPerMessage, len(paths))); err != nil {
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

// upload stores files in the daemon, and returns the ids for a message to name.
func (a *app) upload(team string, paths []string, show func(transfer.Progress)) (ids []string, err error) {
	if len(paths) == 0 {
		return nil, nil
	}
	if err := a.ensureDaemon(); err != nil {
		return nil, err
	}
	if err := a.checkFiles(paths); err != nil {
		return nil, err
	}
	for _, path := range paths {
		f, err := a.uploadOne(team, path, show)
		if err != nil {
			return nil, err
		}
		ids = append(ids, f.ID)
	}
	return ids, nil
}

func (a *app) uploadOne(team, path string, show func(transfer.Progress)) (wire.File, error) {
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
	return a.client.Upload(a.ctx, args, body, size)
}

// showFiles lists the files of a reply, or saves them and fills in their paths.
func (a *app) showFiles(r *wire.Reply) error {
	if a.saveDir == "" {
		if !a.json {
			listFiles(r.MessageID, r.Files)
		}
		return nil
	}
	if len(r.Files) == 0 && r.Status == wire.Done {
		note("%s returned no files; to do that, a remote team needs return_file among its allowed tools", r.To)
	}
	var bar progressBar
	for i, f := range r.Files {
		path, err := a.saveFile(a.saveDir, f, bar.showing("saving"))
		if bar.clear(); err != nil {
			return problem.Private(problem.Failed, "%w", err).WithHint("iris still has it: run \"iris team result %s --save FOLDER\"", r.MessageID)
		}
		if r.Files[i].Path = path; !a.json {
			note("saved %s (%s)", path, transfer.Size(f.Size))
		}
	}
	return nil
}

// listFiles names the files that a message has returned, and says how to get them.
func listFiles(messageID string, list []wire.File) {
	for _, f := range list {
		note("returned %s (%s)", f.Name, transfer.Size(f.Size))
	}
	if len(list) > 0 {
		note("to save the files, run \"iris team result %s --save FOLDER\"", messageID)
	}
}

// noteUncollected is for a message whose files iris could not list.
func noteUncollected(messageID string) {
	note("if it returned files, \"iris team result %s --save FOLDER\" saves them", messageID)
}

// saveFile downloads a file into a folder, and returns its path.
func (a *app) saveFile(dir string, f wire.File, show func(transfer.Progress)) (path string, err error) {
	content, err := apiclient.Open(a.ctx, a.client, wire.DownloadFile, wire.FileArgs{ID: f.ID})
	if err != nil {
		return "", err
	}
	defer func() { _ = content.Close() }()
	if err = os.MkdirAll(dir, 0o777); err == nil {
		metered, stop := transfer.Meter(content, transfer.Progress{Name: f.Name, Size: f.Size}, show)
		defer stop()
		path, err = files.Save(dir, files.File{Name: f.Name, SHA256: f.SHA256}, metered)
	}
	if err != nil {
		return "", problem.Private(problem.Failed, "cannot save %s in %s: %w", f.Name, dir, pathError(err))
	}
	return path, nil
}

// describeProgress puts the numbers first, where a narrow terminal keeps them.
func describeProgress(verb string, p transfer.Progress) string {
	return fmt.Sprintf("%3d%% of %s  %s %s", 100*p.Done/max(p.Size, 1), transfer.Size(p.Size), verb, p.Name)
}

// transferOf reads a Transfer event.
func transferOf(e events.Event) (verb string, p transfer.Progress) {
	if _ = json.Unmarshal(e.Data, &p); p.Incoming {
		return "sending", p
	}
	return "receiving", p
}

// progressBar is one line of a terminal's stderr, which is written over.
type progressBar struct{ drawn bool }

func (b *progressBar) showing(verb string) func(transfer.Progress) {
	return func(p transfer.Progress) {
		if !isTerminal(os.Stderr) || os.Getenv("TERM") == "dumb" {
			return
		}
		b.drawn = true
		// With wrapping off, a long name can't make a second line.
		fmt.Fprint(os.Stderr, "\r\x1b[?7l", plain.Line(describeProgress(verb, p)), "\x1b[K\x1b[?7h")
	}
}

func (b *progressBar) clear() {
	if b.drawn {
		b.drawn = false
		fmt.Fprint(os.Stderr, "\r\x1b[K")
	}
}
