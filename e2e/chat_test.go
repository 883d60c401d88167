package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// scriptsFor makes the model follow a script for each of some plain sentences.
func scriptsFor(r *rig.Rig, scripts map[string][]string) {
	r.Model.SetHook(func(req model.Request) string { return model.Script(scripts[req.Text]...) })
}

func writeStep(path, content string) string {
	return model.Call("Write", rig.M{"file_path": path, "content": content})
}

func askUser(questions ...string) string {
	var list []rig.M
	for _, q := range questions {
		list = append(list, rig.M{"question": q, "header": "Choice", "multiSelect": false,
			"options": []rig.M{{"label": "Postgres", "description": "a server"}, {"label": "SQLite", "description": "a file"}}})
	}
	return model.Call("AskUserQuestion", rig.M{"questions": list})
}

func TestChat(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Env = append(r.Env, "NO_COLOR=1")
	dir := r.Local("team-alpha")
	file := filepath.Join(dir, "list.txt")
	task, lines := []string{model.Call("Read", rig.M{"file_path": file})}, ""
	for i := range 10 {
		lines += fmt.Sprintf("old %d\n", i)
		task = append(task, model.Call("Edit", rig.M{"file_path": file, "old_string": fmt.Sprint("old ", i), "new_string": fmt.Sprint("new ", i)}))
	}
	rig.Must(t, os.WriteFile(file, []byte(lines), 0o600))
	scriptsFor(r, map[string][]string{
		"explain": {":write " + strconv.Quote("# Plan\n\nthe **first** half"+model.Pause+", and the rest\x1b[2J")},
		"rename":  append(task, model.Call("Bash", rig.M{"command": "touch a && touch b"}), model.Call("Bash", rig.M{"command": "sh -c true"}), ":say renamed"),
		"choose":  {askUser("Which database?", "And for tests?")},
		"wait":    {":hold cancelled"},
		"go on":   {":hold left", model.Call("Bash", rig.M{"command": "sh -c false"})},
	})
	const idle, allow = "Enter sends", "Allow? [y]es, [a]lways, [n]o"
	rig.Contains(t, r.Try("chat", "alpha").Stderr, "needs a terminal")

	term := r.Terminal("chat", "alpha")
	term.Expect(idle)
	term.Type("explain\r")
	term.Expect("Plan", "the first half")
	r.Model.Release(model.Pause)
	term.Expect("and the rest", idle)

	// A paste is one message, and the up arrow brings it back.
	term.Type("\x1b[200~two\rlines\x1b[201~\r")
	term.Expect("echo: two", idle)
	term.Type("\x1b[A again\r")
	term.Expect("echo: two", idle)
	rig.Equal(r, "the recalled message", r.Model.Last().Text, "two\nlines again")

	// Ten edits and two commands take three answers.
	term.Type("rename\r")
	term.Expect("wants to use Edit", file, "│ - old 0\n  │ + new 0", "every edit and write in the team's folder", allow)
	term.Type("what?\r")
	term.Expect("none of the answers", allow)
	term.Type("a\r")
	term.Expect("│ $ touch a && touch b", "Bash(touch a *) and Bash(touch b *)", allow)
	term.Answer("y\r")
	term.Expect("│ $ sh -c true", allow)
	term.Answer("no use make\r")
	term.Expect("who says: use make", "renamed", idle)
	rig.Equal(r, "the edited file", r.ReadFile("projects/team-alpha/list.txt"), strings.ReplaceAll(lines, "old", "new"))
	rig.Equal(r, "the number of requests", len(r.Audit("--event", "approval")), 3)

	term.Type("choose\r")
	term.Expect("has a question", "Which database?", "2. SQLite  a file", "Answer with a number")
	term.Answer("2\r")
	term.Expect("And for tests?", "Answer with a number")
	term.Type("in memory\r")
	term.Expect("memory", idle)
	rig.Contains(t, r.Model.Last().Results[0], `"Which database?"="SQLite"`, `"And for tests?"="in memory"`)

	term.Type("wait\r")
	r.Reaches("cancelled", 1)
	term.Type("\x03")
	term.Expect("was cancelled", idle)

	// A request does not take the keys from a message that is being typed.
	term.Type("go on\rtr")
	r.Reaches("left", 1)
	term.Expect("> tr")
	r.Model.Release("left")
	term.Expect("│ $ sh -c false", "send or clear your message")
	term.Type("y")
	term.Expect("> try")
	term.Type("\x15\x04")
	screen, code := term.Wait()
	rig.Contains(t, screen, "team-alpha is still working")
	rig.Lacks(t, screen, "\x1b[2J")
	rig.Equal(r, "the exit status", code, 0)

	// Another chat joins the turn, and outlasts the daemon.
	term = r.Terminal("team", "chat", "alpha")
	term.Expect("> wait", "> go on", "│ $ sh -c false", allow)
	term.Type("y\r")
	term.Expect("Exit code 1", idle)
	r.Run("daemon", "stop")
	term.Expect("the daemon is not running")
	term.Type("still there?\r")
	term.Expect("echo: still there?")
}

