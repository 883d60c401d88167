package config

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/testbed"
)

func parseText(text string) (*Config, error) {
	return Parse([]byte(text), "/etc/iris/config.yaml", "/iris")
}

func loadText(t *testing.T, text string) *Config {
	t.Helper()
	cfg, err := parseText(text)
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return cfg
}

func fixture(t testing.TB, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	testbed.Must(t, err)
	return string(data)
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got:\n%+v\nwant:\n%+v", got, want)
	}
}

func refused(t *testing.T, err error, kind problem.Kind, words string) {
	t.Helper()
	if err == nil || problem.KindOf(err) != kind || problem.Hint(err) == "" || !strings.Contains(err.Error()+"\n"+problem.Hint(err), words) {
		t.Errorf("got %v (hint %q), want %q with a hint", err, problem.Hint(err), words)
	}
}

func TestNoConfigIsTheDefault(t *testing.T) {
	cfg, err := Load(filepath.Join(t.TempDir(), "none.yaml"), "/iris")
	testbed.Must(t, err)
	same(t, cfg, Default("/iris"))
	for _, text := range []string{"# nothing\n", "---\n", "{}", "teams:\nsettings: ~\n", "%YAML 1.2\n---\nteams: {}\n...\n"} {
		same(t, loadText(t, text), cfg)
	}
	same(t, cfg.Settings.TLSKeyPath, "/iris/certs/iris-key.pem")
	same(t, cfg.Dashboard, Dashboard{Enabled: true, Host: "localhost", HTTP: 3100})
	same(t, len(cfg.Notices), 0)
}

func TestHomeAndPath(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("HOME", dir)
	t.Setenv("IRIS_HOME", "")
	t.Setenv("IRIS_CONFIG_PATH", "")
	home, err := Home()
	testbed.Must(t, err)
	same(t, home, filepath.Join(dir, ".iris"))
	same(t, Path(dir), filepath.Join(dir, "config.yaml"))
	testbed.Must(t, os.WriteFile(filepath.Join(dir, "config.json"), nil, 0o600))
	same(t, Path(dir), filepath.Join(dir, "config.json"))
	t.Setenv("IRIS_CONFIG_PATH", "~/other.yaml")
	same(t, Path(dir), filepath.Join(dir, "other.yaml"))
	_, err = Load(dir, dir)
	refused(t, err, problem.Invalid, "not a regular file")
}

func TestTeamsAreFilledIn(t *testing.T) {
	t.Setenv("HOME", "/home/me")
	cfg := loadText(t, fixture(t, "config.yaml"))
	same(t, cfg.Notices, nil)
	same(t, cfg.Settings.HTTPSPort, 1700)
	same(t, cfg.Teams["team-production"], Team{
		Path: "/etc/iris/shop", Description: "Café ☕: the shop", Color: "#61DAFB", GrantPermission: "no",
		AllowedTools: []string{"Read", "Bash(echo a, b)"}, AppendSystemPrompt: "Be brief.\n  # not a comment\n",
		Env: map[string]string{"ZIP": "007", "V": "1.10"}, TrustedCallers: []string{"team-inanna"},
		IdleTimeout: Duration(90 * time.Minute), SessionInitTimeout: Duration(30 * time.Second),
		BackgroundTimeout: Duration(8 * time.Hour), DetachTimeout: Duration(24 * time.Hour), RateLimit: RateLimit{600, 60, 0}, LentRateLimit: RateLimit{600, 60, 0},
	})
	same(t, cfg.Teams["team-inanna"], Team{
		Path: "~/src/app", Remote: "ssh inanna", GrantPermission: "ask", EnableReverseMCP: new(true),
		RemoteOptions: RemoteOptions{Identity: "/home/me/.ssh/id", ConnectTimeout: Duration(5 * time.Second), ServerAliveInterval: Interval(30 * time.Second), ExtraSSHArgs: []string{"-J", "bastion"}},
		Permissions:   &Permissions{AllowedTools: []string{"team_*", "send_message"}, DeniedTools: []string{"team_sleep"}, AllowedTargets: []string{"*"}, DeniedTargets: []string{"team-production"}},
		IdleTimeout:   Duration(time.Minute), SessionInitTimeout: Duration(30 * time.Second),
		BackgroundTimeout: Duration(8 * time.Hour), DetachTimeout: Duration(24 * time.Hour), RateLimit: RateLimit{5, 60, 0},
	})
}

