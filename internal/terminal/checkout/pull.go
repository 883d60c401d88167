package checkout

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"sync"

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
	// Merge is the command that merges it, and MergeCommitted the one that leaves out Uncommitted.
	// Each is "" where there is no point in it.
	Merge          string `json:"merge,omitempty"`
	MergeCommitted string `json:"mergeCommitted,omitempty"`
	// Stashes is set if the checkout's own changes are in the way, so that a command stashes them.
	Stashes bool `json:"stashes,omitempty"`
	// Summary has the commits that neither the branch nor HEAD had, and the files that a merge brings.
	Summary
	Bytes int64 `json:"bytes"`

	LeftOut []string `json:"leftOut,omitempty"`
	Notes   []string `json:"notes,omitempty"`
}

// Pull puts a host's commits on a local branch, with its uncommitted work as one more. If it
// fails, the repository is as it was.
func (r *Repo) Pull(dial Dial) (*Pulled, error) {
	r = r.offline() // or the host could choose what a partial clone fetches
	own := sync.OnceValue(r.uncommitted)
	r = r.bounded()
	args := wire.StreamArgs{Service: wire.GitPull}
	args.Have = r.likelyCommon()
	args.Partial = r.partial
	var looking sync.WaitGroup
	defer looking.Wait()
	looking.Go(func() { own() }) // while the host is being reached
	h, err := r.connect(dial, args)
	if err != nil {
		return nil, err
	}
	defer h.stream.Close()
	if h.Work == "" || h.Head == "" {
		return nil, h.garbled()
	}
	var q *quarantine
	var branches []branch
	var unlisted error
	together(
		func() { q, err = r.fetch(h) },
		func() { branches, unlisted = r.branchesFor(h.Team, h.Job) },
	)
	if err != nil {
		return nil, err
	}
	defer q.remove()
	if unlisted != nil {
		return nil, unlisted
	}
	b, move, why, err := q.choose(branches, h.Work, h.Source)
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
			err = r.move(b, h.Work, h.Source)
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
	var m merge
	var outdated []string
	together(
		func() { m = r.mergeOf(head, h.Work) },
		func() { outdated = r.outdatedWork(head, h, branches) },
		func() {
			if move {
				p.Summary = r.summarise(h.Work, b.commit, head)
			}
		},
	)
	p.list(m.files)
	p.Merged = m.base == h.Work && len(outdated) == 0
	if !p.Merged {
		r.adviseMerge(p, h, m, own(), outdated)
	}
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
	failure := problem.Private(problem.Failed, "nothing was pulled, because git did not accept what %s sent: %w", h.name(), refused)
	if errors.Is(refused, errMemory) {
		return nil, failure.WithHint(`if its commits have files of hundreds of megabytes, run "git -c core.bigFileThreshold=32m repack -adf" on the host`)
	}
	return nil, failure.WithHint("%s", r.deepenOr(h, `if the fault is not on this machine, run "git fsck --strict" on the host, and have the commit mended there`))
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
