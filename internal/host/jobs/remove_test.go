package jobs

import (
	"fmt"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

// twoCommits is work for a job to do.
const twoCommits = "sed -i.old s/^2$/two/ a; rm a.old; git commit -qam two; echo c >c; git add c; git commit -qm c; "

func TestRemovalRefusesToLoseWork(t *testing.T) {
	t.Parallel()
	const inTeam = "cd ~/app; sed -i.old s/^29$/x/ a; rm a.old; git commit -qam other; "
	const squashed = twoCommits + inTeam + "git merge -q --squash iris/fix; git commit -qm squash; "
	for name, c := range map[string]struct{ work, want string }{
		"nothing":            {"", ""},
		"ignored files":      {"echo out >~/app/.git/info/exclude; mkdir -p out/cache; touch out/x out/cache/.git", ""},
		"commits":            {twoCommits, "(2 on iris/fix)"},
		"left on the branch": {twoCommits + "git checkout -q --detach main", "(2 on iris/fix)"},
		"detached":           {"git checkout -q --detach; " + twoCommits, "(2 on a detached HEAD)"},
		"another branch":     {"git checkout -qb other; " + twoCommits, "(2 on other)"},
		"only in a job":      {twoCommits + "git branch iris/other", "(2 on iris/fix)"},
		"no folder":          {"git checkout -q --detach; " + twoCommits + "cd; rm -rf app.jobs/fix", "(2 on a detached HEAD)"},
		"pruned":             {twoCommits + "cd ~/app; git worktree remove ../app.jobs/fix", "(2 on iris/fix)"},
		"no repository":      {"mv ~/app ~/moved", "cannot read"},
		"changed":            {"echo x >>a; rm web/b", "(such as a, web/b)"},
		"untracked":          {"git config status.showUntrackedFiles no; touch new", "(such as new)"},
		"staged":             {"echo x >>a; git add a; git show HEAD:a >a", "only in git's index"},
		"rebase":             {"git commit -q --allow-empty -m x; git rebase -q --exec false HEAD^ || true", "a rebase that is under way"},
		"locked":             {"git worktree lock .", "locked"},
		"nested":             {"echo dep >~/app/.git/info/exclude; git init -q dep; cd dep; git commit -q --allow-empty -m x", "work in dep,"},
		"a clean clone":      {"git clone -q ~/app dep", ""},
		"nested worktree":    {"git worktree add -q inner; cd inner; " + twoCommits, "work in inner,"},
		"merged":             {twoCommits + inTeam + "git merge -q --no-edit iris/fix", ""},
		"merged elsewhere":   {twoCommits + "git branch release", ""},
		"cherry-picked":      {twoCommits + inTeam + "git cherry-pick main..iris/fix", ""},
		"half picked":        {twoCommits + inTeam + "git cherry-pick iris/fix", "(2 on iris/fix)"},
		"squashed":           {squashed + "echo later >c; git commit -qam later", ""},
		"squashed, and more": {squashed + "cd ../app.jobs/fix; echo ' c' >c; git commit -qam indent", "(3 on iris/fix)"},
		"squashed, but mode": {squashed + "cd ../app.jobs/fix; chmod +x a; git commit -qam mode", "(3 on iris/fix)"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newAccount(t, "")
			j, _ := a.make(order("fix"))
			a.sh(j.Folder, c.work)
			before := a.state()
			a.contains("the refusal", a.remove(j, false), c.want)
			if c.want != "" {
				a.equal("the home after a refusal", a.state(), before)
				a.equal("a forced removal", a.remove(j, true), "")
			}
			a.equal("what is left", a.sh("~", "ls -d app.jobs app/.git/worktrees/iris-* app/.git/refs/heads/iris/fix 2>/dev/null || true"), "")
		})
	}
}

func TestWhatWasPulledIsNoWork(t *testing.T) {
	t.Parallel()
	a := newAccount(t, "")
	j, _ := a.make(order("fix"))
	j.PulledCommit = a.sh(j.Folder, twoCommits+"git rev-parse HEAD")
	j.PulledTree = a.sh(j.Folder, "echo 1 >new; git add new; git write-tree; git reset -q")
	a.sh(j.Folder, "echo 2 >new")
	a.contains("after more work", a.remove(j, false), "(such as new)")
	a.sh(j.Folder, "echo 1 >new")
	a.equal("as pulled", a.remove(j, false), "")
}

