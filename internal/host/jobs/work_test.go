package jobs

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/testbed"
)

// pull returns the job as a pull would record it.
func (a *account) pull(j Job) Job {
	a.Helper()
	j.PulledCommit = a.sh(j.Worktree, "git rev-parse HEAD")
	j.PulledTree = a.sh(j.Worktree, "set +e\n"+script.Functions("work")+`git rev-parse "$(work_commit)^{tree}"`)
	return j
}

// removal is what the team has, what a job then does, and the refusal that is wanted, or "".
type removal struct{ setUp, work, want string }

func checkRemovals(t *testing.T, pulled bool, cases map[string]removal) {
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newAccount(t, c.setUp)
			j, _ := a.make(order("fix"))
			a.sh(j.Folder, c.work)
			if pulled {
				j = a.pull(j)
			}
			a.contains("the refusal", a.remove(j, false), c.want)
		})
	}
}

func TestOnlyAMergeThatWouldChangeNothingCountsAsASquash(t *testing.T) {
	t.Parallel()
	// twins writes two blocks that differ only in their first lines, and in the lines $1 and $2.
	const twins = `twins() { printf 'A\n1\n2\n3\n%b4\n5\n6\nB\n1\n2\n3\n%b4\n5\n6\n' "$1" "$2" >x; git add x; git commit -qm twins; }; `
	const inB = twins + `twins '' 'new\n'; cd ~/app; `
	const squash = "git merge -q --squash iris/fix; git commit -qm squash; "
	checkRemovals(t, false, map[string]removal{
		"the twin had it":   {twins + `twins 'new\n' ''`, twins + `twins 'new\n' 'new\n'`, "(1 on iris/fix)"},
		"the twin gains it": {twins + "twins '' ''", inB + `twins 'new\n' ''`, "(1 on iris/fix)"},
		"both gain it":      {twins + "twins '' ''", inB + `twins 'new\n' '';` + squash, ""},
		"a merge driver":    {"echo '* merge=ours' >.git/info/attributes; git config merge.ours.driver true", "echo x >>a; git commit -qam x; cd ~/app; echo y >>a; git commit -qam y", "(1 on iris/fix)"},
		"odd files":         {"", `printf '\0\1' >'b in'; ln -s a ':l*'; echo x >"$(printf 'n\nl')"; git rm -q web/b; git add .; git commit -qm odd; cd ~/app;` + squash, ""},
		"not deleted":       {"", "git rm -q a; git commit -qm gone; cd ~/app; echo y >>a; git commit -qam y", "(1 on iris/fix)"},
		"detached team":     {"", twoCommits + "cd ~/app; git checkout -q --detach iris/fix", "(2 on iris/fix)"},
		"detached squash":   {"", twoCommits + "cd ~/app; git checkout -q --detach;" + squash, "(2 on iris/fix)"},
		"only in a job":     {"git branch iris", twoCommits + "git branch iris-other", "(2 on iris-fix)"},
	})
}

const (
	// withLibrary makes ~/lib, whose tag v1 is on none of its branches.
	withLibrary   = "git clone -q . ../lib; (cd ../lib; git checkout -q --detach; git commit -q --allow-empty -m release; git tag -am v1 v1; git checkout -q main); "
	withSubmodule = withLibrary + "git submodule -q add ~/lib m; git commit -qm m; "
	commit        = "git commit -q --allow-empty -m work; "
)

