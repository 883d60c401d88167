package upstream

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

func TestAdvice(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "text"), nil, 0o600))
	check(t, os.WriteFile(filepath.Join(dir, "program"), nil, 0o700))
	const files, browser = "@modelcontextprotocol/server-filesystem", "@playwright/mcp@latest"
	sh := func(args ...string) config.Upstream { return config.Upstream{Command: "sh", Args: args} }
	for _, c := range []struct {
		cfg  config.Upstream
		want string
	}{
		{sh(), ""},
		{config.Upstream{Command: "./program", Cwd: dir}, ""},
		{config.Upstream{Command: "program", Env: map[string]string{"PATH": dir}}, ""},
		{config.Upstream{Command: "pyton3"}, "was not found"},
		{config.Upstream{Command: "sh", Env: map[string]string{"PATH": dir}}, "was not found"},
		{config.Upstream{Command: filepath.Join(dir, "text")}, "cannot be run"},
		{config.Upstream{Command: "sh", Roots: []string{filepath.Join(dir, "text")}}, "not a folder"},
		{sh(files), "deny every read"},
		{sh(files, dir), ""},
		{config.Upstream{Command: "sh", Args: []string{files}, Roots: []string{dir}}, ""},
		{sh(browser), "second team"},
		{sh(browser, "--isolated"), ""},
		{config.Upstream{Command: "sh", Args: []string{browser}, Shared: true}, ""},
	} {
		got := ""
		for _, err := range append(Advise("up", c.cfg), CheckProgram("up", c.cfg)) {
			if err != nil && problem.Hint(err) != "" {
				got += err.Error()
			}
		}
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%+v: got %q, want %q", c.cfg, got, c.want)
		}
	}
}

func TestPassEnvPassesOnlyWhatIsNamedAndSet(t *testing.T) {
	t.Setenv("LENT_NAMED", "1")
	t.Setenv("LENT_BOTH", "daemon")
	t.Setenv("LENT_OTHER", "1")
	cmd, err := command(config.Upstream{Command: "sh", PassEnv: []string{"LENT_NAMED", "LENT_BOTH", "LENT_UNSET"}, Env: map[string]string{"LENT_BOTH": "config"}})
	check(t, err)
	env := fmt.Sprint(cmd.Environ())
	contains(t, env, "LENT_NAMED=1", "LENT_BOTH=config")
	lacks(t, env, "LENT_OTHER", "LENT_UNSET", "LENT_BOTH=daemon")
}

func TestSecurityRejectedArgumentsAreExplainedWithoutSecrets(t *testing.T) {
	t.Setenv("LENT_TOKEN", "passed-secret")
	t.Setenv("ALL_PROXY", "socks5://me:proxy-secret@localhost")
	k := newMock(t, config.TransportStdio)
	k.offer(tool("picky", ""))
	k.cfg.Env["TOKEN"], k.cfg.PassEnv = `quoted"secret`, []string{"LENT_TOKEN", "ALL_PROXY"}
	k.cfg.Args = []string{"--api-key", "arg-secret", "postgres://me:db-secret@localhost/app"}
	r := newRig(t, k.cfg)

	err := r.failure("a", "picky", `{"code":-32602,"message":"repo must be owner/name; passed-secret proxy-secret arg-secret db-secret",
		"data":{"field":"repo","sent":"quoted\"secret"}}`, problem.Failed, "upstream up rejected the arguments: repo must be owner/name")
	contains(t, problem.Public(err), `"field":"repo"`)
	lacks(t, problem.Public(err)+r.logged(), "secret")
	equal(t, problem.Recorded(err), "upstream up rejected the arguments") // the words may repeat the arguments

	err = r.failure("a", "picky", `{"code":-32602,"message":"`+strings.Repeat("x", 9000)+`"}`, problem.Failed, "xxx…")
	equal(t, len(problem.Public(err)) < maxRejection+100, true)
	lacks(t, problem.Public(r.failure("a", "picky", `{"code":-32603,"message":"in /home/me"}`, problem.Failed, "refused the request")), "/home")
}