func TestRemovalLeavesWhatIrisDidNotMake(t *testing.T) {
	t.Parallel()
	const drop = "git worktree remove ../app.jobs/fix; "
	for name, c := range map[string]struct{ change, kept, check string }{
		"a new folder":    {drop + "mkdir ../app.jobs/fix; touch ../app.jobs/fix/mine", "not the folder that iris made", "[ -f ../app.jobs/fix/mine ]"},
		"a new worktree":  {drop + "git worktree add -q ../app.jobs/fix iris/fix", "checked out elsewhere", "git -C ../app.jobs/fix rev-parse HEAD"},
		"a link":          {drop + "ln -s ../app ../app.jobs/fix", "not the folder that iris made", "[ -f ../app.jobs/fix/a ]"},
		"a link to it":    {"mv ../app.jobs/fix ../mine; ln -s ../mine ../app.jobs/fix", "has been moved", "git -C ../mine rev-parse HEAD"},
		"moved":           {"git worktree move ../app.jobs/fix ../mine", "has been moved", "git -C ../mine rev-parse HEAD"},
		"a new branch":    {drop + "git branch -qD iris/fix; git branch iris/fix", "branch that iris made", "git rev-parse iris/fix"},
		"a stale one":     {"git worktree add -q ../stale; rm -rf ../stale", "", "[ -d .git/worktrees/stale ]"},
		"links inside it": {"ln -s ~/app ../app.jobs/fix/link", "", "[ -f a ]"},
		"an old reflog":   {"git reflog expire --expire=now --all", "", `[ -z "$(git branch --list iris/fix)" ]`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newAccount(t, "")
			j, _ := a.make(order("fix"))
			a.sh("~/app", c.change)
			a.contains("what is kept", a.remove(j, true), c.kept)
			a.sh("~/app", c.check)
		})
	}
}

func TestRemovalLeavesAnotherDesktopsJobOfTheSameName(t *testing.T) {
	t.Parallel()
	a := newAccount(t, "")
	ours, _ := a.make(order("fix"))
	a.remove(ours, false)
	theirs, _ := a.make(order("fix"))
	before := a.state()
	a.contains("what is kept", a.remove(ours, true), theirs.Worktree)
	a.equal("the home", a.state(), before)
}

func TestARemovalThatWasCutShortGoesOnWithoutForce(t *testing.T) {
	t.Parallel()
	a := newAccount(t, "")
	before := a.state()
	j, _ := a.make(order("fix"))
	a.sh(j.Folder, twoCommits+fmt.Sprintf("rm .git; cd ..; mv fix iris-%s", j.Token))
	a.equal("removal", a.remove(j, false), "")
	a.equal("the home", a.state(), before)
}

func TestAJobWhoseRecordIsFromBeforeItWasMadeKeepsItsWork(t *testing.T) {
	t.Parallel()
	a := newAccount(t, "")
	a.site.Team.JobSetup = "touch built"
	before := a.state()
	var planned Job
	o := order("fix")
	o.Job.State = Making
	o.Planned = func(j Job) error { planned = j; return nil }
	j, _ := a.make(o)
	a.sh(j.Folder, "touch new")
	a.contains("the refusal", a.remove(planned, false), "(such as new)")
	a.sh(j.Folder, "rm new")
	a.contains("what is kept", a.remove(planned, false), "")
	a.equal("the home", a.state(), before)
}

func TestAMissingProgramIsNotTakenForNoWork(t *testing.T) {
	t.Parallel()
	a := newAccount(t, "")
	j, _ := a.make(order("fix"))
	a.sh(j.Folder, "touch new; mkdir ~/bin; for p in git awk cat cut env find grep head mktemp mv rm sed sort tr xargs; do ln -s $(command -v $p) ~/bin; done")
	a.shell = []string{"env", "PATH=" + a.home + "/bin", "/bin/sh"}
	_, err := a.site.Remove(t.Context(), j, false)
	a.contains("the refusal", fmt.Sprint(err), "has no uniq")
	a.sh(j.Folder, "test -f new")
}

func TestEditsToIgnoredFilesThatAJobWasGivenAreWork(t *testing.T) {
	t.Parallel()
	testbed.EachShell(t, func(t *testing.T, program string, flags []string) {
		t.Parallel()
		a := newAccount(t, `echo '.env*' | tee .gitignore >.worktreeinclude; git add .; git commit -qm ignore; echo 1 | tee .env >'.env two'
			git checkout -qb desktop; echo notes >notes; git add .; git commit -qm changes; git checkout -q main`)
		a.shell = append([]string{program}, flags...)
		a.site.Team.JobSetup = "echo set up >>'.env two'"
		o := order("fix")
		o.FromDesktop = true
		o.Revision = a.sh("~/app", "git rev-parse main")
		o.Changes = a.sh("~/app", "git rev-parse desktop")
		j, _ := a.make(o)
		a.sh(j.Folder, "echo 2 >>.env; echo more >>notes; echo notes >>.gitignore")
		j = a.pull(j)
		a.contains("the refusal", a.remove(j, false), "no pull brings them (such as .env, notes)")
		a.sh(j.Folder, "cp .env ~/app; rm notes")
		a.equal("the removal", a.remove(j, false), "")
	})
}
