package bench

import (
	"bufio"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/kballard/go-shellquote"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

const distance = 100 * time.Millisecond

// wakeTimes are medians. plain is "ssh host claude" answering initialize.
type wakeTimes struct{ cold, warm, plain time.Duration }

// BenchmarkWake wakes the real Claude Code with a door, on loopback and then through
// a relay that adds a round trip of 100 ms.
func BenchmarkWake(b *testing.B) {
	near, far := measureWakes(b, 0), measureWakes(b, distance)
	against := func(got, want time.Duration) string {
		return fmt.Sprintf("%s against %s", got.Round(time.Millisecond), want.Round(time.Millisecond))
	}
	atMost("a cold wake on loopback, p50", ratio(near.cold, near.plain), 1.15, "x", against(near.cold, near.plain))
	atMost("a cold wake at 100 ms, p50", ratio(far.cold, far.plain), 1.5, "x", against(far.cold, far.plain))
	atMost("a wake soon after a sleep at 100 ms, p50", ratio(far.warm, far.plain), 1, "x", against(far.warm, far.plain))
	inform("round trips of a cold wake", ratio(far.cold-near.cold, distance), "",
		fmt.Sprintf("%.1f soon after a sleep, %.1f for ssh", ratio(far.warm-near.warm, distance), ratio(far.plain-near.plain, distance)))
}

func measureWakes(b *testing.B, roundTrip time.Duration) wakeTimes {
	r := newRig(b, rig.Real)
	host := r.SSH(sshhost.Options{})
	dir := r.Remote("team-remote", host, rig.Allow("send_message", "team-*"))
	writeClient := host.WriteClient
	if roundTrip > 0 {
		relay := r.Through("team-remote", host)
		relay.Delay(roundTrip)
		writeClient = relay.WriteClient
	}
	_, err := writeClient(r.Home, "baseline")
	rig.Must(b, err)

	wake := func() time.Duration {
		defer r.Run("team", "sleep", "team-remote")
		return timed(func() { r.Run("team", "wake", "team-remote") })
	}
	var cold, warm, plain samples
	for round := range 16 {
		first, second := wake(), wake()
		r.Settings(rig.M{"maxProcesses": 10 + round}) // any change closes the link that was kept
		r.Status()
		if direct := plainStart(b, r, dir); round > 0 {
			cold, warm, plain = append(cold, first), append(warm, second), append(plain, direct)
		}
	}
	return wakeTimes{cold.quantile(0.5), warm.quantile(0.5), plain.quantile(0.5)}
}

func plainStart(b *testing.B, r *rig.Rig, dir string) time.Duration {
	return plainStartAfter(b, r, "cd "+shellquote.Join(dir))
}

// plainStartAfter times ssh running a command and then claude, until that answers.
func plainStartAfter(b *testing.B, r *rig.Rig, command string) time.Duration {
	claude := shellquote.Join(r.Claude, "-p", "--verbose", "--input-format", "stream-json", "--output-format", "stream-json", "--session-id", uuid.NewString())
	cmd := exec.CommandContext(b.Context(), testbed.Need(b, "ssh"), "-F", filepath.Join(r.Home, ".ssh", "config"), "baseline", command+" && exec "+claude)
	cmd.Env = r.Env
	stdin, err := cmd.StdinPipe()
	rig.Must(b, err)
	stdout, err := cmd.StdoutPipe()
	rig.Must(b, err)
	defer func() { _ = stdin.Close(); _, _ = io.Copy(io.Discard, stdout); _ = cmd.Wait() }()
	return timed(func() {
		rig.Must(b, cmd.Start())
		_, err = io.WriteString(stdin, `{"type":"control_request","request_id":"1","request":{"subtype":"initialize"}}`+"\n")
		rig.Must(b, err)
		for lines, line := bufio.NewReader(stdout), ""; !strings.Contains(line, "control_response"); {
			line, err = lines.ReadString('\n')
			rig.Must(b, err)
		}
	})
}
