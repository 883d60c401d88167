package checkout

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/wire"
)

// Pulled is what a pull did. Its text is safe for a terminal.
type Pulled struct {
	Team   string `json:"team"`
	Job    string `json:"job,omitempty"`
	Branch string `json:"branch"` // the local one that has the work
	Moved  bool   `json:"moved"`  // the pull made or moved it
	Head   string `json:"head"`   // the host's
	// Uncommitted is the marked commit on top of Head, if there is uncommitted work.
	Uncommitted string `json:"uncommitted,omitempty"`
	Merged      bool   `json:"merged"` // the checkout's HEAD has all of it
	Summary            // of what neither the branch nor HEAD had
	Bytes       int64  `json:"bytes"`

	LeftOut []string `json:"leftOut,omitempty"`
	Notes   []string `json:"notes,omitempty"`
}

// Pull puts a host's commits on a local branch, with its uncommitted work as one more. If it
// fails, the repository is as it was.
func (r *Repo) Pull(dial Dial) (*Pulled, error) {
	r = r.offline() // or the host could choose what a partial clone fetches
	args := wire.StreamArgs{Service: wire.GitPull}
	args.Have = r.likelyCommon()
	args.Partial = r.partial
	h, err := r.connect(dial, args)
	if err != nil {
		return nil, err
	}
	defer h.stream.Close()
	if h.Work == "" || h.Head == "" {
		return nil, h.garbled()
	}
	q, err := r.fetch(h)
	if err != nil {
		return nil, err
	}
	defer q.remove()

	branches, err := r.branchesFor(h.Team, h.Job)
	if err != nil {
		return nil, err
	}
	b, move, why, err := q.choose(branches, h.Work)
	if err != nil {
		return nil, err
	}
	p := &Pulled{Team: h.Team, Job: h.Job, Branch: b.name, Moved: move, Head: h.Head, Bytes: q.size, LeftOut: h.LeftOut, Notes: h.Notes}
	if h.Work != h.Head {
		p.Uncommitted = h.Work
	}
	if why != "" {
		p.Notes = append(p.Notes, why+", so it stays as it is")
	}
	if move {
		if err = q.admit(); err == nil {
			err = r.move(b, h.Work)
		}
		if err != nil {
			if r.ctx.Err() == nil { // an interrupted git may have moved it
				q.expel()
			}
			return nil, err
		}
	}

	var head string
	together(
		func() { err = h.finish() },
		func() { head = r.commitOf("HEAD") },
	)
	if err != nil {
		p.Notes = append(p.Notes, fmt.Sprintf("the work is here, but iris could not record that: %v", err))
	}
	together(
		func() { p.Merged = head != "" && r.contains(head, h.Work) },
		func() {
			if move {
				p.Summary = r.summarise(h.Work, b.commit, head)
			}
		},
	)
	return p, nil
}

// fetch returns the checked objects of the host's work. The caller must remove the quarantine.
func (r *Repo) fetch(h *host) (*quarantine, error) {
	listed, err := h.readList()
	if err == nil && len(listed) > 0 {
		err = r.requestPack(h, listed)
	}
	if err != nil {
		return nil, err
	}
	q, err := r.newQuarantine()
	if err != nil {
		return nil, err
	}
	broke, refused := q.receive(h.in)
	if broke == nil && refused == nil {
		refused = q.checkWork(h)
	}
	if broke == nil && refused == nil {
		return q, nil
	}
	q.remove()
	if broke != nil {
		return nil, broke
	}
	return nil, problem.Private(problem.Failed, "nothing was pulled, because git did not accept what %s sent: %w", h.name(), refused).
		WithHint("%s", r.deepenOr(h, `if the fault is not on this machine, run "git fsck --strict" on the host, and have the commit mended there`))
}

// requestPack is for a host that could not tell from likelyCommon what to send, and has listed its commits.
func (r *Repo) requestPack(h *host, listed []string) error {
	common, err := r.commonWithSender(h, listed)
	if err != nil {
		return err
	}
	if len(common) == 0 {
		if anyCommit, err := r.git("rev-list", "--all", "--max-count=1"); err != nil {
			return err
		} else if anyCommit != "" {
			return problem.New(problem.Conflict, "this repository shares no history with that of %s", h.name()).
				WithHint("%s", r.deepenOr(h, `pull in your clone of that repository, or in a new one from "git init"`))
		}
	}
	return h.request("pack", common)
}

// checkWork checks that the commits are what the host has said, and the audit log has.
func (q *quarantine) checkWork(h *host) error {
	var out string
	var incomplete, unknown error
	together(
		func() { incomplete = q.checkWhole(h.Work) },
		func() { out, unknown = q.git("rev-parse", h.Work+"^{commit}", h.Work+"^{tree}", h.Head+"^{commit}") },
	)
	if err := cmp.Or(incomplete, unknown); err != nil {
		return err
	}
	if out != strings.Join([]string{h.Work, h.Tree, h.Head}, "\n") {
		return fmt.Errorf("%s is not the commit that it described", h.Work)
	}
	if h.Work == h.Head {
		return nil
	}
	if marked, err := q.markedCommit(h.Head, h.Tree, false); err != nil {
		return err
	} else if marked != h.Work {
		return fmt.Errorf("%s is not the marked commit of its uncommitted work", h.Work)
	}
	return nil
}

// deepenOr returns the remedy for a shallow clone on either side, or else the other one.
func (r *Repo) deepenOr(h *host, other string) string {
	switch {
	case r.shallow:
		return `this clone is shallow, and may lack the history that is needed: run "git fetch --unshallow"`
	case h.Shallow:
		return `the host's clone is shallow, and may lack the history that is needed: run "git fetch" here, or "git fetch --unshallow" there`
	}
	return other
}
