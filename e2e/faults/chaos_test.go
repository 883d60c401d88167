//go:build linux

package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
)

// chaos keeps teams busy while their links are cut or fall silent, the daemon is paused or
// killed, and one of them is told to stop.
// Each message adds a word of its own to a file, which shows how often it ran.
type chaos struct {
	*desktop
	serial  atomic.Int64
	replies atomic.Int64
	stops   int
}

func TestFaultCutsAndKillsUnderLoad(t *testing.T) {
	t.Parallel()
	c := &chaos{desktop: newDesktop(t)}
	host := c.SSH(sshhost.Options{Env: c.sessionTemp()})
	var proxies []*sshhost.Proxy
	for _, name := range []string{"team-a", "team-b", "team-helper", "team-stopped"} {
		c.Remote(name, host, append(unlimited(), rig.M{"grantPermission": "yes", "trustedCallers": []string{"*"}})...)
		proxies = append(proxies, c.Through(name, host))
	}
	c.Local("team-near")
	c.Run("daemon", "start")
	c.ask("team-a", model.Ask("team-helper", ":say awake"))
	c.works("team-b")

	ctx, stop := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	defer func() { stop(); workers.Wait() }()
	// The long reply is there to be torn, and the long message too.
	long := strings.Repeat("é", 40<<10)
	workers.Go(func() {
		c.send(ctx, "team-a", func() []string { return []string{model.Ask("team-helper", c.effect()...)} })
	})
	workers.Go(func() {
		c.send(ctx, "team-b", func() []string { return []string{`:call Bash {}`, ":repeat 3 :say " + long} })
	})

	for _, name := range []string{"team-near", "team-stopped"} {
		workers.Go(func() { c.send(ctx, name, func() []string { return []string{":sleep 100ms"} }) })
	}

	random := rand.New(rand.NewPCG(*seed, 1))
	faults := map[string]int{}
	for range size(30, 1000) {
		// Waiting for replies and not for time, a slow machine has as many faults in mid-turn.
		goal := c.replies.Load() + random.Int64N(5)
		testbed.Eventually(t, "replies", func() bool { return c.replies.Load() >= goal })
		time.Sleep(time.Duration(random.Int64N(int64(200 * time.Millisecond))))
		faults[c.strike(random, proxies[random.IntN(len(proxies))])]++
	}
	stop()
	workers.Wait()
	testbed.Eventually(t, "every message to end", func() bool {
		return len(rows[string](c.desktop, `SELECT id FROM messages WHERE completed_at = 0`)) == 0
	})
	t.Logf("%v with seed %d: %d messages", faults, *seed, c.check())
	c.sleepAll()
}

// strike brings about one fault, and returns its name.
func (c *chaos) strike(random *rand.Rand, link *sshhost.Proxy) string {
	lasts := time.Duration(random.Int64N(int64(500 * time.Millisecond)))
	daemon := c.status().Daemon.PID
	switch random.IntN(8) {
	case 0, 1:
		link.Cut()
		return "cut"
	case 2:
		link.Blackhole()
		time.Sleep(lasts)
		link.Resume()
		return "silence"
	case 3:
		c.Signal(daemon, syscall.SIGSTOP)
		time.Sleep(lasts)
		c.resume(daemon)
		return "pause"
	case 4:
		c.Run([][]string{{"team", "sleep", "--force", "stopped"}, {"team", "cancel", "stopped"}}[random.IntN(2)]...)
		c.stops++
		return "stop"
	}
	c.Signal(daemon, []syscall.Signal{syscall.SIGKILL, syscall.SIGKILL, syscall.SIGTERM}[random.IntN(3)])
	testbed.Eventually(c.T, "the daemon to die", func() bool { return !rig.Alive(daemon) })
	c.Run("daemon", "start")
	return "kill"
}

// effect returns steps that leave a new word in the file and in the reply.
func (c *chaos) effect() []string {
	word := fmt.Sprintf("effect-%d.", c.serial.Add(1))
	return []string{":append " + filepath.Join(c.Home, "effects") + " " + word, ":sleep 30ms", ":say " + word}
}

// send keeps one message at a time under way.
func (c *chaos) send(ctx context.Context, to string, more func() []string) {
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		sent, err := try(c.desktop, wire.SendMessage, message(to, wire.DoNotWait, append(c.effect(), more()...)...))
		for err == nil && ctx.Err() == nil {
			if r, lost := try(c.desktop, wire.MessageResult, wire.ResultArgs{MessageID: sent.MessageID}); lost == nil && r.Status.Ended() {
				c.replies.Add(1)
				break
			}
			time.Sleep(10 * time.Millisecond)
		}
	}
}

// check requires each message's effect, steps, cost and reply exactly once. Each stop may
// have cancelled one message.
func (c *chaos) check() (messages int) {
	ran := map[string]int{}
	for word := range strings.FieldsSeq(c.ReadFile("effects")) {
		if ran[word]++; ran[word] > 1 {
			c.T.Errorf("%s ran twice", word)
		}
	}
	for _, m := range rows[struct {
		Team, Text, Reply, Error string
		Status                   wire.MessageStatus
		Said, Calls, Results     int
	}](c.desktop, `SELECT team, substr(text, 1, 500) AS text, substr(reply, 1, 2000) AS reply, error, status,
		(SELECT count(*) FROM transcript WHERE message_id = id AND type = 'assistant') AS said,
		(SELECT count(*) FROM transcript WHERE message_id = id AND type = 'tool_use') AS calls,
		(SELECT count(*) FROM transcript WHERE message_id = id AND type = 'tool_result') AS results
		FROM messages WHERE text LIKE ':append%'`) {
		word := strings.Fields(m.Text)[2]
		if m.Team == "team-stopped" && m.Status == wire.Cancelled && c.stops > 0 {
			c.stops--
			continue
		}
		whole := strings.HasPrefix(m.Reply, word) && !strings.Contains(m.Reply, "error: ")
		if m.Status != wire.Done || !whole || ran[word] != 1 || m.Said != 1 || m.Calls != m.Results || (m.Team == "team-b" && m.Calls != 1) {
			c.T.Errorf("ran %d times: %+v", ran[word], m)
		}
		messages++
	}
	for _, t := range c.status().Teams {
		if t.Name != "team-stopped" {
			rig.Equal(c.Rig, "the tokens of "+t.Name, t.Usage.OutputTokens, t.Usage.Messages*model.OutputTokens)
		}
	}
	if refused := c.Audit("--event", audit.EventAuthFailure); len(refused) > 0 {
		c.T.Errorf("a team's own door refused it: %+v", refused)
	}
	return messages
}
