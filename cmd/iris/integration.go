package main

import (
	"os"
	"os/exec"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/claude/claudeconf"
)

// serverName is what the user's Claude calls iris. It is the name of a team's
// door too, so that the door replaces this server in a team's Claude.
const serverName = "iris"

// integrationCommands connect iris to the user's own Claude and to the system.
func (a *app) integrationCommands() []*cobra.Command {
	return []*cobra.Command{
		command("install", "Give your own Claude Code iris's tools", func([]string) error { return a.register() }),
		command("uninstall", "Take iris's tools from your own Claude Code", func([]string) error { return a.unregister() }),
		a.mcpCommand(), a.startCommand(), a.serviceCommand(),
	}
}

func (a *app) register() error {
	self, err := stablePath()
	if err != nil {
		return err
	}
	server := claudeconf.Server{Type: "stdio", Command: self, Args: []string{"mcp"}, Env: a.homeVariables()}
	return a.editClaude(func(path string) (claudeconf.Change, error) { return claudeconf.Register(path, serverName, server) },
		"iris is already registered in %s")
}

func (a *app) unregister() error {
	return a.editClaude(func(path string) (claudeconf.Change, error) { return claudeconf.Unregister(path, serverName) },
		"iris is not registered in %s")
}

func (a *app) editClaude(edit func(path string) (claudeconf.Change, error), unchanged string) error {
	path, err := claudeconf.Path()
	if err != nil {
		return err
	}
	change, err := edit(path)
	if err != nil {
		return err
	}
	return a.print(struct {
		Path   string            `json:"path"`
		Change claudeconf.Change `json:"change"`
	}{path, change}, func() {
		say(map[claudeconf.Change]string{
			claudeconf.Added:     "registered iris in %s; Claude Code has its tools from its next start",
			claudeconf.Replaced:  "replaced the earlier iris entry in %s; restart Claude Code to use the new one",
			claudeconf.Removed:   "removed iris from %s",
			claudeconf.Unchanged: unchanged,
		}[change], path)
	})
}

// homeVariables returns the environment variables that another iris process needs to
// use the same daemon as this one.
func (a *app) homeVariables() map[string]string {
	env := map[string]string{}
	if home, _ := os.UserHomeDir(); a.daemon.Home != filepath.Join(home, ".iris") {
		env["IRIS_HOME"] = a.daemon.Home
	}
	if os.Getenv("IRIS_CONFIG_PATH") != "" {
		env["IRIS_CONFIG_PATH"] = a.daemon.ConfigPath
	}
	return env
}

// stablePath returns this program's path, for writing into other programs' settings.
// It prefers the one on PATH, since a package manager's link survives an upgrade and
// the versioned file behind it does not.
func stablePath() (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	if found, err := exec.LookPath("iris"); err == nil && filepath.IsAbs(found) {
		a, _ := os.Stat(self)
		b, _ := os.Stat(found)
		if os.SameFile(a, b) {
			return found, nil
		}
	}
	return self, nil
}
