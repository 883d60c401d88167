package e2e

import (
	"fmt"
	"math"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/wire"
)

func TestQueueKeepsOrderAndBounds(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Settings(rig.M{"maxQueue": 3})
	r.Local("team-alpha")
	note := func(word string) string { return ":append " + r.Home + "/order " + word }

	slow := r.Try("team", "tell", "alpha", "--timeout", "1ms", model.Script(":hold first", note("1"), ":say one"))
	rig.Contains(t, slow.Stderr, "still running", "iris team result ")
	r.Reaches("first", 1)
	r.Ends(r.Run("team", "tell", "alpha", "--async", "--ttl-days", "0.000001", note("stale")), wire.Expired)
	second, dropped, third := r.Post("alpha", note("2"), ":say two"), r.Post("alpha", note("dropped")), r.Post("alpha", note("3"), ":say three")
	rig.Contains(t, r.Fail("team", "tell", "alpha", note("4")), "queue for team-alpha is full", "maxQueue")
	rig.Equal(r, "the queue's length", r.Team("alpha").Queued, 3)
	rig.Equal(r, "the active entries", rig.JSON[wire.Report](r, "team", "report", "alpha", "--limit", "1").Stats.ActiveEntries, 4)
	r.Run("team", "cancel", "alpha", "--message", dropped)

	r.Model.Release("first")
	rig.Equal(r, "the third reply", r.Ends(third, wire.Done).Response, "three")
	rig.Equal(r, "the second reply", r.Ends(second, wire.Done).Response, "two")
	r.Ends(dropped, wire.Cancelled)
	rig.Equal(r, "the order", r.ReadFile("order"), "1\n2\n3\n")
	rig.Equal(r, "the first reply", r.Run("team", "result", strings.Trim(slow.Stderr[strings.LastIndex(slow.Stderr, " "):], " \"\n")), "one")
}

func TestEachReplyMatchesItsMessage(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Local("team-beta", rig.M{"env": rig.M{"STANDIN_NOISE": "1"}})
	door := r.Door("alpha")
	var calls sync.WaitGroup
	for i := range 20 {
		calls.Go(func() {
			a := door.Call("send_message", fmt.Sprintf(`{"toTeam":"beta","timeout":0,"message":":background stray\n:say %d"}`, i))
			if !strings.Contains(a.Body, fmt.Sprintf(`"response":"%d"`, i)) {
				t.Errorf("message %d got %+v", i, a)
			}
		})
	}
	calls.Wait()

	// Background turns cost money too, and the totals outlive the daemon.
	want := wire.Usage{Messages: 20, InputTokens: 40 * model.InputTokens, OutputTokens: 40 * model.OutputTokens}
	testbed.Eventually(t, "the last background turn", func() bool { return r.Team("beta").Usage.InputTokens == want.InputTokens })
	r.Run("daemon", "stop")
	got := r.Team("beta").Usage
	if want.CostUSD = got.CostUSD; got != want || math.Abs(got.CostUSD-0.04) > 1e-9 {
		t.Fatalf("usage is %+v", got)
	}
}

func TestPersistentMessageWaitsForItsTeam(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	dir := r.Local("team-alpha")
	rig.Must(t, os.Remove(dir))
	rig.Contains(t, r.Fail("team", "tell", "alpha", "hello"), "does not exist")
	kept := r.Run("team", "tell", "alpha", "--async", "--persist", ":say kept")
	rig.Contains(t, r.Becomes("alpha", "offline").Reason, "does not exist")
	r.Run("daemon", "stop")
	r.Becomes("alpha", "offline")
	rig.Must(t, os.Mkdir(dir, 0o755))
	rig.Equal(r, "the reply", r.Ends(kept, wire.Done).Response, "kept")
}

func TestSlowCallSendsProgress(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	door := r.Door("alpha")
	a := door.RPC("tools/call", `{"name":"send_message","_meta":{"progressToken":"p"},"arguments":{"toTeam":"alpha","timeout":0,"message":":sleep 5s"}}`)
	door.Want(a, http.StatusOK, "notifications/progress", `"progressToken":"p"`, `"status":"done"`)
}

