// Package bench measures the built binary beside a baseline, in one run and
// through a real sshd. Run it with "make bench". Each benchmark paces itself,
// prints its figures against their targets, and fails only if a call does.
package bench

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

// Subjects take turns, so that a slow moment of the machine falls on all alike.
const (
	rounds    = 7
	roundTime = 700 * time.Millisecond
)

var unlimited = rig.Rate(1_000_000, 1, 0)

func atMost(what string, got, target float64, unit, detail string) {
	report(what, got, unit, fmt.Sprintf("at most %g%s", target, unit), got <= target, detail)
}

func atLeast(what string, got, target float64, unit, detail string) {
	report(what, got, unit, fmt.Sprintf("at least %g%s", target, unit), got >= target, detail)
}

func report(what string, got float64, unit, target string, met bool, detail string) {
	verdict := "met"
	if !met {
		verdict = "MISSED"
	}
	fmt.Printf("%-44s %7.2f%-3s  %-6s  %-15s %s\n", what, got, unit, verdict, target, detail)
}

func inform(what string, got float64, unit, detail string) {
	fmt.Printf("%-44s %7.2f%-3s  %-22s  %s\n", what, got, unit, "no target", detail)
}

// caller returns a call that must succeed with want in its answer.
func caller(b *testing.B, c *rig.Client, tool, arguments, want string) func() {
	return func() {
		if a := c.Call(tool, arguments); a.Status != http.StatusOK || !strings.Contains(a.Body, want) || strings.Contains(a.Body, `"isError":true`) {
			b.Errorf("%s: %d %v %s", tool, a.Status, a.Err, a.Body)
			time.Sleep(roundTime)
		}
	}
}

type samples []time.Duration

func (s samples) quantile(q float64) time.Duration {
	slices.Sort(s)
	return s[int(q*float64(len(s)-1))].Round(time.Microsecond)
}

func timed(f func()) time.Duration {
	began := time.Now()
	f()
	return time.Since(began)
}

func sample(d time.Duration, call func()) (s samples) {
	for end := time.Now().Add(d); time.Now().Before(end); {
		s = append(s, timed(call))
	}
	return s
}

// medians returns each call's p50 on one connection.
func medians(calls ...func()) []time.Duration {
	all := make([]samples, len(calls))
	for round := range rounds + 1 {
		for i, call := range calls {
			if s := sample(roundTime, call); round > 0 { // the first warms up
				all[i] = append(all[i], s...)
			}
		}
	}
	p50 := make([]time.Duration, len(calls))
	for i := range all {
		p50[i] = all[i].quantile(0.5)
	}
	return p50
}

// hammer makes a call from 16 goroutines until stop is called, which returns how many were made.
func hammer(call func()) (stop func() int64) {
	var (
		wg   sync.WaitGroup
		done atomic.Bool
		made atomic.Int64
	)
	for range 16 {
		wg.Go(func() {
			for ; !done.Load(); made.Add(1) {
				call()
			}
		})
	}
	return func() int64 { done.Store(true); wg.Wait(); return made.Load() }
}

// rates returns each call's median round, in calls a second on 16 connections.
func rates(calls ...func()) []float64 {
	all := make([][]float64, len(calls))
	for range rounds {
		for i, call := range calls {
			began, stop := time.Now(), hammer(call)
			time.Sleep(roundTime)
			all[i] = append(all[i], float64(stop())/time.Since(began).Seconds())
		}
	}
	median := make([]float64, len(calls))
	for i := range all {
		slices.Sort(all[i])
		median[i] = all[i][rounds/2]
	}
	return median
}

func ratio(a, b time.Duration) float64 { return float64(a) / float64(b) }

// procField reads a number from /proc/PID/status.
func procField(b *testing.B, path, name string) float64 {
	data, err := os.ReadFile(path)
	rig.Must(b, err)
	_, rest, _ := strings.Cut(string(data), "\n"+name+":")
	value, err := strconv.ParseFloat(strings.Fields(rest)[0], 64)
	rig.Must(b, err)
	return value
}

// megabytes reads a size, such as VmRSS, of a process.
func megabytes(b *testing.B, pid int, name string) float64 {
	return procField(b, fmt.Sprintf("/proc/%d/status", pid), name) * 1024 / 1e6
}

// newRig runs the binary that "make build" made, which is the one that ships.
func newRig(b *testing.B, newOne func(testing.TB) *rig.Rig) *rig.Rig {
	r := newOne(b)
	r.Bin = filepath.Join(testbed.Root(), "bin", "iris")
	return r
}

func background(b *testing.B, cmd *exec.Cmd) {
	rig.Must(b, cmd.Start())
	b.Cleanup(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
}

func ssh(ctx context.Context, b *testing.B, r *rig.Rig, host *sshhost.Host, args ...string) *exec.Cmd {
	_, err := host.WriteClient(r.Home, "baseline")
	rig.Must(b, err)
	cmd := exec.CommandContext(ctx, testbed.Need(b, "ssh"), append([]string{"-F", filepath.Join(r.Home, ".ssh", "config")}, args...)...)
	cmd.Env = r.Env
	return cmd
}

// forward puts a local address behind OpenSSH's own ssh -R, and returns the far end.
func forward(b *testing.B, r *rig.Rig, host *sshhost.Host, address string) string {
	far := fmt.Sprintf("127.0.0.1:%d", testbed.FreePort(b))
	// With a command, as when Claude runs: sshd sets TCP_NODELAY only for a session.
	cmd := ssh(context.Background(), b, r, host, "-R", far+":"+address, "baseline", "cat")
	_, err := cmd.StdinPipe()
	rig.Must(b, err)
	background(b, cmd)
	return far
}
