package e2e

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// jobRepository is a team's folder with one commit.
type jobRepository struct {
	r   *rig.Rig
	dir string
}

func newJobRepository(r *rig.Rig, dir string) jobRepository {
	testbed.Need(r.T, "git")
	repo := jobRepository{r, dir}
	repo.sh("git init -q -b main; git config user.name n; git config user.email n@example.com; echo one >a; git add a; git commit -qm one")
	return repo
}

func (repo jobRepository) sh(script string) string {
	repo.r.T.Helper()
	cmd := exec.Command("/bin/sh", "-ec", script)
	cmd.Dir, cmd.Env = repo.dir, repo.r.Env
	out, err := cmd.CombinedOutput()
	if err != nil {
		repo.r.T.Fatalf("%s: %v\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

// traces lists what jobs have left in the repository and beside it.
func (repo jobRepository) traces() string {
	return repo.sh(`git branch --list 'iris/*'; ls -d .git/worktrees "$PWD.jobs" 2>/dev/null || true`)
}

func listedJobs(r *rig.Rig) []wire.Job { return rig.JSON[wire.JobList](r, "job", "list").Jobs }

func TestAJobIsMadeWorkedOnAndRemoved(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.SSH(sshhost.Options{})
	repo := newJobRepository(r, r.Remote("team-build", host, rig.M{
		"jobSetup": `printf 'for %s %s\033]0;title\007\n' "$IRIS_TEAM" "$FLAVOUR"; echo made >lock`, "env": rig.M{"FLAVOUR": "plain"},
	}))
	repo.sh("echo two >a")
	base := repo.sh("git rev-parse HEAD")

	for _, mistake := range []string{
		"build", "build/a..b", "build/fresh-1", "build/x --mode fast", "build/x --async", "build/x --base main --in-place", "build/x hi --ttl-days 999",
		"build/x --allow Bash(npm", "build/x hi --async --save .", "build/x -", "build/x --base=",
	} {
		if out := r.Try(append([]string{"job", "new"}, strings.Fields(mistake)...)...); out.Code != 2 {
			t.Errorf("job new %s: %s", mistake, out)
		}
	}
	rig.Contains(t, r.Fail("job", "new", "build/x", "hi", "--file", "absent"), "cannot send")
	rig.Contains(t, r.Fail("job", "new", "build/x", "--base", "nope"), `no commit "nope"`)
	rig.Equal(r, "jobs after mistakes", len(listedJobs(r)), 0)
	rig.Equal(r, "traces of mistakes", repo.traces(), "")

	out := r.Pipe(":say hello", "job", "new", "build/fix", "-", "--file", r.WriteFile("notes.txt", "notes"))
	rig.Equal(r, "the reply", out.Stdout, "hello\n")
	rig.Contains(t, out.Stderr, `setup: for team-build plain\x1b]0;title`, "made team-build/fix in", "uncommitted work")
	job := listedJobs(r)[0]
	rig.Equal(r, "its branch and base", job.Branch+" "+job.Base, "iris/fix "+base)
	rig.Contains(t, r.Run("job", "list", "build"), "team-build/fix", "iris/fix", "team-build.jobs/fix")
	rig.Contains(t, r.Run("__complete", "tell", "build/f"), "build/fix")
	rig.Contains(t, r.Fail("job", "new", "build/FIX"), "team-build/fix already")
	rig.Contains(t, r.Fail("job", "remove", "build/fxi"), `did you mean "team-build/fix"`)

	held := r.Post("build/fix", ":hold work")
	r.Reaches("work", 1)
	rig.Contains(t, r.Fail("job", "remove", "build/fix"), "messages that have not finished")
	r.Model.Release("work")
	r.Ends(held, wire.Done)
	repo.sh(`cd "$PWD.jobs/fix"; echo fixed >a; git commit -qam fix`)
	rig.Contains(t, r.Fail("job", "remove", "build/fix"), "1 on iris/fix", "iris job pull team-build/fix")
	rig.Equal(r, "the state after a refusal", listedJobs(r)[0].Status, wire.Idle)

	teller, _ := r.Operator("--permissions", "team:tell,team:clear")
	teller.Want(teller.Do("POST", "/api/jobs/remove", `{"team":"build/fix","force":true}`), http.StatusForbidden, "admin")
	teller.Want(teller.Do("POST", "/api/jobs/new", `{"team":"build/x","mode":"plan"}`), http.StatusForbidden, "admin")

	tip := repo.sh("git checkout -q a; git merge -q iris/fix; git rev-parse HEAD")
	inboxes := filepath.Join(host.Home, ".local/state/iris/inbox/*")
	before, _ := filepath.Glob(inboxes)
	rig.Contains(t, r.Run("job", "remove", "build/fix"), "removed team-build/fix; its branch was at "+tip[:12]+"; its uncommitted work is the commit ")
	after, _ := filepath.Glob(inboxes)
	rig.Equal(r, "inboxes before and after", [2]int{len(before), len(after)}, [2]int{1, 0})
	rig.Equal(r, "traces", repo.traces(), "")
	r.Ends(held, wire.Done)
	rig.Contains(t, r.Run("audit-query", "--json"), "job=fix base="+base+`"`, "branch="+tip)

	r.Run("job", "new", "build/review", "--in-place")
	r.Run("job", "remove", "build/review")
	rig.Equal(r, "the team's folder", repo.sh("ls; git status --porcelain"), "a")
}

func TestAJobThatIsCutShortLeavesNothing(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.SSH(sshhost.Options{})
	pidFile := filepath.Join(host.Home, "setup.pid")
	repo := newJobRepository(r, r.Remote("team-build", host, rig.M{"jobSetup": `sleep 600 & echo $! >"$HOME/setup.pid"; echo begun; wait`}))
	link := r.Through("team-build", host)

	setupPID := func() (pid int) {
		testbed.Eventually(t, "jobSetup to run", func() bool {
			text, _ := os.ReadFile(pidFile)
			pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
			return pid != 0
		})
		rig.Must(t, os.Remove(pidFile))
		return pid
	}
	wantNothingLeft := func(after string, pid int) {
		t.Helper()
		testbed.Eventually(t, "the job to go after "+after, func() bool { return len(listedJobs(r)) == 0 })
		rig.Equal(r, "traces after "+after, repo.traces(), "")
		rig.Equal(r, "whether jobSetup runs after "+after, rig.Alive(pid), false)
	}

	screen := r.Terminal("job", "new", "build/fix")
	screen.Expect("setup: begun")
	pid := setupPID()
	rig.Equal(r, "the state meanwhile", listedJobs(r)[0].State, "making")
	screen.Type("\x03")
	screen.Wait()
	wantNothingLeft("Ctrl-C", pid)

	making := r.Start("job", "new", "build/fix")
	pid = setupPID()
	link.Cut()
	rig.Contains(t, (<-making).Stderr, "cannot make team-build/fix", "connection was lost")
	wantNothingLeft("a cut link", pid)

	making = r.Start("job", "new", "build/fix")
	pid = setupPID()
	link.Strand() // so the host never learns of the crash
	r.Crash()
	<-making
	wantNothingLeft("a crash", pid)

	making = r.Start("job", "new", "build/fix")
	pid = setupPID()
	r.Run("lockdown", "build")
	rig.Contains(t, (<-making).Stderr, "has not confirmed that nothing is left")
	rig.Contains(t, r.Run("job", "list"), "unfinished")
	r.Fail("job", "new", "build/other")
	r.Fail("job", "remove", "build/fix")
	r.Run("lockdown", "--lift", "build")
	wantNothingLeft("a lockdown", pid)

	r.Edit("team-build", rig.M{"jobSetup": nil})
	r.Run("job", "new", "build/fix")
	host.Stop()
	link.Cut()
	rig.Contains(t, r.Fail("job", "remove", "--force", "build/fix"), "the job is as it was", "--forget")
	rig.Contains(t, r.Try("job", "remove", "--forget", "build/fix").String(), "deleted nothing", "team-build.jobs/fix")
	rig.Equal(r, "jobs after forgetting", len(listedJobs(r)), 0)
	rig.Contains(t, repo.traces(), "iris/fix")
}

func TestSecurityALocalJobSetupIsNotTheOperator(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	newJobRepository(r, r.Local("team-alpha", rig.M{
		"jobSetup": `"$IRIS" job list && exit 1; unset IRIS_TEAM; "$IRIS" job list && exit 2; seq 30000; printf last`, "env": rig.M{"IRIS": r.Bin},
	}))
	out := r.Try("job", "new", "alpha/fix")
	rig.Equal(r, "the exit status", out.Code, 0)
	rig.Contains(t, out.Stderr, "setup: iris: ", "setup: 29999\nsetup: 30000\nsetup: last\n", `iris tell team-alpha/fix MESSAGE`)
	rig.Contains(t, out.Stdout, "made team-alpha/fix in")
}
