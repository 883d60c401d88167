package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/wire"
)

const useBash = `:call Bash {"command":"make && rm -r build"}`

func TestApprovalsFollowGrantPermission(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	for _, mode := range []string{"yes", "no", "forward"} {
		r.Local("team-"+mode, rig.M{"grantPermission": mode})
	}
	r.Local("team-alpha")
	rig.Equal(r, "the reply with yes", r.Tell("yes", useBash), "ran Bash")
	rig.Contains(t, r.Tell("no", useBash), "error: denied")
	rig.Contains(t, r.Tell("yes", `:call AskUserQuestion {}`), "ask it in your reply")

	allowed := r.Post("alpha", useBash)
	request := r.NextApproval()
	rig.Contains(t, r.Run("approvals", "list"), request.ID, "team-alpha wants to use Bash", "make && rm -r build")
	rig.Contains(t, r.Run("status"), "iris approvals list")
	r.Run("approvals", "allow", request.ID)
	rig.Equal(r, "the reply once allowed", r.Ends(allowed, wire.Done).Response, "ran Bash")
	rig.Contains(t, r.Fail("approvals", "deny", request.ID), "no approval with that id")

	denied := r.Post("forward", useBash)
	r.Run("approvals", "deny", r.NextApproval().ID)
	rig.Contains(t, r.Ends(denied, wire.Done).Response, "denied by the operator")

	r.Post("alpha", useBash)
	r.NextApproval()
	r.Run("team", "cancel", "alpha")
	testbed.Eventually(t, "the request to go with its message", func() bool { return r.Status().PendingApprovals == 0 })

	r.Edit("team-forward", rig.M{"permissionTimeout": 60})
	rig.Contains(t, r.Tell("forward", useBash), "nobody gave it within 60ms")
	r.Settings(rig.M{"permissionTimeout": 50})
	rig.Contains(t, r.Tell("alpha", useBash), "nobody gave it within 50ms")

	var record []string
	for _, e := range r.Audit("--event", "approval") {
		record = append(record, e.SourceTeam+" "+e.Tool+" "+string(e.Result)+" "+e.Error)
	}
	rig.Contains(t, strings.Join(record, "\n"), "team-yes Bash success", "team-no Bash failure", "team-alpha Bash success",
		"team-forward Bash failure denied by the operator", "withdrawn", "nobody gave it")
	rig.Lacks(t, r.Run("audit-query", "--json", "--limit", "0"), "rm -r build")
	rig.Contains(t, r.Audit("--event", "approval_allowed")[0].Detail, request.ID)
}

func TestSecurityNoTeamAnswersAnApproval(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha", rig.M{"grantPermission": "yes"})
	r.Local("team-shell", rig.M{"claudePath": testbed.Claude(t), "grantPermission": "yes"})
	door := r.Door("alpha")

	// The tool asks a person, even for a team whose own prompts are all granted.
	asking := r.Post("alpha", `:call permissions__approve {"tool_name":"deploy","input":{"to":"prod"},"reason":"it is time"}`)
	request := r.NextApproval()
	rig.Equal(r, "the asker's note", request.Note, "it is time")
	rig.Lacks(t, door.Call("approval_allow", `{"id":"`+request.ID+`"}`).Body, "structuredContent")
	door.Want(door.Do(http.MethodPost, "/api/approvals/allow", `{"id":"`+request.ID+`"}`), http.StatusNotFound)
	for _, prefix := range []string{"", "env -u IRIS_TEAM "} {
		rig.Contains(t, r.Tell("shell", model.Call("Bash", rig.M{"command": prefix + r.Bin + " approvals allow " + request.ID})), "runs under the Claude of team-shell")
	}
	rig.Equal(r, "the waiting request", r.NextApproval().ID, request.ID)
	r.Run("approvals", "allow", request.ID)
	rig.Contains(t, r.Ends(asking, wire.Done).Response, `"behavior":"allow"`, `"updatedInput":{"to":"prod"}`)

	r.Settings(rig.M{"permissionTimeout": 1})
	checkedCall(r, door, "permissions__approve", `{"tool_name":"deploy","input":{}}`, `behavior="deny" message`)
}

func TestTellOnATerminal(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Local("team-beta")
	const prompt = "Allow? [y]es, [n]o, or no REASON: "

	term := r.Terminal("team", "tell", "alpha", model.Script(useBash, `:ask beta :call Write {"content":"\u001b[2J"}`, useBash, ":say the end"))
	term.Expect("team-alpha is waking", "Bash command=make && rm -r build", "team-alpha wants to use Bash", "make && rm -r build", prompt)
	term.Type("y\n")
	term.Expect("ran Bash", "team-beta, working for team-alpha, wants to use Write", prompt)
	for _, typed := range []string{"", "yes, but", "always"} {
		term.Answer(typed + "\n")
		term.Expect(prompt)
	}
	term.Type("no, not that file\n")
	term.Expect("denied by the operator, who says: not that file", "team-alpha wants to use Bash", prompt)
	r.Run("approvals", "allow", r.NextApproval().ID)
	term.Expect("allowed elsewhere", "\nthe end\n")
	screen, code := term.Wait()
	rig.Lacks(t, screen, "\x1b[2J")
	rig.Equal(r, "the exit status", code, 0)

	term = r.Terminal("team", "tell", "alpha", ":hold turn")
	r.Reaches("turn", 1)
	behind := r.Terminal("team", "tell", "alpha", ":hold behind")
	behind.Expect("busy with an earlier message")
	term.Type("\x03")
	screen, code = term.Wait()
	rig.Contains(t, screen, "cancelled the message")
	rig.Equal(r, "the exit status after Ctrl-C", code, 1)
	entries := rig.JSON[wire.Report](r, "team", "report", "alpha").Entries
	r.Ends(entries[1].MessageID, wire.Cancelled)

	r.Reaches("behind", 1)
	r.Crash()
	r.Model.Release("behind")
	screen, code = behind.Wait() // it waits for the daemon to be back
	rig.Contains(t, screen, "done")
	rig.Equal(r, "the exit status after a crash", code, 0)
	r.Ends(entries[2].MessageID, wire.Done)

	r.Local("team-lost", rig.M{"path": r.Home + "/missing"})
	r.Terminal("team", "tell", "lost", "--persist", "hello").Expect("team-lost is offline: ", "does not exist")

	rig.Equal(r, "the output when piped", r.Try("team", "tell", "alpha", ":call get_date {}\n:ask beta x\n:fail no").Stdout, "")
	rig.Equal(r, "the output when piped", r.Pipe(":say only this", "team", "tell", "alpha", "-"), rig.Output{Stdout: "only this\n"})
}
