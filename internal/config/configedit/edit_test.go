package configedit

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

func TestEditsChangeOnlyWhatTheyMust(t *testing.T) {
	add := func(path, home string) error { return AddTeam(path, home, "new", TeamEdit{Path: "/n"}) }
	remove := func(path, home string) error { return RemoveTeam(path, home, "a") }
	grant := func(path, home string) error {
		return UpdateTeam(path, home, "a", TeamEdit{Path: "/y", AllowTools: []string{"one", "t*"}})
	}
	for _, c := range []struct {
		edit          func(path, home string) error
		before, after string
	}{
		{add, "", "teams:\n  new:\n    path: /n\n"},
		{add, "# only this", "# only this\nteams:\n  new:\n    path: /n\n"},
		{add, "teams: # none\n  # a: {}\napi: {}\n", "teams: # none\n  new:\n    path: /n\n  # a: {}\napi: {}\n"},
		{add, "teams: {} # none\n", "teams: # none\n  new:\n    path: /n\n"},
		{add, "teams: {a: {path: ${P:-/x}}}", "teams: {a: {path: ${P:-/x}}, new: {path: /n}}"},
		{
			add, "teams:\n    a:\n        path: |-\n            /é\n\n# next\napi: {}\n",
			"teams:\n    a:\n        path: |-\n            /é\n    new:\n        path: /n\n\n# next\napi: {}\n",
		},
		{add, "{}\n", "{\n  \"teams\": {\n    \"new\": {\n      \"path\": \"/n\"\n    }\n  }\n}\n"},
		{
			add, "{\n\t\"teams\": {\n\t\t\"a\": {\"path\": \"/x\"} // c\n\t}\n}",
			"{\n\t\"teams\": {\n\t\t\"a\": {\"path\": \"/x\"}, // c\n\t\t\"new\": {\n\t\t\t\"path\": \"/n\"\n\t\t}\n\t}\n}",
		},
		{remove, "teams:\n  team-a:\n    pth: /x # c\n    # model: m\n  # b\n  b: {path: /x}\n", "teams:\n  # b\n  b: {path: /x}\n"},
		{remove, "teams:\n  a: {path: /x}", "teams:\n"},
		{remove, "{\"teams\": {\n  \"b\": {\"path\": \"/x\"}, // b\n  \"a\": {}\n}}", "{\"teams\": {\n  \"b\": {\"path\": \"/x\"} // b\n}}"},
		{remove, "teams: {a: {}, b: {path: /x}}", "teams: { b: {path: /x}}"},
		{
			grant, "teams:\n  a:\n    path: '/x' # c\n    enableReverseMcp: no\n    reverseMcpPermissions:\n      allowedTools:\n      - one # c\n",
			"teams:\n  a:\n    path: /y # c\n    enableReverseMcp: true\n    reverseMcpPermissions:\n      allowedTools:\n      - one # c\n      - \"t*\"\n",
		},
		{
			grant, "x-b: &b {path: /x, enableReverseMcp: true, reverseMcpPermissions: {deniedTools: [no_way]}}\nteams:\n  a:\n    <<: *b\n",
			"x-b: &b {path: /x, enableReverseMcp: true, reverseMcpPermissions: {deniedTools: [no_way]}}\nteams:\n  a:\n    <<: *b\n" +
				"    path: /y\n    reverseMcpPermissions:\n      deniedTools: [no_way]\n      allowedTools: [one, \"t*\"]\n",
		},
	} {
		for _, enc := range []func(string) string{func(text string) string { return text }, savedOnWindows(strings.Contains(c.before, "\n"))} {
			path, home := configFile(t, enc(c.before))
			if err := c.edit(path, home); err != nil {
				t.Errorf("%q: %v", c.before, err)
			} else if got := contentOf(t, path); got != enc(c.after) {
				t.Errorf("%q became %q", c.before, got)
				break
			}
		}
	}
}

func TestEditNeverLeaksThroughAnAnchor(t *testing.T) {
	const text = "teams:\n  a:\n    path: /x\n    reverseMcpPermissions: &rules\n      allowedTools: [one]\n  b:\n    path: /x\n    reverseMcpPermissions: *rules\n"
	for edited, other := range map[string]string{"a": "b", "b": "a"} {
		path, home := configFile(t, text)
		testbed.Must(t, UpdateTeam(path, home, edited, TeamEdit{AllowTools: []string{"two"}}))
		cfg := loadText(t, contentOf(t, path))
		same(t, cfg.Teams[edited].Permissions.AllowedTools, []string{"one", "two"})
		same(t, cfg.Teams[other].Permissions.AllowedTools, []string{"one"})
	}
	path, home := configFile(t, text)
	refused(t, RemoveTeam(path, home, "a"), problem.Invalid, "anchor")
}

