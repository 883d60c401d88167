package policy

import (
	"bufio"
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
)

// subscription is a claude.ai login, as Claude stores it. Only the scripted model sees its token.
const subscription = `{"claudeAiOauth":{"accessToken":"dummy","expiresAt":4000000000000,"subscriptionType":"max",
	"scopes":["user:inference","user:profile","user:sessions:claude_code","user:mcp_servers"]}}`

func TestSecurityEveryToolOfRealClaudeIsClassified(t *testing.T) {
	for _, c := range []struct {
		name, login, model string
		has                string // shows that the login or model has taken effect
	}{
		{"an API key", "", "", "WebFetch"},
		{"a claude.ai login", subscription, "", "RemoteTrigger"},
		{"a model with a to-do list", "", "claude-haiku-4-5", "TaskCreate"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			args := claude.Options{}.Args()
			if c.model != "" {
				args = append(args, "--model="+c.model)
			}
			unrestricted := slices.DeleteFunc(slices.Clone(args), func(arg string) bool { return strings.HasPrefix(arg, "--disallowedTools=") })
			tools := toolsOfRealClaude(t, c.login, unrestricted)
			if !slices.Contains(tools, "Agent") || !slices.Contains(tools, c.has) {
				t.Fatalf("this cannot be the whole list: %q", tools)
			}
			for _, name := range tools {
				if _, classified := builtins[name]; !classified {
					t.Errorf("Claude Code has the tool %s, which builtins.go does not classify", name)
				}
			}
			if c.login != "" && slices.Contains(toolsOfRealClaude(t, c.login, args), "RemoteTrigger") {
				t.Error("a team's Claude can start sessions in the cloud")
			}
		})
	}
}

func toolsOfRealClaude(t *testing.T, login string, args []string) []string {
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()
	scripted := model.New(t)
	cmd := exec.CommandContext(ctx, testbed.Claude(t), args...)
	cmd.Dir = t.TempDir()
	cmd.Env = append(scripted.Env(cmd.Dir), "TMPDIR="+cmd.Dir)
	// The model is also the proxy, and refuses to be one: nothing leaves loopback.
	cmd.Env = append(cmd.Env, "HTTPS_PROXY="+scripted.URL, "NO_PROXY=127.0.0.1")
	if login != "" {
		cmd.Env = slices.DeleteFunc(cmd.Env, func(pair string) bool { return strings.HasPrefix(pair, "ANTHROPIC_API_KEY=") })
		testbed.Must(t, os.Mkdir(cmd.Dir+"/.claude", 0o700))
		testbed.Must(t, os.WriteFile(cmd.Dir+"/.claude/.credentials.json", []byte(login), 0o600))
		account := `{"oauthAccount":{"accountUuid":"` + uuid.NewString() + `","organizationUuid":"` + uuid.NewString() + `"}}`
		testbed.Must(t, os.WriteFile(cmd.Dir+"/.claude.json", []byte(account), 0o600))
	}
	cmd.Stdin = strings.NewReader(`{"type":"user","message":{"role":"user","content":"hello"}}` + "\n")
	out, err := cmd.Output()
	testbed.Must(t, err)

	// Claude announces the tools that it offers at once and those that it defers,
	// some under an older name than the one that the model and the hooks see.
	tools := slices.DeleteFunc(scripted.Last().Tools, func(name string) bool { return name == "DeferredToolPlaceholder" })
	lines := bufio.NewScanner(strings.NewReader(string(out)))
	for lines.Buffer(nil, len(out)+1); lines.Scan(); {
		var line struct{ Tools []string }
		testbed.Must(t, json.Unmarshal(lines.Bytes(), &line))
		tools = append(tools, line.Tools...)
	}
	return slices.Compact(slices.Sorted(slices.Values(tools)))
}