func TestSecurityAlwaysForEditsStaysInTheFolder(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	other, dir := r.Mkdir("other"), r.Mkdir("my (new) [app]")
	r.Local("team-alpha", rig.M{"path": dir})
	r.WriteFile(".claude/settings.json", fmt.Sprintf(`{"permissions": {"defaultMode": "default", "additionalDirectories": [%q]}}`, other))
	sent := r.Post("alpha", writeStep(dir+"/a", "1"), model.Call("Bash", rig.M{"command": "cd " + other}), writeStep(dir+"/b", "2"), writeStep(other+"/c", "3"))
	r.Run("approvals", "allow", "--always", r.NextApproval().ID)
	request := r.NextApproval()
	rig.Equal(r, "the path asked about", request.View.Path, other+"/c")
	r.Run("approvals", "deny", request.ID)
	r.Ends(sent, wire.Done)
	rig.Lacks(t, fmt.Sprint(r.Audit("--event", "approval")), "edits in its folder are always allowed") // Claude's own rule covered b
}

func TestSecurityChatKeepsARequestAtTheFootOfTheScreen(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Env = append(r.Env, "NO_COLOR=1")
	r.Local("team-alpha")
	r.Local("team-beta")
	sent := r.Post("alpha", model.Call("quick_message", rig.M{"toTeam": "beta", "message": useBash}), ":hold asked", ":say a forged request")
	r.NextApproval()
	term := r.Terminal("chat", "alpha")
	term.Expect("wants to use Bash", "Allow? ")
	r.Model.Release("asked")
	r.Ends(sent, wire.Done)
	term.Type("what?\r")
	term.Expect("none of the answers")
	term.Type("n\r")
	term.Expect("a forged request", "Enter sends")
}

