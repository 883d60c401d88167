package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// recordingClaude returns a script that writes its variables to ~/seen, and runs claude.
func recordingClaude(claude string) string {
	return "#!/bin/sh\nenv >\"$HOME/seen\"\nexec '" + claude + "' \"$@\"\n"
}

func TestTeamsGetThePathOfTheirTerminal(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	host := r.SSH(sshhost.Options{Shell: "bash"})
	for name, text := range map[string]string{
		".profile":              "echo asked >>~/asked; PATH=$HOME/tools:$PATH; . ~/.bashrc",
		".bashrc":               "case $- in *i*) ;; *) return ;; esac\nPATH=$HOME/any/shims:$PATH",
		"any/shims/claude":      recordingClaude(r.Claude),
		".local/bin/claude":     "#!/bin/sh\necho an old install >&2; exit 1",
		"tools/forbid":          "#!/bin/sh\necho the hook forbids it >&2; exit 2",
		".claude/settings.json": `{"hooks": {"PreToolUse": [{"matcher": "Bash", "hooks": [{"type": "command", "command": "forbid"}]}]}}`,
	} {
		rig.Must(t, host.WriteFile(name, text+"\n"))
	}
	r.Remote("far", host, rig.M{"claudePath": nil, "env": rig.M{"PATH": "$HOME/first:$PATH", "NOTES": "~/notes", "PASSWORD": "a$b$HOMER"}})
	onHost := func(name string) string {
		text, _ := os.ReadFile(filepath.Join(host.Home, name))
		return string(text)
	}
	rig.Contains(t, r.Tell("far", model.Call("Bash", rig.M{"command": "true"})), "the hook forbids it")
	rig.Contains(t, onHost("seen"), "PATH="+host.Home+"/first:"+host.Home+"/any/shims:", "NOTES="+host.Home+"/notes\n", "PASSWORD=a$b$HOMER\n")

	r.Run("team", "sleep", "far")
	rig.Must(t, host.WriteFile("any/shims/claude", recordingClaude(testbed.Build(t, "./internal/testbed/standin"))))
	before := onHost("asked")
	r.Run("team", "wake", "far")
	if onHost("asked") != before {
		t.Error("a second wake asked the shell again")
	}
	rig.Contains(t, r.Run("doctor", "far"), "PATH: as in a terminal", host.Home+"/tools", "fallback PATH: /usr/bin:/bin")
}

func TestALocalTeamAsksTheLoginShellAndFallsBack(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Env = append(r.Env, "SHELL="+testbed.Need(t, "zsh"))
	r.Local("near", rig.M{"claudePath": nil})
	r.WriteFile(".zshenv", "PATH=$HOME/empty; exit")
	r.WriteFile(".local/share/mise/shims/claude", recordingClaude(r.Claude))
	rig.Contains(t, r.Run("doctor", "near"), "warning", "ran no command", "claude connected")

	r.WriteFile(".zshenv", "")
	r.WriteFile(".zprofile", "PATH=$HOME/tools:$PATH")
	r.Run("doctor", "near")
	r.Run("team", "wake", "near")
	rig.Contains(t, r.ReadFile("seen"), "PATH="+r.Home+"/tools:")
}

// The reply is written while the link is down, and read on attaching again.
func TestWorkOutlivesTheLinkOnUnusualHosts(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"mac", "master"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			r := rig.New(t)
			options := sshhost.Options{Config: []string{"KexAlgorithms sntrup761x25519-sha512@openssh.com"}}
			if kind == "mac" {
				options = sshhost.MacLike(t, sshhost.Options{})
			}
			host := r.SSH(options)
			rig.Must(t, host.WriteFile(".zprofile", "PATH=$HOME/brew:$PATH\n"))
			rig.Must(t, host.WriteFile("brew/claude", recordingClaude(r.Claude)))
			r.Local("near")
			r.Remote("far", host, rig.Allow("send_message", "near"))
			if kind == "mac" {
				r.Edit("far", rig.M{"claudePath": nil})
			} else {
				sshhost.OpenMaster(t, r.Home, "far")
			}
			rig.Contains(t, r.Tell("far", ":ask near :say hello"), `"response":"hello"`)

			pid := r.Team("far").Conversations[0].PID
			begun, release := filepath.Join(r.Home, "begun"), filepath.Join(r.Home, "release")
			id := r.Run("team", "tell", "far", "--async", model.Script(":append "+begun+" x", ":hold "+release, ":ask near :say again"))
			testbed.Eventually(t, "the turn to begin", func() bool { return r.ReadFile("begun") != "" })
			r.Crash()
			testbed.Eventually(t, "iris to attach", func() bool { return r.Team("far").Conversations[0].State == wire.Busy })
			r.WriteFile("release", "")
			if reply := r.Run("team", "result", id); !strings.Contains(reply, `"response":"again"`) || !rig.Alive(pid) {
				t.Fatalf("want the same process's reply, got %q", reply)
			}
			r.Run("team", "sleep", "far")
			testbed.Eventually(t, "the host's processes to end", func() bool { return len(host.Processes()) == 0 })
		})
	}
}
