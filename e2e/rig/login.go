package rig

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/iris-teams/iris/internal/testbed"
)

// UpstreamLogin runs "iris upstream login", has visit open its link, and returns
// what else it printed. It may be called from any goroutine.
func (r *Rig) UpstreamLogin(name string, visit func(link string) error) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*testbed.Patience)
	defer cancel()
	cmd := r.Command(ctx, "upstream", "login", name, "--print-url")
	var stderr strings.Builder
	cmd.Stderr = &stderr
	pipe, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return "", err
	}
	stdout := bufio.NewReader(pipe)
	var visitErr error
	if link, err := stdout.ReadString('\n'); err == nil {
		if visitErr = visit(strings.TrimSpace(link)); visitErr != nil {
			cancel()
		}
	}
	rest, _ := io.ReadAll(stdout)
	if err := cmd.Wait(); err != nil {
		return "", fmt.Errorf("%w (the browser: %w): %s", err, visitErr, &stderr)
	}
	return string(rest) + stderr.String(), nil
}
