//go:build unix

package claude

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
)

func TestConversationSurvivesItsProcess(t *testing.T) {
	r := newRig(t)
	r.options.Flags = []string{"--model=sonnet"}
	r.options.MaxBudgetUSD = 5
	r.options.DisallowedTools = []string{"Write", "Bash(rm *)"}
	p := r.start(Handlers{})
	info, err := p.BeginInitialize(p.ctx, "You are team-old.")()
	must(t, err)
	must(t, p.Ping(p.ctx))
	if info.PID != p.cmd.Process.Pid || r.model.Count() != 0 {
		t.Errorf("info %+v after %d model requests, want pid %d after none", info, r.model.Count(), p.cmd.Process.Pid)
	}
	first := p.tell(":say one")
	req := r.model.Last()
	contains(t, req.System, "You are team-old.")
	contains(t, req.Model, "sonnet")
	contains(t, req.Body, "heron")
	if slices.Contains(req.Tools, "Write") {
		t.Error("a disallowed tool is on offer")
	}
	second := p.tell(":say two")
	p.stop()

	clash := r.start(Handlers{})
	_, err = clash.BeginInitialize(clash.ctx, "")()
	clash.stop()
	if err == nil || !SessionExists(clash.stderr.String()) {
		t.Errorf("reusing a session ID: %v, %s", err, &clash.stderr)
	}

	r.options.Resume = true
	p = r.start(Handlers{})
	_, err = p.BeginInitialize(p.ctx, "You are team-new.")()
	must(t, err)
	third := p.tell(":recall")
	contains(t, third.Text, ":say one\n:say two")
	contains(t, r.model.Last().System, "You are team-new.")
	for _, pendingID := range []*Result{first, second, third} {
		if pendingID.CostUSD <= 0 || math.Abs(pendingID.CostUSD-first.CostUSD) > 1e-9 || pendingID.InputTokens != model.InputTokens || pendingID.OutputTokens != model.OutputTokens {
			t.Errorf("%+v is not one request's share", pendingID)
		}
	}
}

func TestSilentSessionLeavesNoTranscript(t *testing.T) {
	r := newRig(t)
	r.wake(Handlers{}).stop()
	r.options.Resume = true
	p := r.start(Handlers{})
	if _, err := p.BeginInitialize(p.ctx, "")(); err == nil || !NoTranscript(err.Error()) {
		t.Errorf("got %v", err)
	}
}

func TestNotLoggedIn(t *testing.T) {
	r := newRig(t)
	r.unset("ANTHROPIC_API_KEY")
	p := r.start(Handlers{})
	_, err := p.BeginInitialize(p.ctx, "")()
	if !errors.Is(err, ErrNotLoggedIn) {
		t.Fatalf("got %v", err)
	}
	contains(t, problem.Hint(err), "/login")
	if result := p.tell("hello"); !result.NotLoggedIn() {
		t.Errorf("got %+v", result)
	}
}

func TestOtherLoginsAreAccepted(t *testing.T) {
	for name, setUp := range map[string]func(*rig){
		"token": func(r *rig) { r.env = append(r.env, "CLAUDE_CODE_OAUTH_TOKEN=dummy") },
		"subscription": func(r *rig) {
			r.write(".claude/.credentials.json", `{"claudeAiOauth":{"accessToken":"dummy","expiresAt":99999999999999,"scopes":["user:inference"],"subscriptionType":"max"}}`)
		},
		"bedrock": func(r *rig) {
			r.env = append(r.env, "CLAUDE_CODE_USE_BEDROCK=1", "CLAUDE_CODE_SKIP_BEDROCK_AUTH=1", "ANTHROPIC_BEDROCK_BASE_URL="+r.model.URL,
				"AWS_EC2_METADATA_DISABLED=true", "AWS_REGION=us-east-1", "AWS_ACCESS_KEY_ID=dummy", "AWS_SECRET_ACCESS_KEY=dummy")
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.unset("ANTHROPIC_API_KEY")
			setUp(r)
			p := r.start(Handlers{})
			if _, err := p.BeginInitialize(p.ctx, "")(); err != nil {
				t.Errorf("refused: %v", err)
			}
		})
	}
}