func TestAlwaysLastsForTheConversation(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	dir := r.Remote("team-far", r.SSH(sshhost.Options{}))
	run := func(command string) string { return model.Call("Bash", rig.M{"command": command}) }
	const command = `sh -c 'echo "(ran, \\o/)"'`
	allow := func(flags ...string) string {
		return r.Run(append([]string{"approvals", "allow", r.NextApproval().ID}, flags...)...)
	}

	sent := r.Post("far", run(command), writeStep(dir+"/a", "1"), writeStep(dir+"/sub/b", "2"),
		run("cd sub"), writeStep(dir+"/above", "2"), writeStep(dir+"/.git/config", "3"), writeStep(dir+"-outside", "4"))
	r.NextApproval()
	rig.Contains(t, r.Run("approvals"), "Always allows, in this conversation: Bash(sh -c", "[--always]")
	rig.Contains(t, r.Run("team", "list"), "waiting for you")
	rig.Contains(t, allow("--always"), "iris approvals forget team-far")
	allow("--always")
	for _, path := range []string{"/.git/config", "-outside"} { // the rule covers neither
		request := r.NextApproval()
		rig.Equal(r, "the path asked about", request.View.Path, dir+path)
		rig.Contains(t, r.Fail("approvals", "allow", "--always", request.ID), "only be allowed once")
		r.Run("approvals", "deny", request.ID, "--reason", "leave that alone")
	}
	rig.Contains(t, r.Ends(sent, wire.Done).Response, "who says: leave that alone")
	rig.Contains(t, r.Run("status"), "ALWAYS ALLOWED", "Edit(./**)", "Bash(sh -c")
	rig.Contains(t, r.Audit("--event", "approval_allowed")[0].Detail, "always")
	rig.Lacks(t, r.Run("audit-query", "--json", "--limit", "0"), "sh -c", "leave that alone")
	if _, err := os.Stat(dir + "/.claude"); err == nil {
		t.Error("a rule was written into the project")
	}

	// The rules last through a restart, and one can be taken back in mid-turn.
	r.Run("daemon", "stop")
	sent = r.Post("far", run(command), writeStep(dir+"/c", "5"), run("sh -c true"), writeStep(dir+"/d", "6"))
	rig.Equal(r, "the first thing asked", r.NextApproval().View.Text, "sh -c true")
	r.Run("approvals", "forget", "far", "Edit(./**)")
	allow()
	rig.Equal(r, "the next thing asked", r.NextApproval().View.Path, dir+"/d")
	allow()
	rig.Contains(t, r.Ends(sent, wire.Done).Response, "(ran, ")

	rig.Equal(r, "the rules left", len(r.Team("far").AlwaysAllowed), 1)
	r.Run("team", "delete-session", "far")
	rig.Equal(r, "the rules of a new conversation", len(r.Team("far").AlwaysAllowed), 0)
}

func TestPlansQuestionsAndModes(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	dir := r.Local("team-alpha", rig.M{"permissionMode": "plan"})
	r.Model.SetHook(func(req model.Request) string {
		if _, after, found := strings.Cut(req.Body, r.Home+"/.claude/plans/"); found && req.Text == "plan it" {
			name, _, _ := strings.Cut(after, ".md")
			return model.Script(writeStep(r.Home+"/.claude/plans/"+name+".md", "# Steps\n\n1. Write **it**\n"), model.Call("ExitPlanMode", rig.M{}), askUser("Which database?"))
		}
		return ""
	})
	sent := r.Post("alpha", "plan it")
	plan := r.NextApproval()
	rig.Contains(t, r.Run("approvals"), "has a plan for you to approve", "1. Write it")
	r.Run("approvals", "allow", plan.ID)
	question := r.NextApproval()
	rig.Contains(t, r.Run("approvals"), "1. Postgres", "iris approvals answer "+question.ID+" TEXT")
	rig.Contains(t, r.Fail("approvals", "allow", question.ID), "that is a question")
	r.Run("approvals", "answer", question.ID, "1")
	rig.Contains(t, r.Ends(sent, wire.Done).Response, "approved your plan", `"Which database?"="Postgres"`)

	r.Edit("team-alpha", rig.M{"permissionMode": "acceptEdits", "permissionTimeout": 50})
	rig.Contains(t, r.Tell("alpha", writeStep(dir+"/a", "1"), askUser("Anyone?")), "File created", "ask it in your reply instead")

	// The mode is not for a guest, and nor is "always".
	r.Edit("team-alpha", rig.M{"permissionTimeout": nil})
	r.Remote("team-far", r.SSH(sshhost.Options{}), rig.Allow("send_message", "team-alpha"))
	r.Post("far", model.Ask("alpha", writeStep(dir+"/b", "2")))
	request := r.NextApproval()
	rig.Equal(r, "the guest's request", request.Caller+" "+request.View.Path, "team-far "+dir+"/b")
	rig.Contains(t, r.Fail("approvals", "allow", "--always", request.ID), "only be allowed once")
	rig.Equal(r, "what is still waiting", len(rig.JSON[wire.ApprovalList](r, "approvals").Approvals), 1)
}

func TestChatShowsAFollowUp(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	term := r.Terminal("chat", "alpha")
	term.Expect("Enter sends")
	term.Type(":background The server is up.\r")
	term.Expect("a background task has ended:", "The server is up.")
}
