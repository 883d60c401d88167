package jobs

import (
	"strings"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
)

// A script says a word, and perhaps a detail. These tables have what a person is told,
// with {} for the detail.

var notes = map[string]string{
	"uncommitted":     "the uncommitted work in the team's own checkout is not in the job",
	"not-copied":      "{} was not copied: it is a repository, or a link or a file is in its way",
	"empty-submodule": `the submodule {} is empty, since the team's checkout does not have it at that commit; put "git submodule update --init" in jobSetup`,
	"lfs-pointers":    `Git LFS files such as {} are only pointers, since the host lacks git-lfs or their content; iris does not carry that content, so "git lfs push" it from where it is, and then "git lfs pull" in the job`,
	"hook-failed":     "the repository's post-checkout hook failed",
	"moved":           "its worktree has been moved to {}, so that and its branch are left as they are",
	"foreign-folder":  "{} is not the folder that iris made, so it is left as it is",
	"foreign-branch":  "nothing shows that {} is the branch that iris made, so it is left as it is",
	"stashes":         `the repository on the host keeps the job's stashes ({}); "git stash list" there shows them`,
	"used-branch":     "the branch {} is checked out elsewhere, so it is left as it is",
}

const byPulling = `"iris job pull {}" fetches its HEAD and its files`

// In a remedy, {} is the job's name.
var kindsOfWork = map[string]struct{ what, remedy string }{
	"commits":    {"commits that were neither pulled nor merged ({})", byPulling},
	"files":      {"uncommitted or untracked files that were not pulled (such as {})", byPulling},
	"stranded":   {"commits that are not checked out, so a pull does not bring them ({})", "merge those commits on the host, or into the job's HEAD before a pull"},
	"staged":     {"changes that are only in git's index (such as {})", `in the job, commit what is staged, or drop it with "git reset"`},
	"hidden":     {"edits that git was told to overlook, so no pull brings them (such as {})", `in the job, "git update-index" with --no-assume-unchanged or --no-skip-worktree lets a pull see an edit`},
	"ignored":    {"edits to files that it was given and that git ignores, so no pull brings them (such as {})", "copy each such file to the team's checkout, or delete it in the job"},
	"lfs":        {"Git LFS content that no pull brings (such as {})", `in the job, commit the LFS files, and then "git push" them, or keep them on the host with "git branch NAME"`},
	"operation":  {"a {} that is under way", "in the job, finish or abort what git has under way"},
	"locked":     {"a worktree that somebody has locked", `"git worktree unlock" on the host lifts the lock`},
	"nested":     {"work in {}, a repository of its own that no pull brings", "commit and push the work in that repository, or move it out of the job"},
	"unreadable": {"files or commits that git cannot read", `"git status" in the job may say what is wrong`},
}

const orInPlace = `, or share the team's folder with --in-place`

var refusals = map[string]struct {
	kind        problem.Kind
	cause, hint string
}{
	"no-folder":       {problem.Failed, "the team's folder does not exist, or cannot be entered", `correct its path with "iris config edit"`},
	"no-git":          {problem.Conflict, "there is no git on the team's host", "install git there" + orInPlace},
	"no-tool":         {problem.Conflict, "the host has no {}, which iris needs to look for work", "install it there"},
	"no-repository":   {problem.Conflict, "the team's folder is not in a git repository", `run "git init" there and commit` + orInPlace},
	"odd-path":        {problem.Conflict, "the path of the team's folder has a control character", "rename it" + orInPlace},
	"unborn":          {problem.Conflict, "the team's repository has no commit yet", "commit there, start from your own checkout with --from" + orInPlace},
	"no-revision":     {problem.NotFound, `the team's repository has no commit "{}"`, "name a commit that its host has, such as main or origin/main"},
	"no-subfolder":    {problem.Conflict, "the team's folder, {}, is not in the commit that the job would start from", "commit it, start from another commit" + orInPlace},
	"bad-jobs-path":   {problem.Conflict, "jobsPath, {}, is inside the team's checkout, or cannot be written", `choose another folder with "iris config edit"`},
	"no-place":        {problem.Conflict, "no folder outside the team's checkout can be written, neither beside it nor in the state folder", `set the team's jobsPath with "iris config edit"`},
	"branch-exists":   {problem.Conflict, "the team's repository has a branch {} already", "choose another name; --base starts a job from that branch"},
	"folder-exists":   {problem.Conflict, "{} exists already on the team's host", "choose another name, or move that away"},
	"other-work-tree": {problem.Conflict, "core.worktree makes every worktree of the team's repository use the team's own files", "move that setting to its config.worktree" + orInPlace},
}

// describe returns the table's text for what a script said, or "".
func describe(table map[string]string, said string) string {
	word, detail, _ := strings.Cut(said, " ")
	return withDetail(table[word], detail)
}

func withDetail(text, detail string) string {
	return strings.Replace(text, "{}", plain.Line(plain.Cut(strings.TrimSpace(detail), maxDetail, "…")), 1)
}

// refusal returns the error for a script's reason not to make a job.
func (l *listener) refusal(said string) error {
	word, detail, _ := strings.Cut(said, " ")
	if word == "setup" {
		cause := withDetail("jobSetup ended with status {}", detail)
		return problem.Private(problem.Failed, "%s", strings.TrimSuffix(cause+":\n  "+l.lastLines(), ":\n  ")).
			Saying("jobSetup failed").WithHint(`correct the team's jobSetup with "iris config edit"`)
	}
	r, known := refusals[word]
	if !known {
		return errGarbled
	}
	return problem.Private(r.kind, "%s", withDetail(r.cause, detail)).Saying("%s", withDetail(r.cause, "…")).WithHint("%s", r.hint)
}
