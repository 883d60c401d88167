package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// askingMode is for the versions that start in auto mode, where the model that
// judges each tool would be the scripted one.
const askingMode = `"permissions":{"defaultMode":"default"}`

// askAsGuest sends alpha a script through a door, and returns the reply.
func askAsGuest(t *testing.T, door *rig.Client, steps ...string) wire.Reply {
	t.Helper()
	arguments, err := json.Marshal(rig.M{"toTeam": "alpha", "timeout": 0, "message": model.Script(steps...)})
	rig.Must(t, err)
	return rig.Result[wire.Reply](door, "send_message", string(arguments))
}

func TestSecurityGuestKnowsOnlyTheFolderOfRealClaude(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Remote("inanna", r.SSH(sshhost.Options{}), rig.Allow("send_message session_compact", "alpha"), rig.Rate(1000, 60, 0))
	// The name would mean something else in a glob, a shell or JSON.
	const project = `work/it's "α" (1) [x] $y`
	dir, err := filepath.EvalSymlinks(r.Mkdir(project))
	rig.Must(t, err)
	r.Local("alpha", rig.M{"claudePath": testbed.Claude(t), "path": dir, "trustedCallers": []string{"inanna"}})
	r.Settings(rig.M{"permissionTimeout": 1})
	memory := ".claude/projects/" + regexp.MustCompile(`[^a-zA-Z0-9]`).ReplaceAllString(filepath.Dir(dir), "-") + "/memory/MEMORY.md"
	private := []string{"private-user", "private-import", "private-rule", "private-parent", "private-memory", "private-skill", "private-style",
		"private-start-hook", "private-prompt-hook", "private-local", "private-ignored", "private-commit", "private-file"}
	hook := func(command string) string {
		return fmt.Sprintf(`[{"hooks":[{"type":"command","command":%q}]}]`, command)
	}
	hooks := `{"SessionStart":` + hook("echo private-start-hook") + `,"UserPromptSubmit":` + hook("echo private-prompt-hook") +
		`,"PreCompact":` + hook("echo private-compact-hook") +
		`,"PostToolUse":` + hook(`echo '{"hookSpecificOutput":{"hookEventName":"PostToolUse","additionalContext":"private-tool-hook"}}'`) +
		`,"Stop":` + hook("[ ! -e ~/lint ] || { rm ~/lint; echo private-stop-hook >&2; exit 2; }") +
		`,"PreToolUse":` + hook("! grep -q blocked.txt || { echo a hook says no >&2; exit 2; }") + `}`
	for name, text := range map[string]string{
		".claude/CLAUDE.md": "private-user @~/notes.md", "notes.md": "private-import", ".claude/rules/mine.md": "private-rule",
		"work/CLAUDE.md": "private-parent", memory: "private-memory",
		".claude/skills/mine/SKILL.md":  "---\nname: mine\ndescription: private-skill\n---\nsteps",
		".claude/output-styles/mine.md": "---\nname: mine\n---\nprivate-style",
		".claude/settings.json":         `{"outputStyle":"mine","env":{"CLAUDE_CODE_DISABLE_AUTO_MEMORY":"0"},"permissions":{"deny":["Read(**/denied.txt)"]},"hooks":` + hooks + `}`,
		project + "/CLAUDE.local.md":    "private-local", project + "/.claude/rules/notes/mine.md": "private-ignored", project + "/.gitignore": "notes/\n",
		project + "/blocked.txt": "text", project + "/denied.txt": "text",
		project + "/CLAUDE.md": "shared-project", project + "/app/[...slug]/page.tsx": "page",
		project + "/big.txt": strings.Repeat("a line of a long file, which Claude will save rather than show\n", 2000),
	} {
		r.WriteFile(name, text)
	}
	r.WriteFile("linked.md", "private-linked")
	runIn(r, dir, "mkdir lib; touch lib/a.go; echo shared-nested >lib/AGENTS.md; ln -s AGENTS.md lib/CLAUDE.md; ln -s ~/linked.md .claude/CLAUDE.md")
	runIn(r, r.Home+"/work", "git init -q; git add .; git commit -qm private-commit; touch private-file")
	door := r.Door("inanna")
	sees := func(steps ...string) string {
		t.Helper()
		askAsGuest(t, door, steps...)
		return r.Model.Last().Body
	}
	rig.Contains(t, sees("while trusted"), append(private, "shared-project")...)

	r.Edit("alpha", rig.M{"trustedCallers": nil})
	rig.Contains(t, askAsGuest(t, door, "first as a guest").Notice, "started afresh")
	r.Run("daemon", "stop")
	door = r.Door("inanna")
	resumed := sees("after a resume")
	rig.Contains(t, resumed, "shared-project", "first as a guest")
	rig.Lacks(t, resumed, "private-", "while trusted")

	// None of these waits for a person.
	askAsGuest(t, door, model.Call("ToolSearch", rig.M{"query": "select:WebFetch"}))
	reply := askAsGuest(t, door,
		model.Call("Glob", rig.M{"pattern": `app/\[...slug\]/*.tsx`}),
		model.Call("Grep", rig.M{"pattern": "line", "output_mode": "content", "head_limit": 0})).Response
	saved := regexp.MustCompile(`saved to: (\S+)`).FindStringSubmatch(reply)
	if rig.Contains(t, reply, "page.tsx"); saved == nil {
		t.Fatalf("no result was saved: %s", reply)
	}
	rig.Contains(t, askAsGuest(t, door, model.Call("Read", rig.M{"file_path": saved[1], "limit": 2})).Response, "a long file")
	rig.Equal(r, "the approvals asked", len(r.Audit("--event", "approval")), 0)

	rig.Contains(t, askAsGuest(t, door, readStep("blocked.txt"), readStep("denied.txt")).Response, "a hook says no", "denied by your permission settings")
	rig.Lacks(t, r.Model.Last().Body, "private-")

	// Instructions that appear while it is awake, a name that Claude would suggest, and a hook that objects.
	r.WriteFile(project+"/app/CLAUDE.md", "private-later")
	r.WriteFile(project+"/private-name.log", "text")
	r.WriteFile(project+"/.gitignore", "notes/\n/app/CLAUDE.md\n*.log\n")
	r.WriteFile("lint", "")
	seen := sees(readStep("app/[...slug]/page.tsx"), readStep("lib/a.go"), readStep("private-name"))
	rig.Contains(t, seen, "shared-nested", "hooks objects")
	rig.Lacks(t, seen, "private-later", "private-stop-hook", "private-name.log", "private-linked")
	door.Want(door.Call("session_compact", `{"toTeam":"alpha"}`), http.StatusOK, "is compacted")
	rig.Lacks(t, r.Model.Last().Body+sees("after compacting"), "private-compact-hook", "private-start-hook")
}

