//go:build unix

package auth

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

// examples returns the manual's code blocks in a language, from a heading on.
func examples(t *testing.T, heading, language string) (blocks []string) {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(testbed.Root(), "docs", "authentication.md"))
	must(t, err)
	_, rest, _ := strings.Cut(string(page), heading+"\n")
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(rest, -1) {
		blocks = append(blocks, match[1])
	}
	if len(blocks) == 0 {
		t.Fatalf("no %s example under %q", language, heading)
	}
	return blocks
}

// runExample runs the first shell example under a heading, with teams calling p.
func runExample(t *testing.T, heading, userHome string, p port, teams string) string {
	t.Helper()
	testbed.Need(t, "openssl")
	script := fmt.Sprintf("teams() { %s; }\n%s", teams, examples(t, heading, "sh")[0])
	return runScript(t, userHome, p, script)
}

func runScript(t *testing.T, userHome string, p port, script string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
	cmd.Dir = userHome
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + userHome, "IRIS_JWT_SECRET=" + sharedSecret, "URL=" + p.url, "CA=" + p.ca.File}
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return string(out)
}

func TestManualExamples(t *testing.T) {
	for _, name := range []string{"IRIS_JWT_SECRET", "IRIS_PROXY_SECRET", "OAUTH2_CLIENT_SECRET"} {
		t.Setenv(name, sharedSecret)
	}
	userHome := t.TempDir()
	home := filepath.Join(userHome, ".iris")
	must(t, os.MkdirAll(filepath.Join(home, "certs"), 0o700))
	parse := func(text string) config.API {
		cfg, err := config.Parse([]byte(text), filepath.Join(home, "config.yaml"), home)
		must(t, err)
		return cfg.API
	}
	for _, text := range examples(t, "# Authentication", "yaml") {
		parse(text)
	}

	a := start(t, "")
	p, curl := serve(t, a), testbed.Need(t, "curl")+` -sS --cacert "$CA" "$@" "$URL"`
	runExample(t, "## Client certificates", userHome, p, ":") // makes the CA file that the config names
	must(t, a.Configure(parse(examples(t, "## Client certificates", "yaml")[0])))
	if out := runScript(t, userHome, p, "set -- --cert ci.pem --key ci.key; "+curl); !strings.Contains(out, `"Method":"mtls","Subject":"ci"`) {
		t.Errorf("client certificate: %s", out)
	}
	must(t, a.Configure(parse(examples(t, "## Shared-secret JWTs", "yaml")[0])))
	if out := runExample(t, "## Shared-secret JWTs", userHome, p, curl); !strings.Contains(out, `"Name":"nightly","Grants":["status:read"]`) {
		t.Errorf("shared secret: %s", out)
	}
}
