package checkout

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/wire"
)

// Pushed is what a push was seen to do. Its text is safe for a terminal.
type Pushed struct {
	Team   string `json:"team"`
	Job    string `json:"job,omitempty"`
	Branch string `json:"branch,omitempty"` // the host's, unless its HEAD is detached
	From   string `json:"from"`             // the host's HEAD before
	To     string `json:"to"`               // and after
	Summary
	Bytes   int64    `json:"bytes"`
	LeftOut []string `json:"leftOut,omitempty"`
	// NotFollowed describes the host's files and submodules that are not as the commits have them.
	NotFollowed []string `json:"notFollowed,omitempty"`
}

// whyNotFollowed has what the host's words mean. Each takes the rest of its line.
var whyNotFollowed = map[string]string{
	"pointer":   "%s is only a Git LFS pointer there, since the host could not get its content",
	"own-work":  "the submodule %s stays at its old commit, since it has work of its own",
	"no-commit": "the submodule %s stays at its old commit, since neither it nor the team's copy has the new one",
	"failed":    "the submodule %s stays at its old commit, since the new one could not be checked out",
	"half":      "the submodule %s stays at its old commit, with some files of the new one",
	"empty":     "the submodule %s is not checked out there",
	"removed":   "the folder of the removed submodule %s is still there",
	"more":      "and %s more",
}

// Push moves the host's HEAD forward to a revision, or with "" to HEAD. The host's files
// follow, and keep their uncommitted work.
func (r *Repo) Push(dial Dial, revision string) (*Pushed, error) {
	revision = cmp.Or(revision, "HEAD")
	commit := r.commitOf(revision)
	if commit == "" {
		return nil, problem.Private(problem.Invalid, "this repository has no commit %q", revision)
	}
	h, err := r.connect(dial, wire.StreamArgs{Service: wire.GitPush, Commit: commit})
	if err != nil {
		return nil, err
	}
	defer h.stream.Close()
	if h.Head == "" {
		return nil, h.garbled()
	}
	if !r.offline().contains(commit, h.Head) {
		return nil, r.notForward(h, revision, commit)
	}
	common, err := r.commonWithReceiver(h, commit)
	if err != nil {
		return nil, err
	}
	p := &Pushed{Team: h.Team, Job: h.Job, Branch: h.Branch, From: h.Head, To: commit}
	if p.LeftOut, err = r.leftOutOfCommits(commit, []string{h.Head}); err != nil {
		return nil, err
	}
	var lagging []string
	if p.Bytes, lagging, err = r.send(h, commit, append(common, h.Head)); err != nil {
		return nil, err
	}
	for _, line := range lagging[:min(len(lagging), maxShown+1)] {
		word, path, _ := strings.Cut(line, " ")
		p.NotFollowed = append(p.NotFollowed, fmt.Sprintf(cmp.Or(whyNotFollowed[word], "%s"), safe(path)))
	}
	p.Summary = r.summarise(commit, h.Head)
	p.list(r.changes(h.Head, commit))
	return p, nil
}

// notForward points to the job's local branch, if that is where the user's commits are.
func (r *Repo) notForward(h *host, revision, commit string) error {
	list := func(revisions []string, most int) ([]string, error) {
		return h.ask("list "+strconv.Itoa(most), revisions)
	}
	if common, err := (history{list, r.hasCommits}).common(h.Head); err != nil {
		return err
	} else if len(common) == 0 {
		return problem.New(problem.Conflict, "nothing was pushed, because this repository shares no history with that of %s", h.name()).
			WithHint("%s", r.deepenOr(h, "push from your clone of that repository"))
	}
	refusal := problem.Private(problem.Conflict, "nothing was pushed, because %s has commits that your %s lacks, and a push only moves forward", h.name(), revision)
	branches, _ := r.branchesFor(h.Team, h.Job) // they only improve the hint
	for _, b := range branches {
		if b.commit != "" && b.commit != commit && r.offline().contains(b.commit, h.Head) {
			if log := r.reflog(b); len(log) > 0 && !log[0].pulled {
				return refusal.WithHint(`to send your commits on %s, run "iris job push %s %s"`, b.name, h.name(), b.name)
			}
			return refusal.WithHint(`run "git merge %s", and push again`, b.name)
		}
	}
	return refusal.WithHint(`run "iris job pull %s", merge the branch that it names, and push again`, h.name())
}
