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

// Sent is a checkout that has arrived on a host, where no ref leads to it yet.
type Sent struct {
	Commit  string // HEAD
	Changes string // the commit of the uncommitted work on top of it, or ""
	Bytes   int64
	LeftOut []string // safe for a terminal
}

// Whole is how much would go to a host that has none of the history.
type Whole struct {
	Commits int
	Bytes   int64
}

// SendCheckout puts HEAD and the uncommitted and untracked work on a host. If the two
// share no history, that goes only if consent returns nil. A nil consent agrees.
func (r *Repo) SendCheckout(dial Dial, consent func(Whole) error) (*Sent, error) {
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
	work, nested, err := r.commitWork(head)
	if err != nil {
		return nil, err
	}
	h, err := r.connect(dial, wire.StreamArgs{Service: wire.GitFrom, Commit: work})
	if err != nil {
		return nil, err
	}
	defer h.stream.Close()
	common, err := r.commonWithReceiver(h, work)
	if err != nil {
		return nil, err
	}
	if len(common) == 0 && r.shallow {
		return nil, problem.New(problem.Conflict, "%s has none of the commits of this clone", h.name()).WithHint("%s", r.deepenOr(h, ""))
	}
	if len(common) == 0 && consent != nil {
		h.stream.Close() // a person may take longer than a stream may stand still
		if err := r.askConsent(head, work, consent); err != nil {
			return nil, err
		}
		if h, err = r.connect(dial, wire.StreamArgs{Service: wire.GitFrom, Commit: work}); err != nil {
			return nil, err
		}
		defer h.stream.Close()
	}

	sent := &Sent{Commit: head}
	if sent.LeftOut, err = r.leftOutOfCheckout(work, common, nested); err != nil {
		return nil, err
	}
	if work != head {
		sent.Changes = work
		files, err := r.uncommittedFilesOn(h, work)
		if err != nil {
			return nil, err
		}
		common = append(common, files...)
	}
	if sent.Bytes, err = r.send(h, work, common); err != nil {
		return nil, err
	}
	return sent, nil
}

func (r *Repo) askConsent(head, work string, consent func(Whole) error) error {
	count, err := r.git("rev-list", "--count", head, "--")
	if err != nil {
		return err
	}
	var whole Whole
	whole.Commits, _ = strconv.Atoi(count)
	if whole.Bytes, err = r.pack(io.Discard, work, nil, false); err != nil {
		return err
	}
	return consent(whole)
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