func TestEditedTextStaysText(t *testing.T) {
	for _, name := range []string{"config.yaml", "config.json"} {
		path, home := configFile(t, fixture(t, name))
		for _, text := range []string{"${HOME}", "$${X:-\"}", "a: b # c\nremote: h", "null", "1e3", " *x\\", "\t\x1b\u2028😀\ufeff", "- a", "~"} {
			testbed.Must(t, UpdateTeam(path, home, "inanna", TeamEdit{Description: text, IdleTimeout: config.Duration(time.Hour)}))
			team := loadText(t, contentOf(t, path)).Teams["team-inanna"]
			same(t, []any{team.Description, team.IdleTimeout.D()}, []any{text, time.Hour})
		}
		testbed.Must(t, SetCertFingerprint(path, home, "inanna", strings.Repeat("a1", 32)))
		same(t, loadText(t, contentOf(t, path)).Teams["team-inanna"].CertFingerprint, "sha256"+strings.Repeat(":A1", 32))
	}
}

func TestRefusedAndEmptyEditsWriteNothing(t *testing.T) {
	path, home := configFile(t, fixture(t, "config.yaml"))
	before, err := os.Stat(path)
	testbed.Must(t, err)
	refused(t, AddTeam(path, home, "inanna", TeamEdit{Path: "/x"}), problem.Conflict, "team-inanna")
	refused(t, AddTeam(path, home, "b", TeamEdit{Path: "/x", Color: "red"}), problem.Invalid, "colour")
	refused(t, RemoveTeam(path, home, "b"), problem.NotFound, "no team")
	refused(t, RemoveEntry(path, home, "upstreams", "b"), problem.NotFound, "upstreams")
	testbed.Must(t, UpdateTeam(path, home, "inanna", TeamEdit{Remote: "ssh inanna", AllowTools: []string{"team_*"}}))
	after, err := os.Stat(path)
	testbed.Must(t, err)
	same(t, os.SameFile(before, after), true)
}

func TestEntriesRoundTrip(t *testing.T) {
	path, home := configFile(t, "# mine\n")
	testbed.Must(t, SetEntry(path, home, "upstreams", "notes", config.Upstream{URL: "https://example.com/mcp"}))
	notes := config.Upstream{Command: "npx", Args: []string{"-y", "", "a b"}, Env: map[string]string{"T": "${TOKEN}"}, Shared: true, Timeout: config.Duration(time.Minute)}
	notes.Env["LITERAL"] = "$${TOKEN}"
	t.Setenv("TOKEN", "hunter2")
	testbed.Must(t, SetEntry(path, home, "upstreams", "notes", notes))
	same(t, strings.Contains(contentOf(t, path), "hunter2"), false)
	notes.Env = map[string]string{"T": "hunter2", "LITERAL": "${TOKEN}"}
	same(t, loadText(t, contentOf(t, path)).Upstreams["notes"], notes)
	testbed.Must(t, RemoveEntry(path, home, "upstreams", "notes"))
	same(t, contentOf(t, path), "# mine\nupstreams:\n")
}

func TestSimultaneousEditsThroughASymlink(t *testing.T) {
	target, home := configFile(t, "")
	testbed.Must(t, os.Chmod(target, 0o640))
	link := filepath.Join(t.TempDir(), "config.yaml")
	testbed.Must(t, os.Symlink(target, link))
	var editors sync.WaitGroup
	for i := range 6 {
		editors.Go(func() {
			if err := AddTeam(link, home, fmt.Sprint(i), TeamEdit{Path: "/x"}); err != nil {
				t.Error(err)
			}
		})
	}
	editors.Wait()
	same(t, len(loadText(t, contentOf(t, target)).Teams), 6)
	info, err := os.Stat(target)
	testbed.Must(t, err)
	same(t, info.Mode(), 0o640)
}

func TestUpstreamIsWrittenBack(t *testing.T) {
	home := t.TempDir()
	path := filepath.Join(home, "config.yaml")
	want := map[string]config.Upstream{
		"notes": {Command: "npx", Args: []string{"-y", "@scope/server", "8080"}, Env: map[string]string{"A": "true"}, AllowedExecutables: []string{"npx"}},
		"web":   {URL: "https://localhost/sse", Transport: config.TransportSSE, Shared: true, Timeout: config.Duration(90 * time.Second), MaxResultBytes: 4096},
	}
	for name, u := range want {
		if err := SetEntry(path, home, "upstreams", name, u); err != nil {
			t.Fatal(err)
		}
	}
	cfg, err := config.Load(path, home)
	if err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(cfg.Upstreams, want) {
		t.Errorf("got %+v", cfg.Upstreams)
	}
	_, err = config.Parse([]byte("upstreams:\n  a:\n    command: node\n    allowedExecutables: []\n"), path, home)
	if err == nil || !strings.Contains(err.Error(), "config.yaml:3") {
		t.Errorf("an empty allowedExecutables gave %v", err)
	}
}
