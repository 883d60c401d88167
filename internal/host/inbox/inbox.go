// Package inbox puts files on a team's host, and reads them from it.
//
// Files land only in a conversation's inbox, which is outside its folder, and are read
// only from those two places. The functions of sh/inbox.sh in package script keep to
// those bounds on the host. Package files decides what is moved, and keeps the record.
package inbox

import (
	"context"
	"errors"
	"io"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/host/script"
)

// Inbox is the folder on a team's host where one conversation's files land.
type Inbox struct {
	Hosts  *host.Hosts
	Team   string
	Key    string // its name there
	Folder string // where the conversation works
}

func (in Inbox) team() config.Team { return in.Hosts.Config().Teams[in.Team] }

// script calls one of the functions of sh/inbox.sh.
func (in Inbox) script(t config.Team, call ...string) string {
	return script.Enter(t, in.Folder) + "key=" + script.Quote(in.Key) + "\n" + script.Functions("inbox") + script.QuoteAll(call...)
}

// Put writes a file into the inbox's folder for a message, whole or not at all, and
// returns its path on the host. It reads nothing of content if the file is there already.
// The error is Temporary if the connection was lost.
func (in Inbox) Put(ctx context.Context, messageID, name string, size int64, content io.Reader) (path string, err error) {
	t := in.team()
	put := in.script(t, "put", messageID, name, strconv.FormatInt(size, 10))
	err = in.Hosts.Transfer(ctx, in.Team, t, put, func(c *host.Transfer) error {
		word, dir, _ := strings.Cut(script.ReadLine(c.Stdout), " ")
		if word != "iris-ready" && word != "iris-present" {
			return c.Failure()
		}
		path = dir + "/" + name
		if word == "iris-present" {
			return nil
		}
		_, err := io.Copy(c.Stdin, c.Counting(content))
		_ = c.Stdin.Close()
		if c.Wait() != nil {
			return c.Failure()
		}
		return err
	})
	if err == nil {
		return path, nil
	}
	failure := problem.Private(problem.Failed, "cannot put %s in the inbox of %s: %w", name, in.Team, err)
	if text := strings.ToLower(err.Error()); strings.Contains(text, "no space left") || strings.Contains(text, "quota exceeded") {
		return "", failure.Saying("cannot put %s in the inbox of %s: its host's disk is full", name, in.Team).
			WithHint("free some space under ~/.local/state on that host, and send it again")
	}
	return "", failure.Saying("cannot put %s in the inbox of %s; the operator can see why", name, in.Team)
}

// Locate returns the paths, as Claude writes them, by which rules may know a file that
// Read would read from the project: with links followed, and as it was named. It
// returns none for a file in the inbox, and refuses what Read would.
func (in Inbox) Locate(ctx context.Context, file string) (paths []string, err error) {
	var answer []byte
	err = in.withFile(ctx, "locate", file, func(size int64, content io.Reader) error {
		answer = make([]byte, min(size, 64<<10))
		_, err := io.ReadFull(content, answer)
		return err
	})
	if err != nil || len(answer) == 0 {
		return nil, err
	}
	root, resolved, _ := strings.Cut(string(answer), "\x00")
	named := path.Clean(filepath.ToSlash(file))
	if !path.IsAbs(named) && !filepath.IsAbs(file) {
		named = path.Join(root, named)
	}
	if named == resolved || !strings.HasPrefix(named, root+"/") {
		return []string{resolved}, nil
	}
	return []string{resolved, named}, nil
}

// Read calls use with a regular file from the conversation's folder or its inbox. The
// size and the content both come from the host and can't be trusted, so use must
// bound what it reads.
func (in Inbox) Read(ctx context.Context, path string, use func(size int64, content io.Reader) error) error {
	return in.withFile(ctx, "get", path, use)
}

// withFile calls a function of sh/inbox.sh that prints a size, and then that many bytes.
func (in Inbox) withFile(ctx context.Context, function, path string, use func(size int64, content io.Reader) error) error {
	if path == "" || strings.ContainsRune(path, 0) {
		return problem.New(problem.Invalid, "%.200q is not a path", path)
	}
	t := in.team()
	err := in.Hosts.Transfer(ctx, in.Team, t, in.script(t, function, path), func(c *host.Transfer) error {
		word, number, _ := strings.Cut(script.ReadLine(c.Stdout), " ")
		size, err := strconv.ParseInt(number, 10, 64)
		switch {
		case word == "iris-outside":
			return problem.New(problem.Invalid, "%.200q is not a file in the project folder or the inbox of %s", path, in.Team)
		case word == "iris-irregular":
			return problem.New(problem.Invalid, "%.200q is a folder, a device or a pipe; only regular files can be sent, so pack a folder first", path)
		case word == "iris-unreadable":
			return problem.New(problem.Invalid, "the account of %s may not read %.200q", in.Team, path)
		case word != "iris-file" || err != nil || size < 0:
			return c.Failure()
		}
		return use(size, c.Counting(c.Stdout))
	})
	if _, worded := errors.AsType[*problem.Error](err); err == nil || worded {
		return err
	}
	return problem.Private(problem.Failed, "cannot read %.200q from %s: %w", path, in.Team, err).
		Saying("cannot read %.200q from %s; the operator can see why", path, in.Team)
}

// RemoveFolders deletes folders from the inboxes on a team's host, each given as
// the inbox's key, a slash and its name. The team may have left the config.
func RemoveFolders(ctx context.Context, hosts *host.Hosts, name string, t config.Team, folders []string) error {
	remove := script.Functions("inbox") + "remove " + script.QuoteAll(folders...)
	return hosts.Transfer(ctx, name, t, remove, func(c *host.Transfer) error {
		if c.Wait() != nil {
			return c.Failure()
		}
		return nil
	})
}

// Contains reports whether path, with links resolved, is in the inbox. It returns false
// if the team is asleep, and for a path that Claude might resolve differently from the
// host's shell.
func (in Inbox) Contains(ctx context.Context, path string) bool {
	if !strings.Contains(path, in.Key) || path != strings.TrimSpace(path) || strings.ContainsAny(path, "\\\ufeff") ||
		strings.ContainsFunc(path, unicode.IsControl) || strings.Contains("/"+path+"/", "/../") {
		return false
	}
	t := in.team()
	if drive := filepath.VolumeName(path); len(drive) == 2 && !t.IsRemote() {
		path = "/" + drive[:1] + path[2:] // as the shell of Git for Windows has it
	}
	if !strings.HasPrefix(path, "/") {
		return false
	}
	_, err := in.Hosts.IfAwake(in.Team)(ctx, in.script(t, "in_inbox", path), script.MaxOutput)
	return err == nil
}