func TestRemovalSeesWhatAPullLeavesOut(t *testing.T) {
	t.Parallel()
	const deinit = withSubmodule + "git submodule -q deinit m"
	checkRemovals(t, true, map[string]removal{
		"ordinary work":         {"", twoCommits + "echo x >>a; git add a; touch new later; git add -N later; git rm -q --cached c", ""},
		"a branch ahead":        {"", twoCommits + "git checkout -q --detach HEAD^", "a pull does not bring them (1 on iris/fix)"},
		"staged, then edited":   {"", "echo staged >a; git add a; echo disk >a", "only in git's index (such as a)"},
		"staged, then deleted":  {"", "echo staged >new; git add new; rm new; echo disk >a", "only in git's index (such as new)"},
		"a new repository":      {"", "git init -q tool; cd tool;" + commit, "work in tool,"},
		"a tagged repository":   {"", "git init -q tool; cd tool;" + commit + "git tag v0.1", "work in tool,"},
		"a clone":               {withLibrary, "git clone -q ~/lib dep", ""},
		"a clone of a tag":      {withLibrary, "git clone -q --depth 1 --branch v1 file://$HOME/lib dep", ""},
		"a fetched commit":      {withLibrary, "git init -q dep; cd dep; git remote add origin ~/lib; git fetch -q origin v1; git checkout -q FETCH_HEAD", ""},
		"a tag in a clone":      {withLibrary, "git clone -q ~/lib dep; cd dep; git checkout -q v1;" + commit + "git tag v2; git checkout -q main; git gc -q", "work in dep,"},
		"and no reflog":         {withLibrary, "git clone -q ~/lib dep; cd dep;" + commit + "git tag v2; git reflog expire --expire=now --all; git checkout -q v1", "work in dep,"},
		"a tag in a submodule":  {withSubmodule, "cd m;" + commit + "git tag v2; git checkout -q HEAD^", "work in m,"},
		"a recorded commit":     {withSubmodule, "(cd m;" + commit + "); git commit -qam bump; git -C m checkout -q HEAD^", "work in m,"},
		"a commit it lacks":     {withSubmodule, "git update-index --cacheinfo 160000,$(echo absent | git hash-object --stdin),m; git commit -qm bump", ""},
		"assume-unchanged":      {"", "git update-index --assume-unchanged a; echo work >a", "told to overlook"},
		"a submodule put away":  {deinit, "git submodule -q update --init; (cd m; git checkout -q main;" + commit + "); git submodule -q deinit -f m", "work in m,"},
		"a clean one put away":  {deinit, "git submodule -q update --init; git submodule -q deinit m", ""},
		"the team's own commit": {withSubmodule + "cd m;" + commit, twoCommits, ""},
	})
}

func TestASubmoduleGetsNoneOfTheTeamsUnpushedCommits(t *testing.T) {
	t.Parallel()
	a := newAccount(t, withSubmodule+"cd m;"+commit)
	j, _ := a.make(order("fix"))
	a.equal("what a pull would leave out", a.sh(j.Folder, "set +e\n"+script.Functions("work")+"nested_work "+j.Base), "")
}

func TestFilesAreJudgedByWhatIsOnDisk(t *testing.T) {
	t.Parallel()
	const crlf = `printf 'x\r\ny\r\n' >'w é.txt'; printf 'x\r\ny\n' >mixed.bat; git add .; printf '*.txt text\n*.bat eol=crlf\n' >.gitattributes; git add .gitattributes; git commit -qm crlf; `
	const touch = "touch -t 200101010000 *.txt *.bat; " // so that git reads them again
	checkRemovals(t, false, map[string]removal{
		"CRLF":              {crlf, touch, ""},
		"CRLF, edited":      {crlf, touch + "echo z >>'w é.txt'", "(such as w é.txt)"},
		"CRLF, executable":  {crlf, touch + "chmod +x mixed.bat", "(such as mixed.bat)"},
		"CRLF in a clone":   {crlf, "git clone -q ~/app dep; cd dep;" + touch, ""},
		"only marked":       {crlf, "git update-index --assume-unchanged a *.txt;" + touch, ""},
		"skip-worktree":     {"", "git update-index --skip-worktree a; echo work >a", "(such as a)"},
		"hidden in a clone": {"", "git clone -q ~/app dep; cd dep; git update-index --assume-unchanged a; echo work >a", "work in dep,"},
	})
}

const withLFS = "git lfs install >/dev/null; echo plain >old.bin; git add .; git lfs track '*.bin' >/dev/null; echo one >x.bin; git add .gitattributes x.bin; git commit -qm lfs; "

func TestLargeFilesThatOnlyTheJobHoldsAreWork(t *testing.T) {
	t.Parallel()
	testbed.Need(t, "git-lfs")
	const add = "echo new >y.bin; git add y.bin; git commit -qm y; "
	const refusal = "Git LFS content that no pull brings (such as y.bin)"
	checkRemovals(t, true, map[string]removal{
		"untouched":     {withLFS, twoCommits + "touch -t 200101010000 *.bin", ""},
		"renamed":       {withLFS, "git mv x.bin y.bin; git commit -qm y; mv y.bin z.bin", ""},
		"committed":     {withLFS, add, refusal},
		"uncommitted":   {withLFS, "echo new >y.bin", refusal},
		"another store": {"git config lfs.storage big;" + withLFS, add, refusal},
		"only pointers": {withLFS, "echo new >~/new; git lfs pointer --file ~/new >y.bin; git add y.bin; git commit -qm y", ""},
		"squashed":      {withLFS, add + "cd ~/app; git merge -q --squash iris/fix; git commit -qm squash", ""},
		"pulled here":   {withLFS, add + "git branch iris/web/fix", ""},
		"pushed":        {withLFS + "git init -q --bare ../hub; git remote add origin file://$HOME/hub", add + "git push -q origin HEAD", ""},
	})
}

