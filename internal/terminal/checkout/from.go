package checkout

import (
	"io"
	"slices"
	"strconv"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/wire"
)

// maxAsked is how many of the uncommitted files a host is asked whether it has them.
const maxAsked = 10000

// Load is what goes to a host of a checkout.
type Load struct {
	Top       string // the checkout's, safe for a terminal
	Commits   int
	Changed   int // tracked files with uncommitted changes
	Untracked int // files
	Bytes     int64
}

// Sent is a checkout that has arrived on a host, where no ref leads to it yet.
type Sent struct {
	Load
	Commit  string   // HEAD
	Changes string   // the commit of the uncommitted work on top of it, or ""
	LeftOut []string // safe for a terminal
}

// SendCheckout puts HEAD and the uncommitted and untracked work on a host. If the two share
// little or no history, that goes only if consent returns nil. A nil consent agrees.
func (r *Repo) SendCheckout(dial Dial, consent func(Load, Kinship) error) (*Sent, error) {
	head := r.commitOf("HEAD")
	if head == "" {
		return nil, problem.Private(problem.Invalid, "%s has no commit yet", r.dir).WithHint("make one first")
	}
	if conflicts, err := r.git("ls-files", "--unmerged"); err != nil {
		return nil, err
	} else if conflicts != "" {
		return nil, problem.Private(problem.Conflict, "%s has conflicts that are not resolved, and a job can't take over a merge", r.dir).
			WithHint(`resolve them, or run "git add" on those files to send them as they are`)
	}
	w, err := r.commitWork(head)
	if err != nil {
		return nil, problem.Private(problem.Failed, "nothing was sent, because git could not read the uncommitted work in %s: %w", safe(r.dir), err)
	}
	h, err := r.connect(dial, wire.StreamArgs{Service: wire.GitFrom, Commit: w.commit})
	if err != nil {
		return nil, err
	}
	defer h.stream.Close()
	common, err := r.commonWithReceiver(h, w.commit)
	if err != nil {
		return nil, err
	}
	if len(common) == 0 && r.shallow {
		return nil, problem.New(problem.Conflict, "%s has none of the commits of this clone", h.name()).WithHint("%s", r.deepenOr(h, ""))
	}
	sent := &Sent{Commit: head}
	if sent.Load, err = r.loadOf(head, w, common); err != nil {
		return nil, err
	}
	kinship := Close
	if consent != nil {
		if kinship, err = r.kinship(h, head, common); err != nil {
			return nil, err
		}
	}
	if kinship != Close {
		h.stream.Close() // a person may take longer than a stream may stand still
		if sent.Bytes, err = r.pack(io.Discard, w.commit, common, false); err != nil {
			return nil, err
		}
		if err := consent(sent.Load, kinship); err != nil {
			return nil, err
		}
		if h, err = r.connect(dial, wire.StreamArgs{Service: wire.GitFrom, Commit: w.commit}); err != nil {
			return nil, err
		}
		defer h.stream.Close()
	}

	if sent.LeftOut, err = r.leftOutOfCheckout(w.commit, common, w.nested); err != nil {
		return nil, err
	}
	if w.commit != head {
		sent.Changes = w.commit
		files, err := r.uncommittedFilesOn(h, w.commit)
		if err != nil {
			return nil, err
		}
		common = append(common, files...)
	}
	if sent.Bytes, _, err = r.send(h, w.commit, common); err != nil {
		return nil, err
	}
	return sent, nil
}

// loadOf counts all but the bytes.
func (r *Repo) loadOf(head string, w work, hostHas []string) (Load, error) {
	commits, err := r.count(head + "\n" + lines("^", hostHas))
	if err != nil {
		return Load{}, err
	}
	files, err := r.git("diff-tree", "-r", "-z", "--no-renames", "--name-only", head, w.commit, "--")
	return Load{Top: safe(r.dir), Commits: commits, Changed: max(0, len(records(files))-w.untracked), Untracked: w.untracked}, err
}

// count returns how many commits some revisions stand for. They are given one a line.
func (r *Repo) count(revisions string, flags ...string) (int, error) {
	out, err := r.feed(revisions, append([]string{"rev-list", "--count", "--stdin"}, flags...)...)
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(out)
}

// uncommittedFilesOn returns the uncommitted files' blobs that the host has, as from an earlier job.
func (r *Repo) uncommittedFilesOn(h *host, work string) ([]string, error) {
	entries, err := r.entriesOf(work + "\n")
	if err != nil {
		return nil, err
	}
	var blobs []string
	for _, e := range slices.DeleteFunc(entries, entry.isSubmodule) {
		blobs = append(blobs, e.id)
	}
	return h.has(blobs[:min(len(blobs), maxAsked)])
}
