package host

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
)

// Inbox is the folder on a team's host where one conversation's files land.
type Inbox struct {
	Team string
	Key  string // its name there
}

// inboxScript calls one of the functions of sh/inbox.sh.
func inboxScript(t config.Team, in Inbox, call ...string) string {
	return cdScript(t) + " || { echo " + missingFolder + "; exit 1; }\nkey=" + quote(in.Key) + "\n" + functions("inbox") + quoteAll(call)
}

// PutFile writes a file into a folder of an inbox, whole or not at all, and returns
// its path on the host. It reads nothing of content if the file is there already.
// The error is Temporary if the connection was lost.
func (h *Hosts) PutFile(ctx context.Context, in Inbox, folder, name string, size int64, content io.Reader) (path string, err error) {
	t := h.Config().Teams[in.Team]
	script := inboxScript(t, in, "put", folder, name, strconv.FormatInt(size, 10))
	err = h.transfer(ctx, in.Team, t, script, func(c *transfer) error {
		word, dir, _ := strings.Cut(readLine(c.stdout), " ")
		if word != "iris-ready" && word != "iris-present" {
			return c.failed()
		}
		if path = dir + "/" + name; word == "iris-present" {
			return nil
		}
		_, err := io.Copy(c.stdin, c.counting(content))
		if _ = c.stdin.Close(); c.wait() != nil {
			return c.failed()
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
// ReadFile would read from the project: with links followed, and as it was named. It
// returns none for a file in the inbox, and refuses what ReadFile would.
func (h *Hosts) Locate(ctx context.Context, in Inbox, file string) (paths []string, err error) {
	var answer []byte
	err = h.withFile(ctx, in, "locate", file, func(size int64, content io.Reader) error {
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

// ReadFile calls use with a regular file from a team's folder or from an inbox. The
// size and the content both come from the host and can't be trusted, so use must
// bound what it reads.
func (h *Hosts) ReadFile(ctx context.Context, in Inbox, path string, use func(size int64, content io.Reader) error) error {
	return h.withFile(ctx, in, "get", path, use)
}

// withFile calls a function of sh/inbox.sh that prints a size, and then that many bytes.
func (h *Hosts) withFile(ctx context.Context, in Inbox, function, path string, use func(size int64, content io.Reader) error) error {
	if path == "" || strings.ContainsRune(path, 0) {
		return problem.New(problem.Invalid, "%.200q is not a path", path)
	}
	t := h.Config().Teams[in.Team]
	err := h.transfer(ctx, in.Team, t, inboxScript(t, in, function, path), func(c *transfer) error {
		word, number, _ := strings.Cut(readLine(c.stdout), " ")
		size, err := strconv.ParseInt(number, 10, 64)
		switch {
		case word == "iris-outside":
			return problem.New(problem.Invalid, "%.200q is not a file in the project folder or the inbox of %s", path, in.Team)
		case word == "iris-irregular":
			return problem.New(problem.Invalid, "%.200q is a folder, a device or a pipe; only regular files can be sent, so pack a folder first", path)
		case word == "iris-unreadable":
			return problem.New(problem.Invalid, "the account of %s may not read %.200q", in.Team, path)
		case word != "iris-file" || err != nil || size < 0:
			return c.failed()
		}
		return use(size, c.counting(c.stdout))
	})
	if _, worded := errors.AsType[*problem.Error](err); err == nil || worded {
		return err
	}
	return problem.Private(problem.Failed, "cannot read %.200q from %s: %w", path, in.Team, err).
		Saying("cannot read %.200q from %s; the operator can see why", path, in.Team)
}

// RemoveFolders deletes folders from the inboxes on a team's host, each given as
// the inbox's key, a slash and its name. The team may have left the config.
func (h *Hosts) RemoveFolders(ctx context.Context, name string, t config.Team, folders []string) error {
	script := functions("inbox") + "remove " + quoteAll(folders)
	return h.transfer(ctx, name, t, script, func(c *transfer) error {
		if c.wait() != nil {
			return c.failed()
		}
		return nil
	})
}

// InInbox reports whether path, with links resolved, is in an awake team's inbox. It
// returns false for a path that Claude might resolve differently from the host's
// shell.
func (h *Hosts) InInbox(ctx context.Context, in Inbox, path string) bool {
	if !strings.Contains(path, in.Key) || path != strings.TrimSpace(path) || strings.ContainsAny(path, "\\\ufeff") ||
		strings.ContainsFunc(path, unicode.IsControl) || strings.Contains("/"+path+"/", "/../") {
		return false
	}
	t := h.Config().Teams[in.Team]
	if drive := filepath.VolumeName(path); len(drive) == 2 && !t.IsRemote() {
		path = "/" + drive[:1] + path[2:] // as the shell of Git for Windows has it
	}
	if !strings.HasPrefix(path, "/") {
		return false
	}
	l := h.linkOf(in.Team)
	if l == nil {
		return false
	}
	_, err := l.runScript(ctx, inboxScript(t, in, "in_inbox", path))
	return err == nil
}

func quoteAll(words []string) string {
	quoted := make([]string, len(words))
	for i, w := range words {
		quoted[i] = quote(w)
	}
	return strings.Join(quoted, " ")
}
