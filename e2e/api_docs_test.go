package e2e

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/oidc"
	"github.com/iris-teams/iris/internal/wire"
)

func apiManualPage(t *testing.T, name string) string {
	page, err := os.ReadFile(filepath.Join(testbed.Root(), "docs", name))
	rig.Must(t, err)
	return string(page)
}

// apiManualBlock returns the first code block in a language after a heading.
// Of a "console" block, it returns the commands without their output.
func apiManualBlock(t *testing.T, page, heading, language string) string {
	t.Helper()
	_, rest, _ := strings.Cut(page, heading+"\n")
	match := regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindStringSubmatch(rest)
	if match == nil {
		t.Fatalf("no %s example under %q", language, heading)
	}
	if language != "console" {
		return match[1]
	}
	var script strings.Builder
	for _, command := range consoleCommand.FindAllStringSubmatch(match[1], -1) {
		script.WriteString(command[1])
	}
	return script.String()
}

// consoleCommand matches what follows a prompt. A line that ends in a backslash
// or a pipe goes on in the next.
var consoleCommand = regexp.MustCompile(`(?m)^\$ ((?:.*[\\|]\n)*.*\n)`)

// runAPIExample runs a script as the user would, but against the Rig's own port.
func runAPIExample(t *testing.T, r *rig.Rig, script string) string {
	t.Helper()
	path := []string{filepath.Dir(r.Bin)}
	for _, program := range []string{"curl", "jq", "openssl", "tr", "date"} {
		path = append(path, filepath.Dir(testbed.Need(t, program)))
	}
	port, err := url.Parse(r.Status().Daemon.APIURL)
	rig.Must(t, err)
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", strings.ReplaceAll(script, ":1615", ":"+port.Port()))
	var stderr strings.Builder
	cmd.Dir, cmd.Env, cmd.Stderr = r.Home, append(r.Env[:len(r.Env):len(r.Env)], "PATH="+strings.Join(path, ":")), &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v\n%s\n%s", err, out, &stderr)
	}
	return string(out)
}

func TestAPIManualListsEveryRouteAndEvent(t *testing.T) {
	t.Parallel()
	page, tools := apiManualPage(t, "api.md"), apiManualPage(t, "tools.md")
	hasRow := func(page, name, permission string) bool {
		for row := range strings.Lines(page) {
			if strings.HasPrefix(row, "|") && strings.Contains(row, "`"+name+"`") &&
				(permission == "" || strings.HasSuffix(row, "| `"+permission+"` |\n")) {
				return true
			}
		}
		return false
	}
	for _, spec := range wire.All() {
		permission := string(spec.Permission)
		if !hasRow(page, spec.Route, permission) {
			t.Errorf("docs/api.md lacks a row with %s and %s", spec.Route, permission)
		}
		if spec.Tool && !hasRow(tools, spec.Name, permission) {
			t.Errorf("docs/tools.md lacks a row with %s and %s", spec.Name, permission)
		}
	}
	for kind, permission := range events.Needs {
		rig.Contains(t, page, fmt.Sprintf("| `%s` | `%s` |", kind, permission))
	}
}

func TestAPIManualExamplesWork(t *testing.T) {
	t.Parallel()
	r, provider := rig.New(t), oidc.Start(t, oidc.Options{})
	r.Env = append(r.Env, "IRIS_JWT_SECRET="+hs256Secret, "OAUTH2_CLIENT_SECRET="+oidc.ClientSecret, "CI_SECRET="+url.QueryEscape(oidc.ClientSecret))
	r.Local("team-alpha")
	page := apiManualPage(t, "api.md")
	got := runAPIExample(t, r, apiManualBlock(t, page, "# The operator API", "console")+
		apiManualBlock(t, page, "## Routes", "console")+apiManualBlock(t, page, "## MCP", "console"))
	if want := "echo: Which tests fail?\ndone\nsend_message\nteam-alpha\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}

	page = strings.NewReplacer("https://login.example.com", provider.Issuer, "https://localhost:1615/mcp", oidc.Audience, `"ci:`, `"`+oidc.ClientID+":").
		Replace(apiManualPage(t, "authentication.md"))
	withKey := apiManualBlock(t, page, "# Authentication", "console")
	rig.Contains(t, runAPIExample(t, r, withKey), "team-alpha", "credentials are required")
	teams, _, _ := strings.Cut(withKey, "KEY=") // the shell function that the other examples call
	// This example makes the CA file that its config names, before its last line.
	makeCertificates, present, _ := strings.Cut(apiManualBlock(t, page, "## Client certificates", "sh"), "teams ")
	runAPIExample(t, r, makeCertificates)
	const oauth, hs256 = "## OAuth 2 and OpenID Connect", "## Shared-secret JWTs"
	for _, heading := range []string{oauth, hs256, "## Client certificates"} {
		var section rig.M
		rig.Must(t, yaml.Unmarshal([]byte(apiManualBlock(t, page, heading, "yaml")), &section))
		r.Configure(section)
	}
	configureAuth(r, rig.M{"oauth2": rig.M{"timeout": "60s"}}) // for a loaded machine
	for _, script := range []string{apiManualBlock(t, page, oauth, "sh"), apiManualBlock(t, page, hs256, "sh"), "teams " + present} {
		rig.Contains(t, runAPIExample(t, r, teams+script), "team-alpha")
	}
}
