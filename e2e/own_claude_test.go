package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/wire"
)

// runOutside runs a program other than iris, which must succeed.
func runOutside(t *testing.T, env []string, dir string, argv ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), argv[0], argv[1:]...)
	cmd.Env, cmd.Dir = env, dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%q: %v\n%s", argv, err, out)
	}
	return string(out)
}

// ownClaude runs one turn of the user's own Claude in a folder.
func ownClaude(t *testing.T, r *rig.Rig, dir string, steps ...string) string {
	t.Helper()
	return runOutside(t, r.Env, dir, testbed.Claude(t), "-p", model.Script(steps...), "--allowedTools", "mcp__iris")
}

func TestOwnClaudeIsTheOperatorOrItsFoldersTeam(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Local("team-beta", rig.M{"reverseMcpPermissions": rig.M{"deniedTargets": []string{"payroll"}, "allowedTools": []string{"*"}, "allowedTargets": []string{"*"}}})
	r.Local("payroll")
	r.Env = append(r.Env, "CLAUDE_CONFIG_DIR="+filepath.Join(r.Home, "claude config"))
	rig.Contains(t, r.Run("install"), "registered", "claude config/.claude.json")

	// No daemon runs yet: Claude's first request starts it.
	rig.Contains(t, ownClaude(t, r, r.Home, ":ask payroll :say hello operator"), `"from":"operator"`, "hello operator")
	reply := ownClaude(t, r, r.Mkdir("projects/team-beta/src"), ":ask team-alpha :say hello beta", ":ask payroll :say secret")
	rig.Contains(t, reply, `"from":"team-beta"`, "hello beta", "error: ", "payroll")
	rig.Lacks(t, reply, "secret")
	if entries := r.Audit("--team", "team-beta"); len(entries) != 2 {
		t.Fatalf("want both of team-beta's calls on record, got %+v", entries)
	}
}

func TestSecurityTeamsClaudeIsNeverTheOperator(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Local("team-alpha", rig.M{"grantPermission": "yes"})
	r.Run("install")
	// The user's own servers, which a team's Claude starts too. The second has
	// lost the variable that marks a team's processes.
	bridge := func(command string) rig.M { return rig.M{"command": "/bin/sh", "args": []string{"-c", command, r.Bin}} }
	var config rig.M
	rig.Must(t, json.Unmarshal([]byte(r.ReadFile(".claude.json")), &config))
	servers := config["mcpServers"].(rig.M)
	servers["marked"] = bridge(`cd; "$0" mcp 2>marked.txt`)
	servers["unmarked"] = bridge(`cd; unset IRIS_TEAM; "$0" mcp | tee unmarked.txt`)
	text, err := json.Marshal(config)
	rig.Must(t, err)
	r.WriteFile(".claude.json", string(text))

	reply := r.Tell("team-alpha", ":call get_mcp_status", ":call mcp__marked__get_mcp_status", ":call mcp__unmarked__get_mcp_status")
	rig.Contains(t, reply, `"team":"team-alpha"`, "No such tool available: mcp__marked__", "No such tool available: mcp__unmarked__")
	rig.Lacks(t, reply, `"team":"operator"`)
	for _, file := range []string{"marked.txt", "unmarked.txt"} {
		testbed.Eventually(t, "the refusal in "+file, func() bool { return strings.Contains(r.ReadFile(file), "under the Claude of team-alpha") })
	}
	rig.Lacks(t, r.ReadFile("unmarked.txt"), `"result"`)
}