func TestEveryWayOfSavingLoadsTheSame(t *testing.T) {
	want := loadText(t, fixture(t, "config.yaml"))
	for _, name := range []string{"config.yaml", "config.json"} {
		const bom = "\ufeff"
		text := fixture(t, name)
		crlf := strings.ReplaceAll(text, "\n", "\r\n")
		for _, saved := range []string{
			text, bom + text, crlf, inUTF16(binary.LittleEndian, text), inUTF16(binary.LittleEndian, bom+crlf), inUTF16(binary.BigEndian, bom+text),
		} {
			same(t, loadText(t, saved), want)
		}
	}
	same(t, loadText(t, strings.ReplaceAll(fixture(t, "config.json"), "\n  ", "\n\t")), want)
	same(t, loadText(t, "teams:\n  a:\n    path:\t/x\t# c\n    description: a\tb\n").Teams["a"].Description, "a\tb")
}

func inUTF16(order binary.ByteOrder, text string) string {
	data, _ := binary.Append(nil, order, utf16.Encode([]rune(text)))
	return string(data)
}

func TestVariables(t *testing.T) {
	t.Setenv("N", "7")
	t.Setenv("EMPTY", "")
	t.Setenv("TRICK", "x\", b]}\nremote: ${N}")
	for written, want := range map[string]string{
		"${N}": "7", "a${N}b${N}": "a7b7", "${EMPTY:-d}": "d", "${EMPTY}": "", "${NO_SUCH:-a, [b]: #c}": "a, [b]: #c", "${NO_SUCH:-${N}}": "7",
		"$${N}": "${N}", "$N$$": "$N$$", "${IRIS_HOME}/x": "/iris/x", "${TRICK}": os.Getenv("TRICK"),
	} {
		for _, layout := range []string{"teams:\n a:\n  path: /x\n  description: %s # c\n", "teams: {a: {description: %s, path: /x}}", `{"teams": {"a": {"description": "%s", "path": "/x"}}}`} {
			same(t, loadText(t, fmt.Sprintf(layout, written)).Teams["a"].Description, want)
		}
	}
	for _, text := range []string{
		"settings: {maxQueue: ${N}}\ndashboard: {enabled: ${NO_SUCH:-false}}",
		`{"settings": {"maxQueue": ${N}}, "dashboard": {"enabled": "${NO_SUCH:-false}"}}`,
	} {
		cfg := loadText(t, text)
		same(t, []any{cfg.Settings.MaxQueue, cfg.Dashboard.Enabled}, []any{7, false})
	}
}

func TestMessagesNeverQuoteAVariable(t *testing.T) {
	t.Setenv("S", "Hunter2 \"sesame\"")
	t.Setenv("WORD", "hunter2")
	for _, keys := range []string{
		"color: ${S}", "remote: ssh host ${S}", "grantPermission: ${S}", "idleTimeout: ${S}", "trustedCallers: [x${S}]",
		"remote: h, remoteOptions: {extraSshArgs: [-p, ${WORD}]}", "reverseMcpPermissions: {deniedTargets: ${WORD}}",
	} {
		cfg, err := parseText("teams: {a: {path: /x, " + keys + "}}")
		said := fmt.Sprint(err, problem.Hint(err))
		if err == nil {
			said = strings.Join(cfg.Notices, "")
		}
		if said = strings.ToLower(said); said == "" || strings.Contains(said, "hunter2") || strings.Contains(said, "sesame") {
			t.Errorf("%s: said %q", keys, said)
		}
	}
}

