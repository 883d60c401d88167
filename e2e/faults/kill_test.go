//go:build linux

package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
)

// load keeps a daemon busy, and remembers what it acknowledged. Each message
// adds a word of its own to a file, which shows how often it really ran.
type load struct {
	*desktop
	serial  atomic.Int64
	replies atomic.Int64

	mu           sync.Mutex
	acknowledged map[string]*wire.Reply
	calls        map[string]int // answered, by operation
}

func TestFaultKilledUnderLoad(t *testing.T) {
	t.Parallel()
	l := &load{desktop: newDesktop(t), acknowledged: map[string]*wire.Reply{}, calls: map[string]int{}}
	host := l.SSH(sshhost.Options{Env: l.sessionTemp()})
	l.Local("team-near", unlimited()...)
	l.Remote("team-far", host, unlimited()...)
	l.Remote("team-slow", host, append(unlimited(), rig.M{"detachTimeout": 0})...)
	l.Settings(rig.M{"maxQueue": 10_000})

	random := rand.New(rand.NewPCG(*seed, 0))
	kills := size(6, 100)
	for range kills {
		l.runAndKill(random)
	}

	l.Run("daemon", "start")
	l.Run("team", "cancel", "--all", "team-slow")
	for _, name := range []string{"team-slow", "team-far", "team-near"} {
		l.works(name) // which waits for its queue
	}
	testbed.Eventually(t, "every message to end", func() bool {
		return len(rows[string](l.desktop, `SELECT id FROM messages WHERE completed_at = 0`)) == 0
	})
	l.sleepAll()
	statuses := l.checkMessages()
	l.checkAudit()
	l.Run("audit-verify")
	t.Logf("%d kills with seed %d: answered %v; messages %v", kills, *seed, l.calls, statuses)
	if statuses[wire.Done] == 0 || statuses[wire.Interrupted] == 0 {
		t.Fatal("the kills met no work")
	}
}

// runAndKill counts replies and not time, so that a slow machine kills in the
// same places. With none to wait for, the kill meets start-up and recovery.
func (l *load) runAndKill(random *rand.Rand) {
	ctx, kill := context.WithCancel(context.Background())
	var workers sync.WaitGroup
	daemon := l.Command(ctx, "daemon", "run", "--quiet")
	rig.Must(l.T, daemon.Start())
	defer func() { kill(); _ = daemon.Wait(); workers.Wait() }()

	for _, work := range []func(){
		func() { l.send("team-near", wire.WaitForever, l.effect()) },
		func() {
			l.send("team-near", wire.DoNotWait, l.effect())
			l.send("team-near", wire.WaitForever, l.effect())
		},
		func() {
			if l.send("team-far", wire.WaitForever, l.effect(), model.Ask("team-near", l.effect())) {
				l.replies.Add(1)
			}
		},
		// This Claude is deaf to the end of its input, so only iris can end it.
		sync.OnceFunc(func() {
			for ctx.Err() == nil && !l.send("team-slow", wire.DoNotWait, l.effect(), ":sleep 1h") {
				time.Sleep(10 * time.Millisecond)
			}
		}),
		func() {
			_, err := try(l.desktop, wire.GenerateKey, wire.GenerateKeyArgs{Name: fmt.Sprint("key", l.serial.Add(1))})
			l.note(wire.GenerateKey.Name, err)
			_, err = try(l.desktop, wire.GetDate, wire.From{})
			l.note(wire.GetDate.Name, err)
		},
	} {
		workers.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
				work()
			}
		})
	}
	goal := l.replies.Load() + random.Int64N(4)
	testbed.Eventually(l.T, "replies", func() bool { return l.replies.Load() >= goal })
	time.Sleep(time.Duration(random.Int64N(int64(120 * time.Millisecond))))
}

func (l *load) effect() string {
	return fmt.Sprintf(":append %s effect-%d.", filepath.Join(l.Home, "effects"), l.serial.Add(1))
}

func (l *load) send(to string, timeout int64, steps ...string) bool {
	reply, err := try(l.desktop, wire.SendMessage, message(to, timeout, steps...))
	if l.note(wire.SendMessage.Name, err); err != nil {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acknowledged[reply.MessageID] = reply
	return true
}

// note counts an answer. A daemon may vanish, but while it lives it may not fail.
func (l *load) note(op string, err error) {
	if errors.As(err, new(*apiclient.Error)) {
		l.T.Errorf("%s: %v", op, err)
	} else if err == nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.calls[op]++
	}
}

func (l *load) checkMessages() (statuses map[wire.MessageStatus]int) {
	ran := map[string]int{}
	for word := range strings.FieldsSeq(l.ReadFile("effects")) {
		if ran[word]++; ran[word] > 1 {
			l.T.Errorf("%s ran twice", word)
		}
	}
	statuses = map[wire.MessageStatus]int{}
	for _, m := range rows[struct {
		ID, Team, Text, Error string
		Status                wire.MessageStatus
	}](l.desktop, `SELECT id, team, text, error, status FROM messages`) {
		statuses[m.Status]++
		if told := l.acknowledged[m.ID]; told != nil && told.Status.Ended() && told.Status != m.Status {
			l.T.Errorf("the caller was told %s of %+v", told.Status, m)
		}
		delete(l.acknowledged, m.ID)
		if !strings.HasPrefix(m.Text, ":append") {
			continue
		}
		word := strings.Fields(m.Text)[2]
		switch {
		case m.Status == wire.Done && ran[word] == 1, m.Status == wire.Interrupted:
		case m.Status == wire.Cancelled && m.Team == "team-slow":
		default:
			l.T.Errorf("ran %d times: %+v", ran[word], m)
		}
		delete(ran, word)
	}
	if len(l.acknowledged)+len(ran) > 0 {
		l.T.Errorf("not on record: the messages %v, and those behind %v", l.acknowledged, ran)
	}
	return statuses
}

// checkAudit compares the log with what was answered, and with what was done.
func (l *load) checkAudit() {
	succeeded, interrupted, requests := map[string]int{}, map[string]int{}, map[string]bool{}
	for _, e := range l.Audit() {
		if requests[e.RequestID] || e.Result == audit.Running {
			l.T.Errorf("recorded twice, or still running: %+v", e)
		}
		requests[e.RequestID] = true
		kind := e.SourceTeam + " " + e.Tool
		switch e.Result {
		case audit.Success:
			succeeded[kind]++
		case audit.Interrupted:
			interrupted[kind]++
		}
	}
	for op, answered := range l.calls {
		if recorded := succeeded["operator "+op]; recorded < answered {
			l.T.Errorf("%d calls of %s were answered, and %d are on record", answered, op, recorded)
		}
	}
	for kind, query := range map[string]string{
		"operator " + wire.GenerateKey.Name: `SELECT id FROM api_keys`,
		"operator send_message":             `SELECT id FROM messages WHERE caller = 'operator'`,
		"team-far send_message":             `SELECT id FROM messages WHERE caller = 'team-far'`,
	} {
		done := rows[string](l.desktop, query)
		if len(done) == 0 || len(done) < succeeded[kind] || len(done) > succeeded[kind]+interrupted[kind] {
			l.T.Errorf("%s was done %d times; the log has %d successes and %d interruptions", kind, len(done), succeeded[kind], interrupted[kind])
		}
	}
}
