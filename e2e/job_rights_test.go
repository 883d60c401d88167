package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// commitNothing makes a folder a repository with one empty commit.
func commitNothing(t *testing.T, r *rig.Rig, dir string) {
	runOutside(t, r.Env, dir, "sh", "-c", "git init -q -b main && git -c user.name=a -c user.email=a@example.com commit -q --allow-empty -m first")
}

func TestAJobHasItsOwnRightsAlsoWhileIrisIsAway(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Env = append(r.Env, "NO_COLOR=1")
	checkout := r.Remote("team-build", r.SSH(sshhost.Options{}), rig.M{"model": "sonnet", "permissionMode": "default"})
	commitNothing(t, r, checkout)
	worktree := checkout + ".jobs/fix"
	command := func(text string) string { return model.Call("Bash", rig.M{"command": text}) }

	id := r.Run("job", "new", "build/fix", "--async", "--mode", "acceptEdits", "--allow", "Bash(sh -c *)", "--model", "haiku", model.Script(
		":hold away", writeStep(worktree+"/edited", "x"), writeStep(checkout+"/strayed", "x"), command("sh -c 'echo >ran'"), ":hold done"))
	rig.Equal(r, "the job's state once --async has returned", r.Team("build/fix").Busy, 1)
	r.Reaches("away", 1)
	r.Crash()
	r.Model.Release("away")
	r.Reaches("done", 1)
	r.Model.Release("done")
	reply := r.Ends(id, wire.Done)
	rig.Equal(r, "who replied", reply.FullName(), "team-build/fix")
	for path, want := range map[string]bool{worktree + "/edited": true, worktree + "/ran": true, checkout + "/strayed": false} {
		_, err := os.Stat(path)
		rig.Equal(r, "whether there is "+path, err == nil, want)
	}
	rig.Contains(t, r.Model.Last().Model, "haiku")

	// The team's own conversation has none of that, and its request is not put to the job's chat.
	own := r.Post("build", command("sh -c true"))
	request := r.NextApproval()
	rig.Contains(t, r.Model.Last().Model, "sonnet")
	scriptsFor(r, map[string][]string{"go": {command("npm test")}})
	term := r.Terminal("chat", "build/fix")
	term.Expect("team-build/fix", worktree, "Enter sends")
	term.Type("go\r")
	term.Expect("team-build/fix wants to use Bash", "npm test", "Allow?")
	term.Answer("a\r")
	term.Expect("allowed for this conversation with team-build/fix", "Enter sends")
	term.Type("\x04")
	screen, _ := term.Wait()
	rig.Lacks(t, screen, "sh -c true")
	rig.Equal(r, "the job's rules", fmt.Sprint(r.Team("build").AlwaysAllowed), "[{operator/fix Bash(npm test *)}]")
	rig.Equal(r, "the job's waiting requests", r.Team("build/fix").PendingApprovals, 0)

	rig.Contains(t, r.Run("team", "cancel", "build/fix"), "team-build/fix had nothing to cancel")
	rig.Contains(t, r.Run("team", "sleep", "build/fix"), "team-build/fix is asleep")
	rig.Equal(r, "the team's waiting request", r.NextApproval().ID, request.ID)
	r.Run("approvals", "deny", request.ID)
	r.Ends(own, wire.Done)

	for _, args := range [][]string{{"tell", "build/fxi", "hi"}, {"team", "report", "build/fxi"}, {"team", "status", "build/fxi"}, {"team", "wake", "build/fxi"}} {
		rig.Contains(t, r.Try(args...).Stderr, `did you mean "team-build/fix"`)
	}
	rig.Contains(t, r.Try("lockdown", "build/fix").Stderr, "for a whole team")
	r.Run("lockdown", "build")
	r.Fail("tell", "build/fix", "hi")
}

