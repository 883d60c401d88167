//go:build unix

package loginshell

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
)

// accountWith returns a Runner for a scratch account that has those files.
func accountWith(t *testing.T, shell string, files map[string]string) Runner {
	home, temp := t.TempDir(), t.TempDir()
	for name, text := range files {
		testbed.Must(t, os.MkdirAll(filepath.Dir(filepath.Join(home, name)), 0o700))
		testbed.Must(t, os.WriteFile(filepath.Join(home, name), []byte(text+"\n"), 0o600))
	}
	env := []string{"HOME=" + home, "TMPDIR=" + temp, "SHELL=" + testbed.Need(t, shell), "PATH=/usr/bin:/bin:/inherited"}
	return func(ctx context.Context, script string) (string, error) {
		cmd := exec.CommandContext(ctx, "/bin/sh", "-c", script)
		cmd.Env, cmd.SysProcAttr = env, &syscall.SysProcAttr{Setsid: true}
		out, err := cmd.Output()
		if left, _ := filepath.Glob(temp + "/iris*"); len(left) > 0 {
			t.Errorf("%s is left behind", left)
		}
		return string(out), err
	}
}

func TestEachShellGivesItsTerminalsPath(t *testing.T) {
	const (
		add         = "export PATH=/tool:$PATH"
		earlyReturn = "case $- in *i*) ;; *) return ;; esac\n"
	)
	for name, c := range map[string]struct {
		shell string
		files map[string]string
	}{
		"profile":          {"sh", map[string]string{".profile": add}},
		"bashrc":           {"bash", map[string]string{".profile": ". ~/.bashrc", ".bashrc": earlyReturn + add}},
		"unsourced bashrc": {"bash", map[string]string{".bashrc": earlyReturn + add}},
		"unread profile":   {"bash", map[string]string{".bash_profile": "", ".profile": ". ~/.bashrc", ".bashrc": earlyReturn + add}},
		"zprofile":         {"zsh", map[string]string{".zprofile": add}},
		"zshrc":            {"zsh", map[string]string{".zshrc": "echo hello; read answer\n" + add}},
		"fish":             {"fish", map[string]string{".config/fish/config.fish": "status is-interactive; and set -gx PATH /tool $PATH", ".local/share/fish/generated_completions/x": ""}},
		"tcsh":             {"tcsh", map[string]string{".login": "setenv PATH /tool:$PATH"}},
		"another shell":    {"bash", map[string]string{".profile": add + "\nexec sh"}},
		"tmux":             {"bash", map[string]string{".profile": `[ -n "$TMUX" ] || exec false` + "\n" + add}},
	} {
		t.Run(name, func(t *testing.T) {
			a, err := ask(t.Context(), accountWith(t, c.shell, c.files), 80)
			if err != nil || !strings.Contains(":"+a.Path, ":/tool:") || !strings.Contains(a.Path, ":/inherited") || a.Problem != "" {
				t.Errorf("got %+v, %v", a, err)
			}
		})
	}
}

func TestALinkOfOneLoginIsFollowed(t *testing.T) {
	run := accountWith(t, "sh", map[string]string{
		"node v22/bin/node": "", "fnm_multishells/x": "",
		".profile": `ln -s "$HOME/node v22" "$HOME/fnm_multishells/1"; export PATH="$HOME/fnm_multishells/1/bin:$PATH"`,
	})
	if a, err := ask(t.Context(), run, 80); err != nil || !strings.Contains(a.Path, "/node v22/bin:") || strings.Contains(a.Path, "fnm_") {
		t.Errorf("got %+v, %v", a, err)
	}
}

func TestAShellThatHangsIsEnded(t *testing.T) {
	pidFile := filepath.Join(t.TempDir(), "pid")
	run := accountWith(t, "sh", map[string]string{".profile": "sh -c 'echo $$ >" + pidFile + "; exec sleep 600'"})
	a, err := ask(t.Context(), run, 3)
	if err != nil || a.Path != "" || !strings.Contains(a.Problem, "took over 3 s") {
		t.Errorf("got %+v, %v", a, err)
	}
	pid, err := os.ReadFile(pidFile)
	if err != nil || len(pid) == 0 {
		t.Fatalf("the profile started nothing: %v", err)
	}
	testbed.Eventually(t, "what it started to end", func() bool {
		state, _ := exec.Command("ps", "-o", "stat=", "-p", strings.TrimSpace(string(pid))).Output()
		return len(state) == 0 || state[0] == 'Z'
	})
}

func TestOnlyAnAliasForAPathNamesClaude(t *testing.T) {
	for alias, want := range map[string]string{
		`'~/.claude/local/claude'`: "~/.claude/local/claude", `"'/a b/claude'"`: "/a b/claude", `'/x/claude --dangerously-skip-permissions'`: "",
	} {
		for shell, file := range map[string]string{"bash": ".profile", "zsh": ".zshrc"} {
			if a, err := ask(t.Context(), accountWith(t, shell, map[string]string{file: "alias claude=" + alias}), 80); err != nil || a.Claude != want {
				t.Errorf("in %s, %s gives %q, %v", shell, alias, a.Claude, err)
			}
		}
	}
}

func TestMemoryAsksOnceAndKeepsAGoodAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m Cache
		asked, says := 0, "terminal /tool\n"
		run := func(context.Context, string) (string, error) { asked++; time.Sleep(time.Second); return says, nil }
		var wakes sync.WaitGroup
		for range 5 {
			wakes.Go(func() {
				if a, stale, _ := m.Get(t.Context(), "box", run); a.Path != "/tool" || stale {
					t.Errorf("got %+v, stale %v", a, stale)
				}
			})
		}
		wakes.Wait()
		time.Sleep(2 * freshFor)
		if _, stale, _ := m.Get(t.Context(), "box", run); !stale || asked != 1 {
			t.Errorf("stale is %v after %d questions", stale, asked)
		}
		says = "slow\n"
		if a, _ := m.Refresh(t.Context(), "box", run); a.Path != "/tool" || a.Problem == "" {
			t.Errorf("got %+v", a)
		}
	})
}
