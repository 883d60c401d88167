package jobs

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/host/script"
)

// Findings are what a host has seen of a job's worktree.
type Findings struct {
	// Work describes what a removal would lose. If there is any, nothing was removed.
	Work []string
	// Remedies say how each kind of that work can be saved.
	Remedies []string
	// Tip and Head are the commits of its branch and of its HEAD, if it has them.
	Tip, Head string
	// Uncommitted is a commit of its uncommitted work, if it has any. Force makes none.
	Uncommitted string
	// Kept describes what a removal has left, as not iris's own.
	Kept []string
}

// Inspect looks at a job's worktree, and changes nothing. With force it looks for no work.
func (s Site) Inspect(ctx context.Context, j Job, force bool) (Findings, error) {
	return s.examine(ctx, j, force, "true")
}

// Remove deletes a job's worktree and branch, unless it finds work there and is not forced.
// It first ends the script that was making the job, if that still runs.
func (s Site) Remove(ctx context.Context, j Job, force bool) (Findings, error) {
	return s.examine(ctx, j, force, "unmake")
}

// examine runs a shell command on a job in which it has found no work.
func (s Site) examine(ctx context.Context, j Job, force bool, then string) (f Findings, err error) {
	l := &listener{token: j.Token}
	l.said = func(word, value string) error {
		switch {
		case word == "tip" && IsObjectID(value):
			f.Tip = value
		case word == "head" && IsObjectID(value):
			f.Head = value
		case word == "uncommitted" && IsObjectID(value):
			f.Uncommitted = value
		case word == "refused":
			return l.refusal(value)
		case word == "work":
			return f.addWork(j, value)
		default:
			return errGarbled
		}
		return nil
	}
	write := func(account script.Account) string { return s.examineScript(j, account, force, then) }
	err = s.Converse(ctx, s.Name, write, func(_ io.Writer, stdout io.Reader) error { return l.listen(stdout) })
	if len(f.Work) > 0 {
		return f, nil // the script has failed, as it does when it finds some
	}
	f.Kept = l.notes
	return f, err
}

// addWork takes in a kind of work that the script has found, and its detail.
func (f *Findings) addWork(j Job, said string) error {
	word, detail, _ := strings.Cut(said, " ")
	kind, known := kindsOfWork[word]
	if !known {
		return errGarbled
	}
	if work := withDetail(kind.what, detail); len(f.Work) < maxNotes && !slices.Contains(f.Work, work) {
		f.Work = append(f.Work, work)
	}
	if remedy := withDetail(kind.remedy, j.ID().Name()); !slices.Contains(f.Remedies, remedy) {
		f.Remedies = append(f.Remedies, remedy)
	}
	return nil
}

func (s Site) examineScript(j Job, account script.Account, force bool, then string) string {
	// git's filters need the PATH and the env in which the files were checked out.
	text := "exec 2>&1 </dev/null\ntrap '' HUP\n" + noPrompts + script.Workplace{Team: s.Team, Account: account}.Environment(s.Name) +
		"own_path=$PATH:$own_path\nplain_tools\n"
	if maker, ok := script.ParseHandle(j.Maker); ok {
		text += maker.Interrupt()
	}
	text += script.Functions("job", "job_work", "job_commits", "job_files", "job_nested", "work") +
		assign("token", j.Token) + assign("worktree", j.Worktree) + assign("repository", j.Repository) + assign("checkout", j.Checkout) +
		assign("branch", j.Branch) + assign("base", j.Base) + assign("from_changes", j.FromChanges) +
		assign("pulled_commit", j.PulledCommit) + assign("pulled_tree", j.PulledTree) +
		"use_git || refuse no-git\nfind_parts || exit\nreport_commits\n"
	switch {
	case force:
	case j.State == Making:
		text += "check_work_if_made || exit\n"
	default:
		text += "check_work || exit\n"
	}
	return text + then + " && say finished\n"
}
