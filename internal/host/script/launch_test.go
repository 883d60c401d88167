//go:build unix

package script

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

// hostile makes a file named "ran" if any shell takes a part of it for code.
const hostile = "it's \"a\" $(touch ran) `touch ran`; touch ran\n*\\ %s '\"$own_env\"' \"env\":{"

func TestEveryLaunchIsValidShell(t *testing.T) {
	options := []func(*Launch){
		func(l *Launch) { l.Team.DetachTimeout = config.Duration(time.Hour) },
		func(l *Launch) { l.Certificates = []byte(hostile) },
		func(l *Launch) { l.Team.MTLS = true },
		func(l *Launch) { l.Options.Guest = true },
		func(l *Launch) { l.terminal = hostile },
		func(l *Launch) { l.Team.ClaudePath = hostile },
		func(l *Launch) { l.Account = Account{Path: hostile, Claude: hostile} },
	}
	testbed.EachShell(t, func(t *testing.T, shell string, flags []string) {
		for chosen := range 1 << len(options) {
			l := Launch{Name: hostile, Workplace: Workplace{Folder: hostile, Team: config.Team{Remote: "ssh far"}}}
			for i, apply := range options {
				if chosen&(1<<i) != 0 {
					apply(&l)
				}
			}
			check := exec.CommandContext(t.Context(), shell, append(flags, "-n", "-c", l.Script())...)
			if out, err := check.CombinedOutput(); err != nil {
				t.Fatalf("with the options %07b: %v: %s", chosen, err, out)
			}
		}
	})
}

// reporter stands in for claude. It prints what it was given, each part ended by a NUL.
const reporter = `#!/bin/sh
for last; do :; done
printf '%s\000' "$(pwd -P)" "$IRIS_TEAM" "$NOTE" "$(cat "$NODE_EXTRA_CA_CERTS")" "$(cat "$CLAUDE_CODE_CLIENT_KEY")" \
	"$(cat "${last#*=}/hooks/hooks.json")" "$@"
`

// hostileLaunch returns a launch of the reporter with a hostile text in every value, and a
// way to run it in a scratch home.
func hostileLaunch(t *testing.T, shell string, flags []string) (l Launch, run func(Launch) string) {
	home, err := filepath.EvalSymlinks(t.TempDir())
	testbed.Must(t, err)
	folder := filepath.Join(home, hostile)
	testbed.Must(t, os.MkdirAll(filepath.Join(folder, ".claude"), 0o700))
	testbed.Must(t, os.WriteFile(filepath.Join(folder, "claude"), []byte(reporter), 0o700))
	l = Launch{
		Workplace: Workplace{Folder: folder, Team: config.Team{ClaudePath: folder + "/claude", MTLS: true, Env: map[string]string{"NOTE": hostile}}},
		Name:      hostile, Certificates: []byte(hostile),
		Options: claude.Options{
			SessionID: hostile, Guest: true, Flags: []string{"--model=" + hostile}, AllowedTools: []string{hostile},
			Private: claude.Private{Folder: folder, Paths: []string{hostile}},
		},
	}
	return l, func(l Launch) string {
		cmd := exec.CommandContext(t.Context(), shell, append(flags, "-c", l.Script())...)
		cmd.Dir = home
		cmd.Env = []string{"HOME=" + home, "TMPDIR=" + home, "PATH=" + os.Getenv("PATH")}
		cmd.Stdin = strings.NewReader("certificate\n\nkey\n\n")
		out, _ := cmd.Output() // the first line says what went wrong
		for _, pattern := range []string{"ran", "*/ran", "iris.*"} {
			if left, _ := filepath.Glob(filepath.Join(home, pattern)); left != nil {
				t.Errorf("the launch has left %q", left)
			}
		}
		return string(out)
	}
}

func TestSecurityHostileValuesReachClaudeAsText(t *testing.T) {
	testbed.EachShell(t, func(t *testing.T, shell string, flags []string) {
		l, run := hostileLaunch(t, shell, flags)
		first, rest, _ := strings.Cut(run(l), "\n")
		handle, ok := ParseHandle(strings.TrimPrefix(first, Started+" "))
		if !ok {
			t.Fatalf("the launch printed %q", first)
		}
		args := l.Options.Args()
		at := slices.Index(args, "--settings") + 1
		args[at] = strings.Replace(args[at], `{"env":{`, `{"env":{"NODE_TLS_REJECT_UNAUTHORIZED":"1",`, 1)
		if !json.Valid([]byte(args[at])) {
			t.Errorf("the settings are %s", args[at])
		}
		given := []string{l.Folder, hostile, hostile, "\n" + hostile, "key", claude.GuestPlugin()["hooks/hooks.json"]}
		want := slices.Concat(given, args, []string{"--plugin-dir=" + handle.Dir + "/plugin", ""})
		if got := strings.Split(rest, "\x00"); !slices.Equal(got, want) {
			t.Errorf("claude got\n%q, want\n%q", got, want)
		}
	})
}

func TestALaunchThatFailsSaysWhyAndLeavesNothing(t *testing.T) {
	testbed.EachShell(t, func(t *testing.T, shell string, flags []string) {
		for i, c := range []struct {
			want  string
			spoil func(l *Launch)
		}{
			{MissingFolder, func(l *Launch) { l.Folder += "x" }},
			{MissingClaude, func(l *Launch) { l.Team.ClaudePath += "x" }},
			{MissingTemp, func(l *Launch) { l.Team.Env["TMPDIR"] = "~/absent" }},
			{HasClientCertificate, func(l *Launch) { l.Team.Env[claude.ClientKeyVariable] = "own.key" }},
			{HasClientCertificate, func(l *Launch) {
				settings := fmt.Appendf(nil, `{"env": {%q: "own.pem"}}`, claude.ClientCertificateVariable)
				testbed.Must(t, os.WriteFile(l.Folder+"/.claude/settings.json", settings, 0o600))
			}},
		} {
			l, run := hostileLaunch(t, shell, flags)
			c.spoil(&l)
			if got := run(l); got != c.want+"\n" {
				t.Errorf("case %d printed %q, want %s", i, got, c.want)
			}
		}
	})
}

func TestSecurityAHandleNeverNamesInitOrEveryProcess(t *testing.T) {
	for text, want := range map[string]Handle{
		"41 40 :boot+7 /tmp/my tmp/iris.x": {PID: 41, group: 40, stamp: "boot+7", Dir: "/tmp/my tmp/iris.x"},
		"41 40 : ":                         {PID: 41, group: 40},
	} {
		if got, ok := ParseHandle(text); !ok || got != want {
			t.Errorf("%q is %+v, %v", text, got, ok)
		}
	}
	for _, text := range []string{"", "41 40 :s", "1 40 :s /d", "41 1 :s /d", "-1 40 :s /d", "41 0 :s /d", "x 40 :s /d", "41 40 :s /d\x00"} {
		if got, ok := ParseHandle(text); ok {
			t.Errorf("%q is accepted as %+v", text, got)
		}
	}
}