func TestABranchOnTheHostKeepsLargeFiles(t *testing.T) {
	t.Parallel()
	testbed.Need(t, "git-lfs")
	testbed.EachShell(t, func(t *testing.T, program string, flags []string) {
		t.Parallel()
		a := newAccount(t, withLFS)
		a.shell = append([]string{program}, flags...)
		j, _ := a.make(order("fix"))
		a.sh(j.Folder, "echo new >y.bin; git add y.bin; git commit -qm y")
		j = a.pull(j)
		found, err := a.site.Inspect(t.Context(), j, false)
		testbed.Must(t, err)
		if advice := strings.Join(found.Remedies, "\n"); !strings.Contains(advice, "git branch") || strings.Contains(advice, "iris job pull") {
			t.Errorf("the advice: %q", advice)
		}
		a.sh(j.Folder, "git branch keep")
		a.equal("removal", a.remove(j, false), "")
		a.equal("the content", a.sh("~/app", "git lfs prune >/dev/null 2>&1; git cat-file --filters keep:y.bin"), "new")
	})
}

func TestTheDesktopsChangesAreWorkUntilTheyArePulled(t *testing.T) {
	t.Parallel()
	testbed.EachShell(t, func(t *testing.T, program string, flags []string) {
		t.Parallel()
		a := newAccount(t, "git checkout -q --detach; echo mine >>a; echo draft >draft; git add .; git commit -qm changes")
		a.shell = append([]string{program}, flags...)
		a.site.Team.JobSetup = "echo formatted >>a; echo lock >>web/b; touch built"
		var planned Job
		o := order("fix")
		o.Job.State = Making
		o.Planned = func(j Job) error { planned = j; return nil }
		o.FromDesktop = true
		o.Changes = a.sh("~/app", "git rev-parse HEAD; git checkout -q main")
		o.Revision = a.sh("~/app", "git rev-parse HEAD")
		j, _ := a.make(o)
		j.State = Ready
		a.contains("the refusal", a.remove(j, false), "(such as a, draft)")
		a.contains("with a record from a backup", a.remove(planned, false), "(such as a, draft)")
		a.equal("after a pull", a.remove(a.pull(j), false), "")
	})
}

func TestWhatJobSetupMadeIsNeverWork(t *testing.T) {
	t.Parallel()
	a := newAccount(t, "")
	a.site.Team.JobSetup = "echo lock >>web/b; touch built; git update-index --skip-worktree a; echo local >>a"
	j, _ := a.make(order("fix"))
	a.sh(j.Folder, "cp a ~/a; echo more >>a")
	a.contains("after an edit", a.remove(j, false), "told to overlook, so no pull brings them (such as a)")
	a.sh(j.Folder, "cp ~/a a")
	j.PulledCommit = a.sh(j.Folder, "echo c >c; git add c; git commit -qm c; git gc -q --prune=now; git rev-parse HEAD") // as after a push
	a.equal("removal", a.remove(j, false), "")
}

func TestRemovalMentionsTheJobsStashes(t *testing.T) {
	t.Parallel()
	a := newAccount(t, "echo team >>a; git stash -q")
	j, _ := a.make(order("fix"))
	a.sh(j.Folder, "echo 1 >>a; git stash -q; touch new; git stash push -qum named")
	a.contains("what is kept", a.remove(j, false), "stashes (2 made on iris/fix)")
	a.equal("the stashes", a.sh("~/app", "git stash list | grep -c ."), "3")
}

func TestRemovalNamesACommitOfTheUncommittedWork(t *testing.T) {
	t.Parallel()
	a := newAccount(t, "")
	j, _ := a.make(order("fix"))
	a.sh(j.Folder, "echo draft >new")
	found, err := a.site.Remove(t.Context(), a.pull(j), false)
	testbed.Must(t, err)
	a.equal("the file", a.sh("~/app", "[ ! -e ../app.jobs ]; git show "+found.Uncommitted+":new"), "draft")
}

func TestACopyStaysHiddenWhenTheJobNoLongerIgnoresIt(t *testing.T) {
	t.Parallel()
	a := newAccount(t, "echo .env | tee .gitignore >.worktreeinclude; git add .; git commit -qm env; echo secret >.env")
	j, _ := a.make(order("fix"))
	a.equal("what is staged", a.sh(j.Folder, "[ -f .env ]; echo out >.gitignore; git add -A; git status --porcelain"), "M  .gitignore")
}
