package daemon

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/daemon/environ"
	"github.com/iris-teams/iris/internal/host/child"
)

const (
	startTimeout = 30 * time.Second
	retryEvery   = 10 * time.Millisecond
)

// Start runs this program with args, detached, and returns once the home's
// daemon answers. If another caller starts one first, that will do.
func Start(ctx context.Context, o Options, args ...string) error {
	self, err := os.Executable()
	if err == nil {
		err = makeHome(o.Home)
	}
	if err != nil {
		return err
	}
	// The daemon's stderr goes to a file. A pipe would break when this process
	// exits.
	stderr, err := os.CreateTemp(o.Home, "start")
	if err != nil {
		return homeError(o.Home, err)
	}
	defer func() { _ = stderr.Close(); _ = os.Remove(stderr.Name()) }()
	cmd := exec.Command(self, args...)
	cmd.Dir, cmd.Stderr = o.Home, stderr
	cmd.Env = append(environ.Own(), "IRIS_HOME="+o.Home, "IRIS_CONFIG_PATH="+o.ConfigPath)
	child.Detach(cmd)
	child.WithholdDescriptors()
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan error, 1)
	go func() { exited <- cmd.Wait() }()

	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	client := apiclient.New(o.Home)
	defer client.HTTP.CloseIdleConnections()
	for client.Ping(ctx) != nil {
		select {
		case err := <-exited:
			if client.Ping(ctx) == nil {
				return nil
			}
			text, _ := os.ReadFile(stderr.Name())
			if _, full := stderr.WriteString("\n"); len(text) == 0 && full != nil { // the disk is full, so it could not say why
				return homeError(o.Home, full)
			}
			return startError(string(text), err)
		case <-ctx.Done():
			return problem.New(problem.Unavailable, "the daemon did not start within %s", startTimeout).WithHint("run \"iris daemon run\" to watch it")
		case <-time.After(retryEvery):
		}
	}
	return nil
}

// startError turns what the daemon printed as it gave up back into an error.
func startError(printed string, exit error) error {
	cause, hint, _ := strings.Cut(strings.TrimSpace(printed), "\niris: hint: ")
	if cause == "" {
		return problem.Private(problem.Unavailable, "the daemon exited at once: %w", exit).WithHint("run \"iris daemon run\" to watch it")
	}
	return problem.Private(problem.Unavailable, "%s", strings.TrimPrefix(cause, "iris: ")).WithHint("%s", hint)
}
