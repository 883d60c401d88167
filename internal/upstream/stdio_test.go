//go:build unix

package upstream

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/client/transport"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

// wrapped runs script in a folder of its own before the mock's relay.
func wrapped(t *testing.T, script string) config.Upstream {
	cfg := newMock(t, config.TransportStdio).cfg
	cfg.Command, cfg.Args, cfg.Cwd = "/bin/sh", []string{"-c", script + "\nexec \"$0\"", cfg.Command}, t.TempDir()
	return cfg
}

func written(t *testing.T, cfg config.Upstream, name string) string {
	data, err := os.ReadFile(filepath.Join(cfg.Cwd, name))
	check(t, err)
	return strings.TrimSpace(string(data))
}

func TestSecurityMinimalEnvironment(t *testing.T) {
	t.Setenv("DAEMON_SECRET", "x")
	t.Setenv("SSH_AUTH_SOCK", "x")
	cfg := wrapped(t, `env >env; printf %s "$1" >arg`)
	cfg.Command, cfg.Env["PATH"] = "sh", "/usr/bin:/bin"
	cfg.Args = append(cfg.Args, "$HOME; *")
	newRig(t, cfg).call("a", "echo", "")
	contains(t, written(t, cfg, "env"), "PATH=/usr/bin:/bin", "MOCK_RELAY=")
	lacks(t, written(t, cfg, "env"), "DAEMON_SECRET", "SSH_AUTH_SOCK")
	equal(t, written(t, cfg, "arg"), "$HOME; *")
}

func TestSecurityGrandchildrenEnd(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*rig){
		"release": func(r *rig) { r.Disconnect("a") },
		"crash":   func(r *rig) { r.fails("a", "crash", "", problem.Failed, "process unavailable") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// The grandchild ignores SIGTERM. The FIFO ends when it does, reaped or not.
			cfg := wrapped(t, `(trap "" TERM; exec sleep 600) 3>alive 2>/dev/null &`)
			fifo := filepath.Join(cfg.Cwd, "alive")
			check(t, syscall.Mkfifo(fifo, 0o600))
			r := newRig(t, cfg)
			r.call("a", "echo", "")
			alive, err := os.Open(fifo)
			check(t, err)
			defer closeFiles(alive)
			_ = alive.SetReadDeadline(time.Now().Add(time.Minute))
			end(r)
			_, err = io.ReadAll(alive)
			check(t, err)
		})
	}
}

func TestSecurityStderrIsBounded(t *testing.T) {
	t.Parallel()
	cfg := wrapped(t, `{ echo "token $TOKEN"; printf '%0200000d\n' 0; yes noise | head -n 5000; } >&2`)
	cfg.Env["TOKEN"] = "hunter2"
	r := newRig(t, cfg)
	r.call("a", "echo", "")
	r.Close()
	contains(t, r.logged(), "token ***", "noise")
	equal(t, len(r.logged()) < 30_000, true)
}

func TestSecurityArgumentsAreScrubbed(t *testing.T) {
	args := []string{"--verbose", "/srv/notes/of/some/length", "--token=hunter2", "Authorization: Bearer sesame", "0123456789abcdefghij"}
	equal(t, newScrubber(config.Upstream{Args: args}).scrub("--verbose /srv/notes/of/some/length hunter2 sesame 0123456789abcdefghij"),
		"--verbose /srv/notes/of/some/length *** *** ***")
}

func TestFailedStartIsExplained(t *testing.T) {
	t.Parallel()
	cfg := wrapped(t, `echo x >>starts; echo "bad key $TOKEN" >&2; exit 7`)
	cfg.Env["TOKEN"] = "hunter2"
	r := newRig(t, cfg)
	r.mu.Lock()
	r.servers["up"].starts.failures = 20
	r.mu.Unlock()
	err := r.failure("a", "echo", "", problem.Failed, "process unavailable")
	contains(t, err.Error(), "exit status 7", "bad key ***")
	r.fails("b", "echo", "", problem.Failed, "try again in")
	r.Discover("c", []string{"up"})
	equal(t, written(t, cfg, "starts"), "x")
	_, err = r.Inspect(t.Context(), "up")
	contains(t, fmt.Sprint(err), "exit status 7")

	missing := newRig(t, config.Upstream{Command: filepath.Join(cfg.Cwd, "missing")})
	err = missing.failure("a", "echo", "", problem.Failed, "process unavailable")
	contains(t, err.Error(), "no such file")
	lacks(t, problem.Public(err)+fmt.Sprint(missing.Status()), cfg.Cwd)
}

func TestSecurityFrozenProcessBlocksNobody(t *testing.T) {
	t.Parallel()
	cfg := wrapped(t, `echo $$ >pid`)
	r := newRig(t, cfg)
	r.call("a", "echo", "")
	pid, err := strconv.Atoi(written(t, cfg, "pid"))
	check(t, err)
	check(t, syscall.Kill(pid, syscall.SIGSTOP))
	for range 2 {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		_, _, err := r.Call(ctx, "a", "up__echo", fmt.Appendf(nil, `{"a":"%0200000d"}`, 0), nil) // more than a pipe holds
		cancel()
		equal(t, errors.Is(err, context.DeadlineExceeded), true)
	}
	r.call("b", "echo", "")
	r.Close()
	testbed.Eventually(t, "the process to be gone", func() bool { return syscall.Kill(pid, 0) != nil })
}

func TestSecurityOversizedLines(t *testing.T) {
	long := strings.Repeat("x", 100)
	lines := strings.Join([]string{
		`{"id":1,"result":{"id":9,"a":"` + long + `"}}`,
		`{"result":{"a":["\\","\"}]` + long + `"],"id":9},"id":2}`,
		`{"id":9,"method":"ping","params":{"a":"` + long + `"}}`,
		long, "short", "",
	}, "\n")
	got, err := io.ReadAll(&lineReader{src: bufio.NewReaderSize(strings.NewReader(lines), 16), limit: 50})
	check(t, err)
	const refusal = `{"jsonrpc":"2.0","id":%d,"error":{"code":-31413,"message":"too large"}}` + "\n"
	equal(t, string(got), fmt.Sprintf(refusal+refusal+"short\n", 1, 2))

	_, err = io.ReadAll(&lineReader{src: bufio.NewReader(strings.NewReader(strings.Repeat(long, 200))), limit: 50})
	equal(t, errors.Is(err, transport.ErrMessageTooLarge), true)
}