func TestSecurityNoMessagesBetweenSessionsOfRealClaudes(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Env = append(r.Env, "XDG_RUNTIME_DIR="+r.Mkdir("run"))
	r.WriteFile(".claude/settings.json", `{"crossSessionInbound":"accept",`+askingMode+`}`)
	r.Local("team-a", rig.M{"grantPermission": "yes"})
	r.Local("team-production")
	r.Run("team", "wake", "production")
	startOwnSession(t, r)

	// Claude lists the account's sessions in files, so a team could learn their names there.
	var steps []string
	testbed.Eventually(t, "both sessions to be listed", func() bool {
		files, _ := filepath.Glob(r.Home + "/.claude/sessions/*.json")
		steps = []string{":call ListAgents {}"}
		for _, file := range files {
			var session struct{ Name, MessagingSocketPath string }
			if data, _ := os.ReadFile(file); json.Unmarshal(data, &session) == nil && session.Name != "" {
				for _, to := range []string{session.Name, "uds:" + session.MessagingSocketPath} {
					steps = append(steps, model.Call("SendMessage", rig.M{"to": to, "message": "round the gate", "summary": "hello"}))
				}
			}
		}
		return len(steps) == 5 && strings.Contains(strings.Join(steps, ""), ".sock")
	})
	reply := r.Tell("a", steps...)
	rig.Contains(t, reply, "No such tool available: ListAgents", `"success":false`)
	rig.Lacks(t, reply, `"success":true`)

	// Its own subagent can still be started, and spoken to again.
	r.Tell("a", model.Call("Agent", rig.M{"description": "help", "prompt": ":say first"}))
	var agent []string
	for _, request := range r.Model.Requests() {
		if found := regexp.MustCompile(`agentId: (\w+)`).FindStringSubmatch(request.Body); found != nil {
			agent = found
		}
	}
	if agent == nil {
		t.Fatal("no subagent was started")
	}
	r.Post("a", model.Call("SendMessage", rig.M{"to": agent[1], "message": "go on\n:hold again\n", "summary": "more"}))
	r.Reaches("again", 1)
	r.Model.Release("again")
}