func TestTranscriptsAreClearedAndAgeOut(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	stored := func() int { return rig.JSON[wire.Report](r, "team", "report", "alpha").Stats.TotalEntries }
	r.Tell("alpha", "one")
	r.Run("daemon", "stop")
	rig.Equal(r, "the stored messages", stored(), 1)
	r.Run("team", "clear-transcripts")
	rig.Equal(r, "the stored messages", stored(), 0)

	rig.Equal(r, "Claude's own history", r.Tell("alpha", ":recall"), "one")
	r.Run("daemon", "stop")
	r.Settings(rig.M{"transcriptRetentionDays": "0.00000001"})
	testbed.Eventually(t, "the purge", func() bool { return stored() == 0 })
}

func TestConversationWithRealClaude(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	dir := r.Local("team-alpha", rig.M{"grantPermission": "yes"})
	r.WriteFile("private.txt", "not for the model")

	r.Tell("alpha", "remember the heron")
	rig.Equal(r, "the reply to a slash command", r.Tell("alpha", "/clear"), "echo: /clear")
	r.Tell("alpha", "look at @"+r.Home+"/private.txt")
	rig.Lacks(t, r.Model.Last().Body, "not for the model")
	pid := r.Team("alpha").PID

	held, next := r.Post("alpha", ":hold turn"), r.Post("alpha", ":say next")
	r.Reaches("turn", 1)
	r.Run("team", "cancel", "alpha")
	r.Ends(held, wire.Cancelled)
	rig.Contains(t, r.Ends(next, wire.Done).Response, "next")
	rig.Equal(r, "the process", r.Team("alpha").PID, pid)

	// A finished background task starts a turn, which is no reply to anything.
	r.Tell("alpha", model.Call("Bash", rig.M{"command": "until [ -e go ]; do sleep 0.1; done", "run_in_background": true}))
	asked, proceed := r.Model.Count(), make(chan struct{})
	r.Model.SetHook(func(req model.Request) string {
		if strings.HasSuffix(req.Text, ":say mine") {
			return ""
		}
		select {
		case <-proceed:
		case <-t.Context().Done():
		}
		return ":say the task is done"
	})
	rig.Must(t, os.WriteFile(dir+"/go", nil, 0o600))
	testbed.Eventually(t, "the unasked turn", func() bool { return r.Model.Count() > asked })
	mine := r.Post("alpha", ":say mine")
	close(proceed)
	rig.Equal(r, "the reply after a background turn", r.Ends(mine, wire.Done).Response, "mine")
	r.Model.SetHook(nil)

	before := r.Team("alpha").Usage
	r.Run("team", "sleep", "alpha")
	rig.Contains(t, r.Tell("alpha", ":recall"), "remember the heron")
	if after := r.Team("alpha").Usage; after.OutputTokens != before.OutputTokens+model.OutputTokens || after.CostUSD <= before.CostUSD {
		t.Fatalf("one turn after a resume took usage from %+v to %+v", before, after)
	}

	r.Model.SetHook(func(model.Request) string { return ":say the gist" })
	r.Run("team", "compact", "alpha")
	r.Tell("alpha", "and now?")
	rig.Contains(t, r.Model.Last().Body, "the gist")
	rig.Lacks(t, r.Model.Last().Body, `"tool_use_id"`) // the earlier turns are gone
	r.Model.SetHook(nil)
}

func TestTellReadsStdinAsEditorsSaveIt(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	for _, text := range []string{"é", "\ufeffé", "\xff\xfe\xe9\x00", "\xfe\xff\x00\xe9"} {
		rig.Equal(r, "the reply", r.Pipe(text, "team", "tell", "alpha", "-").Stdout, "echo: é\n")
	}
	rig.Contains(t, r.Pipe("\xe9", "team", "tell", "alpha", "-").Stderr, "not UTF-8", "iconv")
}