func TestSecurityOnlyTheUserHasJobs(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	dir := r.Local("alpha")
	bound := r.Local("beta", rig.M{"reverseMcpPermissions": rig.M{"allowedTools": []string{"*"}, "allowedTargets": []string{"*"}, "deniedTargets": []string{"payroll"}}})
	commitNothing(t, r, dir)
	r.Run("install")

	// The user's own Claude, as the team of its folder, starts a job on that team and collects it.
	reply := ownClaude(t, r, dir,
		`:call job_new {"team":"alpha","job":"hidden"}`,
		`:call send_message {"toTeam":"alpha","job":"hidden","message":":say from the job"}`,
		`:call job_new {"team":"alpha","job":"wide","mode":"bypassPermissions"}`,
		`:call job_list`)
	rig.Contains(t, reply, `"response":"from the job"`, "no tool takes the argument")
	rig.Lacks(t, r.Run("job", "list"), "wide")
	message := r.Post("alpha/hidden", ":say private")
	r.Ends(message, wire.Done)
	r.Fail("tell", "alpha/hidden-typo", "hi")
	r.Fail("team", "compact", "alpha", "--caller", "operator/hidden-typo")
	reply = ownClaude(t, r, bound, `:call send_message {"toTeam":"alpha","job":"hidden","message":":say a"}`, `:call send_message {"toTeam":"alpha","fresh":true,"message":":say b"}`)
	rig.Equal(r, "refusals of a team with rules", strings.Count(reply, "beta has rules"), 2)

	key, _ := r.Operator("--permissions", "team:*,status:read,cache:read")
	key.Want(key.Do(http.MethodPost, "/api/teams/tell", `{"toTeam":"alpha","job":"hidden","message":":say by key"}`), http.StatusOK, "by key")
	_, route, _ := strings.Cut(wire.NewJob.Route, " ")
	for _, wider := range []string{`"mode":"acceptEdits"`, `"allow":["Bash"]`, `"fromCommit":"` + strings.Repeat("a", 40) + `"`} {
		key.Want(key.Do(http.MethodPost, route, `{"team":"alpha","job":"wide",`+wider+`}`), http.StatusForbidden, "admin")
	}
	rig.Lacks(t, key.RPC("tools/list", "{}").Body, `"fromCommit"`, `"mode"`, "job_pull", "job_push")

	for _, name := range []string{"alpha", "beta"} {
		door := r.Door(name)
		rig.Lacks(t, door.RPC("tools/list", "{}").Body, `"name":"job_`)
		for tool, arguments := range map[string]string{
			"team_status": `{}`, "get_logs": `{}`, "message_result": `{"messageId":"` + message + `"}`, "session_report": `{"team":"alpha"}`,
		} {
			rig.Lacks(t, door.Call(tool, arguments).Body, "hidden", "private")
		}
		rig.Contains(t, door.Call("send_message", `{"toTeam":"alpha","fresh":true,"message":"hi"}`).Body, "for the operator only")
		door.Want(door.Call("job_new", `{"team":"alpha","job":"mine"}`), http.StatusForbidden, "for the operator only")
		door.Want(door.Call("send_message", `{"toTeam":"alpha","job":"hidden","message":"hi"}`), http.StatusForbidden, "for the operator only")
		rig.Contains(t, door.Call("send_message", `{"toTeam":"alpha/hidden","message":"hi"}`).Body, "no team named")
	}
	// Nor does a job's own Claude have jobs.
	door := r.Door("alpha/hidden")
	rig.Contains(t, door.Call("get_mcp_status", `{}`).Body, `"team":"alpha"`)
	door.Want(door.Call("job_list", `{}`), http.StatusForbidden)
}