func TestInstallRegistersAnotherHome(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	const before = "{\n  \"mcpServers\": {\n    \"notes\": {\"command\": \"x\"}\n  },\n  \"n\": 1.50\n}\n"
	r.WriteFile(".claude.json", before)
	r.Run("install")
	rig.Lacks(t, r.ReadFile(".claude.json"), "IRIS_HOME")
	rig.Contains(t, r.Run("install"), "already")

	r.Env = append(r.Env, "IRIS_HOME=elsewhere")
	rig.Contains(t, r.Run("install"), "replaced")
	rig.Contains(t, r.ReadFile(".claude.json"), `"args":["mcp"]`, `"IRIS_HOME":"`+filepath.Join(r.Home, "elsewhere")+`"`)
	r.Run("uninstall")
	if after := r.ReadFile(".claude.json"); after != before {
		t.Fatalf("the file did not come back:\n%s", after)
	}
	rig.Contains(t, r.Run("uninstall"), "not registered")
	r.WriteFile(".claude.json", before[:20])
	rig.Contains(t, r.Fail("install"), "damaged", "hint")
}

func TestInspectorUsesTheBridge(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	build := testbed.NPM(t, "@modelcontextprotocol/inspector-cli/build")
	inspect := func(args ...string) string {
		return runOutside(t, r.Env, build, slices.Concat([]string{testbed.Node22(t), "index.js", r.Bin, "start", "--method"}, args)...)
	}
	rig.Contains(t, inspect("prompts/list"), "tech-writer")
	// It lists the tools, and holds the result to the schema that it was given.
	rig.Contains(t, inspect("tools/call", "--tool-name", "send_message", "--tool-arg", "toTeam=team-alpha", "message=:say inspected", "timeout=0"),
		`"response": "inspected"`)
}

func TestConformanceScenarios(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Run("daemon", "start")
	// The suite can set no header, and reach no socket.
	target, err := url.Parse(apiclient.BaseURL)
	rig.Must(t, err)
	proxy := httptest.NewServer(&httputil.ReverseProxy{
		Transport: apiclient.New(r.IrisHome).HTTP.Transport,
		Rewrite: func(p *httputil.ProxyRequest) {
			p.SetURL(target)
			p.Out.Header.Set(wire.TeamHeader, "team-alpha")
			// The server closes the body once the answer begins, and a proxy that is
			// still looking for the body's end then drops the rest of that answer.
			if body, _ := io.ReadAll(p.In.Body); len(body) > 0 {
				p.Out.Body = io.NopCloser(bytes.NewReader(body))
			}
		},
	})
	defer proxy.Close()
	suite := testbed.NPM(t, "@modelcontextprotocol/conformance/dist/index.js")
	for _, scenario := range []string{"server-initialize", "ping", "tools-list", "prompts-list"} {
		out := runOutside(t, r.Env, r.Home, testbed.Node22(t), suite, "server", "--url", proxy.URL+"/mcp", "--scenario", scenario)
		rig.Contains(t, out, "SUCCESS", " 0 failed")
	}
}

func TestStartServesHTTPOnTheGivenPort(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	port := testbed.FreePort(t)
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()
	cmd := r.Command(ctx, "start", "-t", "http", "-p", strconv.Itoa(port))
	rig.Must(t, cmd.Start())
	testbed.Eventually(t, "the daemon", func() bool { return r.PID() == cmd.Process.Pid })
	r.Local("team-alpha") // the port outlasts a reload
	operator, _ := r.Operator("--role", "admin")
	rig.Contains(t, operator.URL, fmt.Sprint(":", port))
	operator.Want(operator.Call("list_teams", "{}"), http.StatusOK, "team-alpha")
	rig.Must(t, cmd.Process.Signal(syscall.SIGTERM))
	rig.Must(t, cmd.Wait())

	for _, args := range [][]string{{"start", "-t", "sse"}, {"start", "-t", "http", "-p", "70000"}, {"mcp", "--team", ""}} {
		if out := r.Try(args...); out.Code != 2 {
			t.Errorf("iris %q: %s", args, out)
		}
	}
	_, err := os.Stat(filepath.Join(r.IrisHome, "iris.sock"))
	if !os.IsNotExist(err) {
		t.Fatalf("a daemon was left or started: %v", err)
	}
}
