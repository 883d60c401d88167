package tunnel

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

func exitStatus(err error) int {
	var exit interface{ ExitStatus() int }
	if errors.As(err, &exit) {
		return exit.ExitStatus()
	}
	return -1
}

func TestScriptsRunUnderAnyLoginShell(t *testing.T) {
	const text = "it's \\n \\c 100% \"$HOME\" `id` !x é世\x01\x81\n\n\tend"
	for shell, rc := range map[string]string{"bash": ".bashrc", "fish": ".config/fish/config.fish", "tcsh": ".cshrc"} {
		t.Run(shell, func(t *testing.T) {
			h := sshhost.OpenSSH(t, sshhost.Options{Shell: shell, NonRoot: true})
			must(t, h.WriteFile(rc, "printf 'welcome\\nno newline'\nprintf started >ran\n"))
			c := connect(t, h)
			cmd, err := c.Start(t.Context(), "cat <<'EOF'\n"+text+"\nEOF\ncat ran\ncat")
			must(t, err)
			_, err = io.WriteString(cmd.Stdin, "exit 9\n") // data, which the shell must not run
			must(t, errors.Join(err, cmd.Stdin.Close()))
			got, err := io.ReadAll(cmd.Stdout)
			must(t, errors.Join(err, cmd.Wait(), cmd.Close()))
			if want := text + "\nstartedexit 9\n"; string(got) != want {
				t.Errorf("got %q, want %q", got, want)
			}
			wantCarries(t, listen(t, c, 0))
		})
	}
}

func TestCommands(t *testing.T) {
	h := openSSH(t)
	c := connect(t, h)

	t.Run("status and error output", func(t *testing.T) {
		cmd, err := c.Start(t.Context(), `yes | head -c 3000000 >&2; printf '\033[2Jlast words' >&2; exit 7`)
		must(t, err)
		err = cmd.Wait()
		text := cmd.Stderr() + err.Error()
		if exitStatus(err) != 7 || len(text) > 8<<10 || strings.Count(text, "last words") != 2 || strings.Contains(text, "\x1b") {
			t.Errorf("got %v and %d bytes", err, len(text))
		}
		must(t, cmd.Close())
		if _, err := output(t, c, "kill -TERM $$"); exitStatus(err) != 143 {
			t.Errorf("after a signal: %v", err)
		}
	})
	t.Run("the script is in no argv", func(t *testing.T) {
		cmd, err := c.Start(t.Context(), "read -r x # hunter2")
		must(t, err)
		pids := h.Processes()
		for _, pid := range pids {
			if argv, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/cmdline"); strings.Contains(string(argv), "hunter2") {
				t.Errorf("argv is %q", argv)
			}
		}
		must(t, cmd.Close())
		if err := cmd.Wait(); !errors.Is(err, net.ErrClosed) || len(pids) == 0 {
			t.Errorf("Wait after Close gave %v, with the processes %v", err, pids)
		}
	})
	t.Run("sessions are given back", func(t *testing.T) {
		for range 12 { // sshd allows 10 at once
			run(t, c, "true")
		}
	})
	t.Run("a NUL", func(t *testing.T) {
		_, err := output(t, c, "a\x00")
		wantError(t, err, BadTarget, "NUL")
	})
	t.Run("ctx bounds only the start", func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		cmd, err := c.Start(ctx, "read -r x; exit $x")
		cancel()
		must(t, err)
		_, err = io.WriteString(cmd.Stdin, "5\n")
		must(t, err)
		if err := cmd.Wait(); exitStatus(err) != 5 {
			t.Error(err)
		}
		must(t, cmd.Close())
	})
	t.Run("a restart is not an exit", func(t *testing.T) {
		cmd, err := c.Start(t.Context(), "cat")
		must(t, err)
		must(t, h.Restart())
		wantError(t, cmd.Wait(), Lost, "box")
		must(t, cmd.Close())
		_, err = output(t, c, "true")
		wantError(t, err, Lost)
		run(t, dial(t, "box", Options{}), "true")
	})
}

func TestAccountsThatRunNoShell(t *testing.T) {
	for config, want := range map[string]struct {
		kind Kind
		word string
	}{
		`ForceCommand printf 'git \033[1monly'`: {BadTarget, "only"},
		"ForceCommand yes an endless greeting":  {BadTarget, "did not run"},
		"MaxSessions 0":                         {BadTarget, "MaxSessions"},
	} {
		_, err := connect(t, openSSH(t, config)).Start(t.Context(), "true")
		wantError(t, err, want.kind, want.word)
	}
}

func TestDropbearStartsOneCommandAsAnotherEnds(t *testing.T) {
	c := connect(t, sshhost.Dropbear(t, sshhost.Options{}))
	for range 40 {
		cmd, err := c.Start(t.Context(), "echo started")
		must(t, err)
		if out, _ := io.ReadAll(cmd.Stdout); string(out) != "started\n" {
			t.Fatalf("the command printed %q", out)
		}
		must(t, cmd.Close())
	}
}
