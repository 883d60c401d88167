package service

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
)

const unit = "iris.service"

const (
	killMode = `# Local Claudes work on through a restart or a crash. "iris daemon stop" ends them.
KillMode=process
`
	earlierKillMode = `# The daemon ends its local Claudes itself, and leaves remote ones to their work.
KillMode=mixed
`
)

const unitFormat = `# ` + marker + `. Keep changes of your own in
# "systemctl --user edit iris", since the next install replaces this file.
[Unit]
Description=iris, the daemon for Claude Code teams
StartLimitIntervalSec=120
StartLimitBurst=5

[Service]
Type=exec
ExecStart=%s
%sRestart=on-failure
RestartSec=5
` + killMode + `TimeoutStopSec=45
# A team's command that runs out of memory must not stop the other teams.
OOMPolicy=continue

# Local teams and their tools inherit these limits. There is no Protect* or
# Private* setting: those would hide project folders and the SSH agent, and make
# ssh refuse the system's config. Claude Code needs executable memory, and
# namespaces for its own sandbox.
NoNewPrivileges=yes
LimitCORE=0
RestrictRealtime=yes
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK
SystemCallFilter=~@clock @cpu-emulation @module @obsolete @raw-io @reboot @swap
SystemCallErrorNumber=EPERM

[Install]
WantedBy=default.target
`

func systemd(home, configHome string) *Manager {
	if !filepath.IsAbs(configHome) {
		configHome = filepath.Join(home, ".config")
	}
	ctl := func(args ...string) step { return must(append([]string{"systemctl", "--user"}, args...)...) }
	file := filepath.Join(configHome, "systemd", "user", unit)
	return &Manager{
		Name: "systemd user manager", File: file, LogHint: `see "journalctl --user -u iris"`,
		render: renderUnit,
		absent: `log in directly rather than through su or sudo, or run "loginctl enable-linger"`,
		probe:  ctl("show-environment"),
		// By path, since the manager may not share this shell's XDG_CONFIG_HOME.
		enable:  []step{ctl("enable", file)},
		restart: []step{try("systemctl", "--user", "reset-failed", unit), ctl("restart", unit)},
		disable: []step{try("systemctl", "--user", "stop", unit), ctl("disable", unit)},
		reload:  []step{ctl("daemon-reload")},

		outdated: strings.NewReplacer(earlierKillMode, killMode),
	}
}

func renderUnit(s Spec) (string, error) {
	if strings.ContainsAny(s.Program, `"'\`) {
		return "", problem.Private(problem.Invalid, "systemd runs no program with a quote or a backslash in its path, as %s has", s.Program).
			WithHint("install iris in another folder")
	}
	words := []string{unitQuote(s.Program)}
	for _, arg := range s.Args {
		words = append(words, unitQuote(strings.ReplaceAll(arg, "$", "$$")))
	}
	var env strings.Builder
	for _, name := range slices.Sorted(maps.Keys(s.Env)) {
		fmt.Fprintf(&env, "Environment=%s\n", unitQuote(name+"="+s.Env[name]))
	}
	return fmt.Sprintf(unitFormat, strings.Join(words, " "), env.String()), nil
}

func unitQuote(word string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, `%`, `%%`).Replace(word) + `"`
}