func TestSecurityMessagesStayText(t *testing.T) {
	r := newRig(t)
	r.write("private.txt", "the private words")
	p := r.wake(Handlers{})
	for _, text := range []string{"@~/private.txt", "/clear", "!touch ran"} {
		contains(t, p.tell(text).Text, "echo: "+text)
	}
	contains(t, p.tell(":recall").Text, "@~/private.txt")
	if strings.Contains(r.model.Last().Body, "the private words") || r.has("ran") {
		t.Error("a message was executed")
	}
}

func TestEveryTurnEndsUnderItsOwnID(t *testing.T) {
	r := newRig(t)
	p := r.wake(Handlers{})
	must(t, p.Interrupt(p.ctx)) // idle
	for _, started := range []bool{false, true, false} {
		name := uuid.NewString()
		id := p.begin(":hold " + name)
		if started {
			testbed.Eventually(t, "the turn starts", func() bool { return r.model.Holding(name) == 1 })
		}
		must(t, p.Interrupt(p.ctx))
		if result := p.result(id); !result.IsError || result.Text != interrupted {
			t.Errorf("interrupted turn: %+v", result)
		}
		contains(t, p.tell(":say still here").Text, "still here")
	}
	if result := p.tell(":fail no luck"); !result.IsError || !strings.Contains(result.Text, "no luck") || result.NotLoggedIn() {
		t.Errorf("failed turn: %+v", result)
	}
	id := uuid.NewString()
	must(t, p.Compact(p.ctx, id))
	if result := p.result(id); result.IsError || result.CostUSD == 0 {
		t.Errorf("compaction: %+v", result)
	}
	contains(t, p.tell(":recall").Text, "continued from a previous conversation")
}

func TestBackgroundTurnAnswersNoMessage(t *testing.T) {
	r := newRig(t)
	r.options.AllowedTools = []string{"Bash"}
	p := r.wake(Handlers{})
	p.tell(model.Call("Bash", map[string]any{"command": "until [ -e go ]; do sleep 0.1; done", "run_in_background": true}))
	r.write("project/go", "")
	p.result("")
	contains(t, p.tell(":say mine").Text, "mine")
}

func TestHugeToolResultStillEndsItsCall(t *testing.T) {
	r := newRig(t)
	r.options.AllowedTools = []string{"Edit", "Write"}
	path := r.write("project/big.txt", "needle\n"+strings.Repeat("a \"line\" of hay\n", 400_000))
	p := r.wake(Handlers{})
	p.tell(model.Call("Read", map[string]any{"file_path": path, "limit": 1}),
		model.Call("Edit", map[string]any{"file_path": path, "old_string": "needle", "new_string": "pin"}),
		model.Call("Write", map[string]any{"file_path": path + "2", "content": strings.Repeat("hay\n", 200_000)}))
	calls, results := p.seen(ToolCall), p.seen(ToolResult)
	if len(calls) != 3 || len(results) != 3 {
		t.Fatalf("%d calls and %d results", len(calls), len(results))
	}
	for i, result := range results {
		if result.Tool.ID != calls[i].Tool.ID || result.IsError {
			t.Errorf("%s ended with %.200v", calls[i].Tool.Name, result)
		}
	}
}

func TestClosingStdinLetsTheTurnFinish(t *testing.T) {
	r := newRig(t)
	p := r.wake(Handlers{})
	id := p.begin(":hold turn", ":say finished")
	testbed.Eventually(t, "the turn starts", func() bool { return r.model.Holding("turn") == 1 })
	p.Close()
	r.model.Release("turn")
	contains(t, p.result(id).Text, "finished")
	must(t, p.wait())
}

func TestTerminateEndsShellCommands(t *testing.T) {
	r := newRig(t)
	r.options.AllowedTools = []string{"Bash"}
	r.write("project/job", "echo $$ >pid; exec sleep 300")
	p := r.wake(Handlers{})
	p.begin(bash("sh job"))
	var pid int
	testbed.Eventually(t, "the command starts", func() bool {
		text, _ := os.ReadFile(filepath.Join(r.project, "pid"))
		pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
		return pid > 0
	})
	must(t, p.Ping(p.ctx))
	began := time.Now()
	must(t, p.cmd.Process.Signal(syscall.SIGTERM))
	t.Logf("%v after %v", p.wait(), time.Since(began))
	testbed.Eventually(t, "the command ends", func() bool {
		stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
		return syscall.Kill(pid, 0) != nil || strings.Contains(string(stat), ") Z ")
	})
}
