package configedit

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config/document"
	"github.com/iris-teams/iris/internal/testbed"
)

const withSecrets = `x-shared: &shared sesame1 # defined here, secret below
teams:
  a:
    path: /visible
    remote: host
    remoteOptions: {passphrase: *shared}
    env:
      <<: {KEY: sesame2}
      KEY: |
        sesame3
        more
      FROM_ENV: ${TOKEN}
      FALLBACK: ${NO_SUCH:-sesame4}
upstreams:
  notes: {url: "https://example.com/mcp?key=sesame5", headers: {Authorization: 'Bearer sesame6'}}
monitoring:
  alerts:
    channels:
      - {type: slack, webhook: https://example.com/sesame7}
`

func TestMaskedTextSavesBackTheSecrets(t *testing.T) {
	t.Setenv("TOKEN", "sesame0")
	for _, original := range []string{withSecrets, `{"teams": {"a": {"path": "/visible", "env": {"A": "sesame\u0031", "B": "${TOKEN}"}}}}`} {
		path, home := configFile(t, original)
		text, revision, err := ReadMasked(path)
		testbed.Must(t, err)
		if strings.Contains(text, "sesame") || !strings.Contains(text, "${TOKEN}") {
			t.Fatalf("masked:\n%s", text)
		}
		text = strings.Replace(text, "/visible", "/moved", 1)
		_, err = Save(path, home, text, revision, true)
		testbed.Must(t, err)
		same(t, contentOf(t, path), original)

		_, err = Save(path, home, text, revision, false)
		testbed.Must(t, err)
		same(t, contentOf(t, path), strings.Replace(original, "/visible", "/moved", 1))
		_, err = Save(path, home, text, revision, false)
		refused(t, err, problem.Conflict, "changed since")
	}
}

func TestSaveGuardsSecrets(t *testing.T) {
	t.Setenv("TOKEN", "x")
	path, home := configFile(t, withSecrets)
	text, revision, err := ReadMasked(path)
	testbed.Must(t, err)
	for edited, want := range map[string]string{
		strings.Replace(text, "/visible", document.Quote(placeholder("sesame1")), 1): "config.yaml:4: a secret's placeholder",
		strings.Replace(text, placeholder("sesame2"), placeholder("other"), 1):       "config.yaml:8: a secret's placeholder is stale",
		text + "# it was " + placeholder("sesame2") + "\n":                           "would be shown",
		text + "# token: " + placeholder("other") + "\n":                             "is stale",
		strings.Replace(text, placeholder("sesame2"), "<iris-secret-2>", 1):          "is stale",
		strings.Replace(text, placeholder("sesame2"), placeholder("sesame2")+"x", 1): "was changed",
		strings.Replace(text, "upstreams:", "upstream:", 1):                          "config.yaml:12: upstream: unknown key",
	} {
		_, err := Save(path, home, edited, revision, false)
		refused(t, err, problem.Invalid, want)
	}
	same(t, contentOf(t, path), withSecrets)

	_, err = Save(path, home, "teams: {b: {path: /x, env: {K: "+document.Quote(placeholder("sesame3\nmore\n"))+"}}}", revision, false)
	testbed.Must(t, err)
	same(t, loadText(t, contentOf(t, path)).Teams["b"].Env["K"], "sesame3\nmore\n")
}

func TestUnparsableFileIsNeverShown(t *testing.T) {
	for _, broken := range []string{"env: {A: sesame", `{"env": {"A": sesame}}`, "env:\n  A: \"sesame"} {
		path, _ := configFile(t, broken)
		if text, _, err := ReadMasked(path); err == nil || strings.Contains(text+err.Error(), "sesame") {
			t.Errorf("got %q, %v", text, err)
		}
	}
}
