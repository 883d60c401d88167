package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/wire"
)

func subagent(steps ...string) string {
	return model.Call("Agent", rig.M{"description": "look into it", "subagent_type": "general-purpose", "prompt": model.Script(steps...)})
}

// gatedCommand is a shell command that runs until the test lets it finish.
type gatedCommand struct {
	t   testing.TB
	dir string
}

func newGatedCommand(t testing.TB) gatedCommand { return gatedCommand{t, t.TempDir()} }

func (g gatedCommand) step(background bool) string {
	command := fmt.Sprintf("echo $$ >>%[1]s/began; until [ -e %[1]s/go ]; do sleep 0.05; done; echo built | tee %[1]s/ended", g.dir)
	return model.Call("Bash", rig.M{"command": command, "description": "build", "run_in_background": background})
}

func (g gatedCommand) read(name string) string {
	data, _ := os.ReadFile(filepath.Join(g.dir, name))
	return strings.TrimSpace(string(data))
}

// pid waits for the command to begin, which it must do only once.
func (g gatedCommand) pid() int {
	g.t.Helper()
	testbed.Eventually(g.t, "the command to begin", func() bool { return g.read("began") != "" })
	pid, err := strconv.Atoi(g.read("began"))
	rig.Must(g.t, err)
	return pid
}

func (g gatedCommand) finish() {
	g.t.Helper()
	rig.Must(g.t, os.WriteFile(filepath.Join(g.dir, "go"), nil, 0o600))
	testbed.Eventually(g.t, "the command to end", func() bool { return g.read("ended") != "" })
}

func (g gatedCommand) isKilled() {
	g.t.Helper()
	pid := g.pid()
	testbed.Eventually(g.t, "the command to be ended", func() bool { return !rig.Alive(pid) })
}

func followUps(r *rig.Rig, messageID string) (list []wire.FollowUp) {
	r.T.Helper()
	testbed.Eventually(r.T, "a follow-up", func() bool {
		list = rig.JSON[wire.Reply](r, "team", "result", messageID).FollowUps
		return len(list) > 0
	})
	return list
}

func TestBackgroundWork(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Local("team-alpha", rig.M{"grantPermission": "yes"})
	tasks := func() []wire.Task { return r.Team("alpha").Conversations[0].Tasks }

	// A subagent holds the message open, and the reply is Claude's last word.
	id := r.Post("alpha", subagent(":hold research", ":say 42"), ":then :say the answer:")
	r.Reaches("research", 1)
	testbed.Eventually(t, "the first turn to end", func() bool { return strings.Contains(r.Run("team", "report", "alpha"), "· Async agent launched") })
	rig.Contains(t, r.Fail("team", "result", "--timeout", "300ms", id), "background tasks running: 1")
	rig.Contains(t, r.Run("team", "status", "alpha"), "busy, 1 task", "look into it")
	r.Model.Release("research")
	rig.Equal(r, "the reply", r.Ends(id, wire.Done).Response, "the answer:\nfinished: 42")

	// A command does not. It keeps the team awake, and what it sets off is a follow-up.
	build := newGatedCommand(t)
	id = r.Post("alpha", build.step(true))
	rig.Contains(t, r.Ends(id, wire.Done).Response, "running in background")
	r.Edit("team-alpha", rig.M{"idleTimeout": "1ms"})
	rig.Equal(r, "the task's message", tasks()[0].MessageID, id)
	build.finish()
	rig.Contains(t, followUps(r, id)[0].Response, "finished:", "completed")
	rig.Contains(t, r.Run("team", "report", "alpha"), "follow-up", "completed")
	r.Becomes("alpha", "asleep")
	r.Edit("team-alpha", rig.M{"idleTimeout": nil})

	// Cancelling a message stops its tasks of both kinds, and no other message's.
	server, doomed := newGatedCommand(t), newGatedCommand(t)
	first := r.Post("alpha", server.step(true))
	id = r.Post("alpha", doomed.step(true), subagent(":hold never"))
	r.Reaches("never", 1)
	r.Run("team", "cancel", "alpha")
	r.Ends(id, wire.Cancelled)
	doomed.isKilled()
	r.Reaches("never", 0)
	rig.Equal(r, "the earlier command is alive", rig.Alive(server.pid()), true)

	// One that never ends is bounded, and not in silence.
	r.Edit("team-alpha", rig.M{"backgroundTimeout": "1s"})
	rig.Contains(t, followUps(r, first)[0].Notice, "backgroundTimeout")
	server.isKilled()
	rig.Contains(t, r.Try("team", "tell", "alpha", "hello").Stderr, "backgroundTimeout")
}

func TestClaudesOwnWordsAreKept(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Local("team-alpha", rig.M{"env": rig.M{"CLAUDE_CODE_MAX_RETRIES": "0"}})
	for answer, words := range map[string]string{"401 invalid x-api-key": "Invalid API key", "403 region not served": "403 region not served"} {
		failure := r.Fail("team", "tell", "alpha", ":status "+answer)
		rig.Contains(t, failure, words)
		rig.Lacks(t, failure, "not logged in")
	}

	// Only a subscription has a usage limit.
	r.Edit("team-alpha", rig.M{"env": rig.M{"ANTHROPIC_API_KEY": "", "CLAUDE_CODE_OAUTH_TOKEN": "dummy"}})
	rig.Contains(t, r.Fail("team", "tell", "alpha", ":limit 3h"), "usage limit, which resets at 20", "hit your")
	rig.Contains(t, r.Run("status"), "has reached its usage limit, which resets on")
	id := r.Run("team", "tell", "--async", "--persist", "alpha", ":say later")
	rig.Contains(t, r.Fail("team", "result", "--timeout", "200ms", id), "usage limit")
	r.Tell("alpha", ":say the plan was upgraded")
	r.Ends(id, wire.Done)
}

// Claude gives up on a stalled stream after five minutes, which is the least that can be set.
func TestFaultModelStalls(t *testing.T) {
	if os.Getenv("IRIS_SOAK") == "" {
		t.Skip("takes five minutes: make soak runs it")
	}
	t.Parallel()
	r := rig.Real(t)
	r.Local("team-alpha")
	out, err := r.Command(t.Context(), "team", "tell", "alpha", model.Script(":stall", ":say at last")).Output()
	rig.Must(t, err)
	rig.Contains(t, string(out), "at last")
}

func TestTheCommandsOfAKilledClaudeEndWithIt(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Local("team-spooled", rig.M{"grantPermission": "yes"})
	r.Local("team-direct", rig.M{"grantPermission": "yes", "detachTimeout": 0})
	spared := newGatedCommand(t)
	r.Local("team-other", rig.M{"grantPermission": "yes"})
	r.Tell("other", spared.step(true))
	for _, name := range []string{"spooled", "direct"} {
		server, build := newGatedCommand(t), newGatedCommand(t)
		id := r.Post(name, server.step(true), build.step(false))
		server.pid()
		build.pid()
		r.SignalNamed(r.Team(name).PID, "KILL")
		r.Ends(id, wire.Interrupted)
		server.isKilled()
		build.isKilled()
	}
	rig.Equal(r, "whether another Claude's command lives", rig.Alive(spared.pid()), true)
}
