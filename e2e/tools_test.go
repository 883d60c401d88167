package e2e

import (
	"encoding/json"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// toolContract is each tool's arguments, with a * on those that are required.
var toolContract = map[string]string{
	"send_message": "*toTeam *message files timeout persist ttlDays", "ask_message": "*toTeam *message files timeout persist ttlDays",
	"quick_message": "*toTeam *message files", "return_file": "*path", "message_result": "*messageId timeout",
	"team_wake": "*team", "team_launch": "*team", "team_wake_all": "parallel", "team_sleep": "*team force",
	"team_status": "team includeNotifications", "list_teams": "", "session_cancel": "*team", "session_report": "*team",
	"session_reboot": "*toTeam", "session_delete": "*toTeam", "session_compact": "*toTeam", "session_fork": "*toTeam",
	"get_logs": "logs_since level format storeName getAllStores", "get_date": "", "get_agent": "*agentType context",
	"get_mcp_status": "", "permissions__approve": "*tool_name *input reason",
}

func rpcResultOf[T any](r *rig.Rig, c *rig.Client, method, params string) T {
	r.T.Helper()
	var body struct{ Result T }
	rig.Must(r.T, json.Unmarshal([]byte(c.Want(c.RPC(method, params), http.StatusOK, `"result"`).Body), &body))
	return body.Result
}

func TestToolsAndPromptsAreDescribed(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	door := r.Door("alpha")
	list := rpcResultOf[struct {
		Tools []struct {
			Name, Description string
			Annotations       struct{ ReadOnlyHint *bool }
			InputSchema       struct {
				Properties map[string]struct{ Description string }
				Required   []string
			}
		}
	}](r, door, "tools/list", "{}")
	rig.Equal(r, "the number of tools", len(list.Tools), len(toolContract))
	for _, tool := range list.Tools {
		arguments, known := toolContract[tool.Name]
		if !known || len(tool.Description) < 40 || tool.Annotations.ReadOnlyHint == nil {
			t.Errorf("unknown, or poorly described: %+v", tool)
		}
		rig.Equal(r, "the number of arguments that "+tool.Name+" requires", len(tool.InputSchema.Required), strings.Count(arguments, "*"))
		for _, word := range strings.Fields(arguments + " fromTeam") {
			name, required := strings.CutPrefix(word, "*")
			if tool.InputSchema.Properties[name].Description == "" || slices.Contains(tool.InputSchema.Required, name) != required {
				t.Errorf("%s lacks %s: %+v", tool.Name, word, tool.InputSchema)
			}
		}
	}

	roles := strings.Fields("tech-writer unit-tester integration-tester code-reviewer debugger refactorer changeloger error-handler example-writer logger")
	prompts := rpcResultOf[struct{ Prompts []struct{ Name string } }](r, door, "prompts/list", "{}")
	rig.Equal(r, "the number of prompts", len(prompts.Prompts), len(roles))
	for _, role := range roles {
		prompt := rpcResultOf[struct {
			Messages []struct{ Content struct{ Text string } }
		}](r, door, "prompts/get", `{"name":"`+role+`"}`)
		agent := rig.Result[wire.Agent](door, "get_agent", `{"agentType":"`+role+`"}`)
		if !agent.Valid || agent.Prompt == "" || prompt.Messages[0].Content.Text != agent.Prompt {
			t.Errorf("%s: the tool gives %+v, and the prompt %+v", role, agent, prompt)
		}
	}
	rig.Equal(r, "an unknown role's validity", rig.Result[wire.Agent](door, "get_agent", `{"agentType":"wizard"}`).Valid, false)
}

// fieldAt follows a path such as teams.config.path, into the last item of each list.
func fieldAt(value any, path string) any {
	for key := range strings.SplitSeq(path, ".") {
		if list, ok := value.([]any); ok && len(list) > 0 {
			value = list[len(list)-1]
		}
		object, _ := value.(map[string]any)
		value = object[key]
	}
	return value
}

// checkedCall calls a tool, whose result must have the fields. One may be
// written NAME=JSON to say what it must be.
func checkedCall(r *rig.Rig, c *rig.Client, tool, arguments, fields string) map[string]any {
	r.T.Helper()
	result := rpcResultOf[struct {
		Content           []struct{ Text string }
		StructuredContent json.RawMessage
		IsError           bool
	}](r, c, "tools/call", `{"name":"`+tool+`","arguments":`+arguments+`}`)
	if len(result.Content) != 1 || result.Content[0].Text != string(result.StructuredContent) || result.IsError != strings.HasPrefix(fields, "error") {
		r.T.Fatalf("%s gave %+v", tool, result)
	}
	var value map[string]any
	rig.Must(r.T, json.Unmarshal(result.StructuredContent, &value))
	if stamp, _ := value["timestamp"].(float64); time.Since(time.UnixMilli(int64(stamp))).Abs() > time.Hour {
		r.T.Errorf("%s has no timestamp in milliseconds: %v", tool, value)
	}
	for field := range strings.FieldsSeq(fields) {
		path, want, exact := strings.Cut(field, "=")
		if got, _ := json.Marshal(fieldAt(value, path)); string(got) == "null" || (exact && string(got) != want) {
			r.T.Errorf("%s lacks %s: %s", tool, field, result.StructuredContent)
		}
	}
	return value
}

func TestEveryToolGivesItsFields(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Configure(rig.M{"monitoring": rig.M{"anomalies": rig.M{"enabled": false}}}) // or each first use adds a line to the log
	r.Local("team-alpha")
	r.Local("team-beta", rig.M{"description": "API", "color": "#61DAFB", "idleTimeout": "2h", "allowedTools": []string{"Bash"}})
	door := r.Door("alpha")
	call := func(tool, arguments, fields string) map[string]any {
		t.Helper()
		return checkedCall(r, door, tool, arguments, fields)
	}
	const beta, toBeta, between = `{"team":"beta"}`, `{"toTeam":"beta"}`, `from="team-alpha" to="team-beta" message `
	const config = ` teams.name="team-beta" teams.config.path teams.config.description="API" teams.config.color="#61DAFB" teams.config.idleTimeout=7200000`

	call("list_teams", `{"fromTeam":"team-alpha"}`, "totalTeams=2"+config)
	call("session_report", beta, "hasSession=false hasProcess=false allComplete=true entries=[]")
	call("team_sleep", beta, `team="team-beta" status="already_asleep" message duration`)
	session := call("team_wake", beta, `team="team-beta" status="awake" sessionId message duration`)["sessionId"].(string)
	call("team_launch", beta, `status="awake" sessionId="`+session+`"`)
	call("team_wake_all", `{"parallel":true}`, `message duration teams.team teams.status="awake" summary.total=2 summary.alreadyAwake=1 summary.woken=1 summary.failed=0`)

	const replied = between + `response="hi" duration messageId status="done"`
	call("send_message", `{"toTeam":"beta","message":":say hi"}`, replied)
	call("ask_message", `{"toTeam":"beta","message":":say hi","timeout":0,"persist":true,"ttlDays":1}`, replied)
	id := call("quick_message", `{"toTeam":"beta","message":":call Bash {}\n:say hi"}`, between+"messageId")["messageId"].(string)
	call("message_result", `{"messageId":"`+id+`","timeout":0}`, between+`response duration messageId status="done"`)
	call("team_status", `{"team":"beta","includeNotifications":true}`, `teams.status="awake" teams.pid teams.sessionId="`+session+`" teams.messageCount=3 teams.lastActivity`+config+
		" pool.activeProcesses=3 pool.maxProcesses=10 pool.totalMessages=4 notifications.pending=0 notifications.total")
	call("session_report", beta, `team="team-beta" fromTeam="team-alpha" hasSession=true hasProcess=true processState="idle" sessionId allComplete=true `+
		`entries.type="tell" entries.tellString entries.status="done" entries.isComplete=true entries.messageCount=3 entries.createdAt entries.completedAt `+
		`entries.messages.timestamp entries.messages.type="assistant" entries.messages.content `+
		`stats.totalEntries=3 stats.spawnEntries=0 stats.tellEntries=3 stats.activeEntries=0 stats.completedEntries=3`)
	call("session_fork", toBeta, between+`success=false sessionId="`+session+`" remote=false`)
	call("session_compact", toBeta, between)

	call("session_cancel", beta, `team="team-beta" fromTeam="team-alpha" attempted=false processFound=true message`)
	id = call("send_message", `{"toTeam":"beta","message":":hold long","timeout":1}`, `status="running" messageId`)["messageId"].(string)
	r.Reaches("long", 1)
	call("team_sleep", beta, `error tool="team_sleep"`)
	call("session_cancel", beta, "attempted=true")
	call("message_result", `{"messageId":"`+id+`"}`, `status="cancelled" error`)

	call("session_reboot", toBeta, between+`hadPreviousSession=true oldSessionId="`+session+`" newSessionId processTerminated=true`)
	call("send_message", `{"toTeam":"beta","message":":recall\n:say hi"}`, replied)
	call("team_sleep", `{"team":"beta","force":true}`, `status="asleep"`)
	call("session_delete", toBeta, between+"hadSession=true sessionId processTerminated=false")
	call("session_delete", toBeta, "hadSession=false")

	call("get_logs", `{"level":["info"],"logs_since":1,"storeName":"iris"}`, `logs.message="awake" logCount query.logs_since=1`)
	call("get_logs", `{"level":"error","format":"raw"}`, "logs=[] logCount=0")
	call("get_logs", `{"getAllStores":true}`, "availableStores")
	call("get_date", "{}", "iso utc unix components.year")
	agent := call("get_agent", `{"agentType":"debugger","context":{"project":"orrery"}}`, `agentType="debugger" prompt valid=true availableAgents`)
	rig.Contains(t, agent["prompt"].(string), "orrery")
	call("get_mcp_status", "{}", `team="team-alpha" rules.allowedTools key.ageDays key.expiresAt rateLimit.remaining`)

	for _, slip := range [][2]string{
		{"send_message", `{"toTeam":"nobody","message":"x"}`}, {"send_message", toBeta}, {"message_result", `{"messageId":"x"}`},
		{"send_message", `{"toTeam":"beta","message":"x","timeout":-2}`}, {"send_message", `{"toTeam":"beta","message":"x","ttlDays":-1}`},
		{"send_message", `{"toTeam":"beta","message":":fail broken"}`}, {"session_fork", `{"toTeam":"alpha"}`}, {"team_wake", `{"team":7}`},
		{"get_logs", `{"level":"loud"}`}, {"return_file", `{"path":"a.txt"}`},
	} {
		call(slip[0], slip[1], `error tool="`+slip[0]+`"`)
	}
}

func TestFork(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	// A Claude that shows how it was started when it is forked.
	claude := r.WriteFile("bin/it's claude", "#!/bin/sh\ncase $* in *--fork-session) [ -t 0 ] && echo \"forked $* in $PWD\"; exit;; esac\nexec "+r.Claude+` "$@"`)
	local := r.Local("team-alpha", rig.M{"claudePath": claude})
	remote := r.Remote("team-far", r.SSH(sshhost.Options{}), rig.M{"claudePath": claude})
	r.Edit("team-far", rig.M{"remote": "ssh -F " + r.Home + "/.ssh/config team-far"}) // the ssh program ignores HOME
	rig.Contains(t, r.Fail("team", "fork", "alpha"), "send it a message first")

	r.WriteFile(".iris/scripts/spawn.sh", `#!/bin/sh`+"\n"+`printf '%s\n' "$@" >"$HOME/spawned"`)
	operator, _ := r.Operator("--role", "admin")
	for name, dir := range map[string]string{"team-alpha": local, "team-far": remote} {
		r.Tell(name, "hello")
		session := r.Team(name).SessionID
		screen, code := r.Terminal("team", "fork", name).Wait()
		rig.Contains(t, screen, "forked --resume "+session+" --fork-session in "+dir)
		rig.Equal(r, "the fork's exit status", code, 0)

		fork := rig.Result[wire.ForkResult](operator, "session_fork", `{"toTeam":"`+name+`"}`)
		args := strings.Split(strings.TrimSpace(r.ReadFile("spawned")), "\n")
		if !fork.Success || fork.Remote != (dir == remote) || args[0] != dir || !strings.Contains(args[1], session) ||
			(fork.Remote && (args[2] != name || !strings.HasSuffix(args[3], "-F "+r.Home+"/.ssh/config"))) || (!fork.Remote && len(args) != 2) {
			t.Fatalf("%+v ran spawn.sh with %q", fork, args)
		}
	}
	rig.Must(t, os.Chmod(r.IrisHome+"/scripts/spawn.sh", 0o600))
	checkedCall(r, operator, "session_fork", `{"toTeam":"alpha"}`, `error tool="session_fork"`)
}