func TestRefusals(t *testing.T) {
	const team = "teams:\n  a:\n    path: /x\n    "
	bomb := "x-0: &a0 [x, x]\n"
	for i := range 30 {
		bomb += fmt.Sprintf("x-%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
	}
	for text, want := range map[string]string{
		team + "reverseMcpPermissions:\n      deniedTarget: [b]": `config.yaml:5: teams.a.reverseMcpPermissions.deniedTarget: unknown key; the nearest known key is "deniedTargets"`,
		"{\n// c\n\"Teams\": {}}":                                `config.yaml:3: Teams: unknown key; the nearest known key is "teams"`,
		"# é\r\n# b\r\n\r\nsetings: {}":                          "config.yaml:4: setings",
		"settings: {ssh2: true}":                                 "unknown key",
		"x-note: 1":                                              "unknown key",
		`"a\e[2J": 1`:                                            `a\x1b[2J: unknown key`,
		team + "path: /y":                                        `config.yaml:4: the key "path" is already on line 3`,
		"{\"teams\": {},\n\"teams\": {}}":                        "config.yaml:2: the key",
		"teams:\n\ta: {}":                                        "config.yaml:2: the line is indented with a tab",
		"teams:\n  a:\n  \tpath: /x":                             "config.yaml:3: the line is indented with a tab",
		"teams:\n\u00a0\u00a0a: {}":                              "no-break space",
		"\n# caf\xe9":                                            "config.yaml:2: the byte 0xE9 is not UTF-8",
		"teams: {}\n---\nteams: {}":                              "config.yaml:3: a second YAML document",
		"{\"teams\": {}\n\"api\": {}}":                           "config.yaml:2: not valid JSON",
		"teams: [a":                                              "config.yaml:1: not valid YAML",
		"teams:\n  a:\n    path:\u00a0/x\n    model: m":          "config.yaml:3: the line holds a no-break space",
		"- a":                                         "the file holds a list",
		"teams: &t {a: *t}":                           "no anchor above",
		bomb:                                          "too large with its aliases",
		"a: " + strings.Repeat("[", 5000):             "nested more than",
		"settings: {maxQueue: ${NO_SUCH}}":            "the variable NO_SUCH is not set",
		team + "model: ${a b}":                        "$${",
		"settings: {maxQueue: 1.5}":                   "expected a whole number",
		"settings: {maxQueue: 0}":                     "use 1 to 100000",
		"settings: {idleTimeout: 1e30}":               "expected a time",
		"settings: {idleTimeout: -1}":                 "at least 1 ms",
		"settings: {apiKeyMaxAgeDays: NaN}":           "expected a number",
		"settings: {keystore: vault}":                 "auto, keychain, file",
		"settings: {tlsKeyPath: k}":                   "go together",
		"settings: {httpPort: 1, httpsPort: 2}":       "the two differ",
		"settings: {httpPort: 1}\napi: {port: 2}":     "config.yaml:2: api.port",
		"dashboard: {host: 0.0.0.0}":                  "only on loopback",
		"dashboard: {host: 'localhost:80'}":           "not a host",
		"dashboard: {https: 3100}":                    "needs a certificate",
		"dashboard: {http: 1615}":                     "the same port",
		"teams: {operator: {path: /x}}":               "stands for you",
		"teams: {a/b: {path: /x}}":                    "cannot name a team",
		"teams:\n  a:":                                "config.yaml:2: teams.a: the team has no path",
		team + "remote: ${NO_SUCH:-}":                 "remote: the value is empty",
		team + "remote: ssh a b":                      "config.yaml:4: teams.a.remote",
		team + "color: red":                           "not a colour",
		team + "env: {A-B: x}":                        "cannot name a variable",
		team + "model: --debug":                       "taken for an option",
		team + "reverseMcpCertFingerprint: sha256:A1": "32 bytes",
		team + "trustedCallers: a, b":                 "expected a list",
		team + "trustedCallers: [*]":                  "starts with a star",
		team + "trustedCallers: [!a]":                 "config.yaml:4:",
		team + "trustedCallers: [“a”]":                "not a name or a pattern",
		team + "trustedCallers:\n    - a\n    - '[a'": "config.yaml:6: teams.a.trustedCallers[1]",
	} {
		_, err := parseText(text)
		refused(t, err, problem.Invalid, want)
	}
}

func TestNotices(t *testing.T) {
	for keys, want := range map[string]string{
		"remoteOptions: {port: 22}":                       "teams.team-a.remoteOptions: has no effect",
		"remote: h, reverseMcpPermissions: {}":            "until enableReverseMcp is true",
		"reverseMcpPermissions: {deniedTargets: [prod]}":  `there is no team "prod"`,
		"reverseMcpPermissions: {allowedTargets: ['a*']}": `as in "team-a*"`,
	} {
		if got := loadText(t, "teams: {team-a: {path: /x, "+keys+"}}").Notices; len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("%s: got %q", keys, got)
		}
	}
}