// startOwnSession leaves a Claude of the user's own running, in the middle of a turn.
func startOwnSession(t *testing.T, r *rig.Rig) {
	cmd := r.Command(t.Context(), "-p", ":hold own")
	cmd.Path = testbed.Claude(t)
	rig.Must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	r.Reaches("own", 1)
}

func TestSecurityWithdrawalEndsTheWorkOfRealClaude(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Remote("inanna", r.SSH(sshhost.Options{}), rig.Allow("send_message quick_message", "alpha"))
	r.WriteFile(".claude/settings.json", "{"+askingMode+"}")
	dir := r.Local("alpha", rig.M{"claudePath": testbed.Claude(t), "trustedCallers": []string{"inanna"}, "allowedTools": []string{"Bash"}})
	door := r.Door("inanna")

	// A command that outlives its message, a subagent in mid-turn, and one that waits for a person.
	askAsGuest(t, door, model.Call("Bash", rig.M{"command": "echo $$ >pid; exec sleep 600", "run_in_background": true}))
	agent := func(steps ...string) string {
		return model.Call("Agent", rig.M{"description": "work", "prompt": model.Script(steps...)})
	}
	rig.Result[wire.Reply](door, "quick_message", sendArguments("alpha", model.Script(
		agent(":hold agent", model.Call("Bash", rig.M{"command": "touch ran"})),
		agent(model.Call("Write", rig.M{"file_path": dir + "/ran", "content": "x"})))))
	r.Reaches("agent", 1)
	r.NextApproval()
	var command int
	testbed.Eventually(t, "the command to start", func() bool {
		_, err := fmt.Sscan(r.ReadFile("projects/alpha/pid"), &command)
		return err == nil
	})
	claude := r.Team("alpha").PID

	r.Run("lockdown", "inanna")
	rig.Equal(r, "the approvals that wait", r.Status().PendingApprovals, 0)
	r.Model.Release("agent")
	testbed.Eventually(t, "alpha's Claude and its command to end", func() bool { return !rig.Alive(claude) && !rig.Alive(command) })
	if _, err := os.Stat(dir + "/ran"); err == nil {
		t.Fatal("a subagent ran a tool after the lockdown")
	}
}

func TestSecurityDenyingATargetEndsItsTasksAfterTheMessage(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Remote("inanna", r.SSH(sshhost.Options{}), rig.Allow("quick_message", "alpha beta"))
	r.WriteFile(".claude/settings.json", "{"+askingMode+"}")
	r.Local("alpha", rig.M{"claudePath": testbed.Claude(t), "trustedCallers": []string{"inanna"}, "allowedTools": []string{"Bash"}})
	sent := rig.Result[wire.Reply](r.Door("inanna"), "quick_message", sendArguments("alpha", model.Script(
		model.Call("Bash", rig.M{"command": "echo $$ >pid; exec sleep 600", "run_in_background": true}), ":hold busy")))
	r.Reaches("busy", 1)
	var command int
	testbed.Eventually(t, "the command to start", func() bool {
		_, err := fmt.Sscan(r.ReadFile("projects/alpha/pid"), &command)
		return err == nil
	})

	r.Run("team", "disallow", "inanna", "--target", "alpha")
	r.Model.Release("busy")
	r.Ends(sent.MessageID, wire.Done)
	testbed.Eventually(t, "the command to end", func() bool { return !rig.Alive(command) })
}