func TestAFreshMessageLeavesOnlyItsTranscript(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("web")
	own := r.Post("web", ":hold mine")
	r.Reaches("mine", 1)
	reply := rig.JSON[wire.Reply](r, "tell", "web", "--fresh", ":say meanwhile")
	rig.Equal(r, "the reply", reply.Response, "meanwhile")
	onlyOwn := func() bool {
		return len(r.Team("web").Conversations) == 1 && !strings.Contains(r.Run("job", "list", "--json"), "fresh")
	}
	testbed.Eventually(t, "the fresh conversation to end", onlyOwn)
	rig.Contains(t, r.Run("team", "report", reply.FullName()), "meanwhile")
	rig.Lacks(t, r.Run("team", "report", "web"), "meanwhile")

	var late wire.Reply
	rig.Must(t, json.Unmarshal([]byte(r.Run("--json", "tell", "web", "--fresh", "--async", ":hold late\n:say after a crash")), &late))
	r.Reaches("late", 1)
	rig.Contains(t, r.Run("team", "cancel", "web"), "the job "+late.FullName()+" works on")
	r.Crash()
	r.Model.Release("late")
	rig.Equal(r, "the late reply", r.Ends(late.MessageID, wire.Done).Response, "after a crash")
	r.Ends(own, wire.Cancelled)
	testbed.Eventually(t, "that one to end too", onlyOwn)

	r.Run("team", "remove", "web")
	rig.Contains(t, r.Fail("team", "result", late.MessageID), "no message")
}

func TestAFreshConversationLastsUntilItsFollowUp(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Local("web", rig.M{"grantPermission": "yes"})
	task := model.Call("Bash", rig.M{"command": "until [ -e ~/go ]; do sleep 0.1; done", "run_in_background": true})
	reply := rig.JSON[wire.Reply](r, "tell", "web", "--fresh", model.Script(task, ":then :say followed"))
	r.WriteFile("go", "")
	testbed.Eventually(t, "the fresh conversation to end", func() bool { return len(r.Team("web").Conversations) == 0 })
	rig.Contains(t, fmt.Sprint(r.Ends(reply.MessageID, wire.Done).FollowUps), "followed")
}

func TestJobsOfATeamThatIsEditedByHand(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("gone")
	r.Run("job", "new", "gone/wide", "--in-place", "--mode", "bypassPermissions")
	r.Edit("gone", rig.M{"claudePath": "/no/such/claude"})
	rig.Contains(t, r.Fail("job", "new", "gone/late", "--in-place", "--async", "hi"), "was not found")
	rig.Contains(t, r.Run("job", "list"), "failed")
	r.Edit("gone", rig.M{"path": r.Mkdir("another")})
	rig.Contains(t, r.Fail("tell", "gone/wide", "hi"), "the folder that gone had before")
	r.Configure(rig.M{"teams": rig.M{"gone": nil}})
	rig.Contains(t, r.Fail("job", "remove", "gone/wide"), "--forget")
	r.Run("job", "remove", "--forget", "gone/wide")
	rig.Lacks(t, r.Run("job", "list"), "wide")
}

func TestMovingOrRemovingATeamSaysWhereItsJobsStay(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	for _, name := range []string{"moved", "removed"} {
		commitNothing(t, r, r.Local(name))
		r.Run("job", "new", name+"/fix", ":say noted")
		r.Run("job", "new", name+"/review", "--in-place")
	}
	host := r.SSH(sshhost.Options{})
	remote, err := host.WriteClient(r.Home, "moved")
	rig.Must(t, err)
	dir, err := host.Mkdir("moved")
	rig.Must(t, err)

	out := r.Try("team", "wake", "moved", "--remote", remote, "--path", dir)
	rig.Contains(t, out.Stderr, "moved/fix has ended; its work stays on the former host in", "moved.jobs/fix", "moved/review has ended")
	rig.Contains(t, r.Run("status"), "left jobs on its former host: fix")
	rig.Contains(t, r.Fail("tell", "moved/fix", "hi"), "former host")
	rig.Contains(t, r.Run("team", "report", "moved/fix"), "noted")
	r.Run("job", "remove", "moved/fix")
	rig.Lacks(t, r.Run("status"), "left jobs")

	rig.Contains(t, r.Try("team", "remove", "removed").Stderr, "removed/fix is forgotten; its work stays", "removed.jobs/fix", "iris/fix")
	rig.Lacks(t, r.Run("job", "list"), "fix", "review")
	for _, name := range []string{"moved", "removed"} {
		_, err := os.Stat(filepath.Join(r.Home, "projects", name+".jobs", "fix", ".git"))
		rig.Must(t, err)
	}
}
