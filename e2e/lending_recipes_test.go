package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/kballard/go-shellquote"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/oidc"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// runRecipe runs commands from the manual, and returns all that they print.
func runRecipe(t *testing.T, r *rig.Rig, script string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", "iris() { "+shellquote.Join(r.Bin)+` "$@"; }`+"\n"+script)
	cmd.Dir, cmd.Env = r.Home, r.Env
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return string(out)
}

// pinNPX puts an npx on the Rig's PATH that runs the pinned packages, after the
// shell commands in first. It must come before the daemon starts.
func pinNPX(t *testing.T, r *rig.Rig, first string) {
	npx := r.WriteFile("bin/npx", fmt.Sprintf(`#!/bin/sh
%s
case $2 in
@playwright/mcp*) script=%s ;;
@modelcontextprotocol/server-filesystem) script=%s ;;
*) exit 1 ;;
esac
shift 2
exec %s "$script" "$@"
`, first, shellquote.Join(testbed.NPM(t, "@playwright/mcp/cli.js")),
		shellquote.Join(testbed.NPM(t, "@modelcontextprotocol/server-filesystem/dist/index.js")), shellquote.Join(testbed.Need(t, "node"))))
	i := slices.IndexFunc(r.Env, func(v string) bool { return strings.HasPrefix(v, "PATH=") })
	r.Env[i] = "PATH=" + filepath.Dir(npx) + ":" + strings.TrimPrefix(r.Env[i], "PATH=")
}

func TestNotesRecipeWorksAtOnce(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	pinNPX(t, r, "sleep 4") // as if it had the package to fetch, which outlasts a tool list's wait
	r.Remote("team-inanna", r.SSH(sshhost.Options{}), rig.Allow("get_date", ""))
	var reads []string
	for i := range 25 {
		note := r.WriteFile(fmt.Sprintf("notes/%d.md", i), fmt.Sprintf("note number %d.", i))
		reads = append(reads, model.Call("notes__read_text_file", rig.M{"path": note}))
	}
	r.Run("team", "wake", "inanna") // so that it has a list of tools that the recipe outdates
	recipe, _, _ := strings.Cut(apiManualBlock(t, apiManualPage(t, "lending.md"), "# Lending MCP servers", "console"), "iris tell")
	rig.Lacks(t, runRecipe(t, r, recipe), "warning")
	reply := r.Tell("inanna", reads...)
	rig.Contains(t, reply, "note number 0.", "note number 24.")
	rig.Lacks(t, reply, "error: ")

	r.Run("team", "wake", "inanna", "--allow-tool", "list_teams")
	rig.Contains(t, r.Tell("inanna", ":call list_teams {}"), `"teams"`)
}

func TestBrowserRecipeServesTwoTeams(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	pinNPX(t, r, "export PLAYWRIGHT_MCP_HEADLESS=1 PLAYWRIGHT_MCP_TIMEOUT_ACTION=80000 PLAYWRIGHT_MCP_EXECUTABLE_PATH="+shellquote.Join(oidc.BrowserScript(t)))
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		w.Header().Set("Set-Cookie", "seen=yes")
		_, _ = fmt.Fprintf(w, "<html><title>cookies: %d</title>", len(req.Cookies()))
	}))
	defer site.Close()
	r.Local("team-inanna")
	r.Local("team-enki")
	visit := func(team, upstream string) string {
		return r.OverSocket().With(wire.TeamHeader, team).Call(upstream+"__browser_navigate", fmt.Sprintf(`{"url":%q}`, site.URL)).Body
	}

	r.Stage("one profile cannot serve two teams", func(t *testing.T) {
		rig.Contains(t, r.Try("upstream", "add", "plain", "--", "npx", "-y", "@playwright/mcp").String(), "exit 0", "second team", "--isolated", "docs/lending.md")
		rig.Contains(t, visit("team-inanna", "plain"), "cookies: 0")
		rig.Contains(t, visit("team-enki", "plain"), "already in use")
		rig.Contains(t, r.Try("status").String(), "upstream plain found its browser already in use", "--isolated", `"A browser" in docs/lending.md`)
		r.Run("upstream", "remove", "plain")
	})
	r.Stage("the recipe gives each its own", func(t *testing.T) {
		rig.Lacks(t, runRecipe(t, r, apiManualBlock(t, apiManualPage(t, "lending.md"), "## A browser", "sh")), "already in use")
		rig.Contains(t, visit("team-inanna", "browser"), "cookies: 0")
		rig.Contains(t, visit("team-enki", "browser"), "cookies: 0")
		rig.Contains(t, visit("team-inanna", "browser"), "cookies: 1")
		rig.Lacks(t, r.Try("status").String(), "already in use")
	})
}

func TestImportedServersGetWhatClaudeGaveThem(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	pinNPX(t, r, "")
	r.Env = append(r.Env, "DISPLAY=:77")
	local, plan := r.OverSocket(), r.WriteFile("app/plan.txt", "ship on friday")
	screen := r.WriteFile("lender", strings.Replace(shellLender, "$OTHER", "$DISPLAY", 1))
	r.WriteFile(".claude.json", `{"mcpServers": {"files": {"command": "npx", "args": ["-y", "@modelcontextprotocol/server-filesystem"]}}}`)
	desktop := fmt.Sprintf(`{"mcpServers": {"My Screen": {"command": %q, "args": ["${AS_IT_IS}"]}, "typo": {"command": "pyton3"}}}`, screen)
	r.WriteFile(".config/Claude/claude_desktop_config.json", desktop)
	r.WriteFile("Library/Application Support/Claude/claude_desktop_config.json", desktop)

	rig.Contains(t, runRecipe(t, r, "iris upstream import --dry-run"), "would import", "your whole home folder")
	out := runRecipe(t, r, "cd app; iris upstream import")
	rig.Contains(t, out, "imported My-Screen, files, typo", "files is offered "+filepath.Dir(plan), `warning: the program "pyton3" of upstream typo was not found`)
	rig.Lacks(t, out, "your whole home folder", "deny every read")
	local.Want(local.Call("files__read_text_file", fmt.Sprintf(`{"path":%q}`, plan)), http.StatusOK, "ship on friday")
	local.Want(local.Call("files__read_text_file", fmt.Sprintf(`{"path":%q}`, screen)), http.StatusOK, "Access denied")
	local.Want(local.Call("My-Screen__who", "{}"), http.StatusOK, "arg ${AS_IT_IS} other :77.")

	for _, name := range []string{"files", "typo"} {
		r.Run("upstream", "remove", name)
	}
	r.Env = append(r.Env, "WAYLAND_DISPLAY=wayland-7") // which the daemon began without
	rig.Contains(t, runRecipe(t, r, "cp .claude.json other.json; iris upstream import --from other.json"),
		"imported files", "deny every read", "will not get WAYLAND_DISPLAY,")
	rig.Contains(t, r.Try("doctor").String(), "warning  upstream files", "upstreams.files.roots")
	rig.Contains(t, r.Fail("upstream", "import", "--from", "absent.json"), "absent.json")
	rig.Contains(t, r.Try("upstream", "add", "bad", "--", "pyton3", "x.py").String(), "exit 0", "added bad", "was not found")
}