func TestTypeScriptConfigLoadsWithOneNotice(t *testing.T) {
	cfg := loadText(t, `
settings: {httpPort: ${NO_SUCH:-1616}, defaultTransport: http, wonderLoggerConfig: ${NO_SUCH}, hotReloadConfig: true, sessionMcpEnabled: true, sessionMcpPath: x}
dashboard: {host: 0.0.0.0, http: 0, https: 3100, selfsigned: true}
database: {path: data/team-sessions.db, inMemory: false}
teams:
  a: {path: /x, remote: me@h, ssh2: true, allowHttp: true, sessionMcpEnabled: true, sessionMcpPath: x, grantPermission: forward,
      remoteOptions: {compression: true, serverAliveInterval: 15000}}`)
	if len(cfg.Notices) != 1 || strings.Count(cfg.Notices[0], ", ") != 10 {
		t.Errorf("got %q", cfg.Notices)
	}
	team := cfg.Teams["a"]
	same(t, []any{cfg.Settings.HTTPSPort, cfg.Dashboard.ServesHTTP(), team.GrantPermission, team.RemoteOptions.ServerAliveInterval},
		[]any{1616, false, "ask", Interval(15 * time.Second)})
	same(t, loadText(t, "api: {port: 0}").Settings.HTTPSPort, 0)
}

func TestRulesFailClosed(t *testing.T) {
	cfg := loadText(t, `
teams:
  team-prod-eu: {path: /x, reverseMcpPermissions: {deniedTargets: ["prod*"]}}
  b:
    path: /x
    reverseMcpPermissions:
      # allowedTools: ["*"]
`)
	same(t, cfg.Teams["b"].Permissions, &Permissions{})
	same(t, slices.Contains(cfg.Teams["team-prod-eu"].Permissions.DeniedTargets, "team-prod*"), true)
}

func TestMergeKeys(t *testing.T) {
	cfg := loadText(t, `
x-one: &one {model: one, path: /one}
x-two: &two {model: two, description: two}
teams:
  a:
    path: /own
    <<: [*one, *two]
  b: *one`)
	a := cfg.Teams["a"]
	same(t, []string{a.Path, a.Model, a.Description, cfg.Teams["b"].Path}, []string{"/own", "one", "two", "/one"})
}

func TestColonInsideBracesIsText(t *testing.T) {
	cfg, err := Parse([]byte("teams: {a: {path: /p, description: 'x:y', allowedTools: [status:read, team:*]}}"), "config.yaml", t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	if a := cfg.Teams["a"]; !slices.Equal(a.AllowedTools, []string{"status:read", "team:*"}) || a.Description != "x:y" {
		t.Fatalf("got %+v", a)
	}
}

func TestDocumentedExampleLoads(t *testing.T) {
	_, example, _ := strings.Cut(fixture(t, "../../../docs/config.md"), "```yaml\n")
	example, _, _ = strings.Cut(example, "```")
	cfg := loadText(t, example)
	same(t, cfg.Notices, nil)
	same(t, cfg.TeamNames(), []string{"team-alpha", "team-inanna"})
}

func TestEveryKeyIsDocumented(t *testing.T) {
	page := fixture(t, "../../../docs/config.md")
	for _, section := range []any{Config{}, Settings{}, Limits{}, Team{}, RemoteOptions{}, Permissions{}, RateLimit{}, Dashboard{}} {
		for _, f := range fieldsOf(reflect.ValueOf(section)) {
			if !strings.Contains(page, f.name+"`") {
				t.Errorf("docs/config.md lacks %s", f.name)
			}
		}
	}
}

func TestMCPConfigScriptIsAnOldKey(t *testing.T) {
	cfg := loadText(t, "teams: {a: {path: /x, mcpConfigScript: ./mcp-cp.sh}}")
	if len(cfg.Notices) != 1 || !strings.Contains(cfg.Notices[0], "teams.a.mcpConfigScript") {
		t.Errorf("got %q", cfg.Notices)
	}
}
