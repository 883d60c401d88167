//go:build unix

package claude

import (
	"context"
	"encoding/json"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/testbed/model"
)

const listCrons = ":call CronList {}"

// leaveCrons leaves a session to resume that has two crons, and returns their IDs.
func leaveCrons(r *rig) (ids []string) {
	r.options.PermissionMode = "default"
	p := r.wake(Handlers{})
	create := model.Call(cronCreateTool, map[string]string{"cron": "7 3 1 7 *", "prompt": ":say tick"})
	p.tell(create, create)
	p.stop()
	for _, e := range p.seen(ToolResult) {
		change, _ := ScheduleCall{Tool: cronCreateTool}.Change(e.Data)
		ids = append(ids, change.Task.ID)
	}
	r.options.Resume = true
	return ids
}

func TestRealAResumedSessionRevivesNoCron(t *testing.T) {
	r := newRig(t)
	leaveCrons(r)
	session := r.options.SessionID
	for _, o := range []Options{{SessionID: session, Resume: true}, {SessionID: uuid.NewString(), ForkOf: session, Guest: true}} {
		for name, text := range o.PluginFiles() {
			r.write(filepath.Join(o.SessionID, name), text)
		}
		r.options = o
		for _, plugin := range o.plugins() {
			r.options.Flags = append(r.options.Flags, "--plugin-dir="+filepath.Join(r.home, o.SessionID, plugin.folder))
		}
		screened := make(chan string, 8)
		p := r.wake(Handlers{Screen: func(_ context.Context, use ToolUse) Screening {
			screened <- use.Name
			return Screening{}
		}})
		contains(t, p.tell(listCrons).Text, "No scheduled jobs")
		if len(screened) != 1 {
			t.Errorf("%d calls were screened, want only the model's", len(screened))
		}
		p.stop()
	}
}

func TestRealForgottenCronsLeaveAValidHistory(t *testing.T) {
	for name, cutOff := range map[string][]string{"at rest": nil, "after a kill": {bash("true")}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			ids := leaveCrons(r)
			if cutOff != nil {
				called := make(chan struct{})
				p := r.wake(Handlers{Screen: func(ctx context.Context, _ ToolUse) Screening {
					close(called)
					<-ctx.Done()
					return Screening{}
				}})
				p.begin(cutOff...)
				<-called
				must(t, p.cmd.Process.Kill())
				p.stop()
			}
			asked := r.model.Count()
			p := r.wake(Handlers{})
			must(t, p.ForgetCrons(p.ctx, ids))
			p.stop()
			if r.model.Count() != asked {
				t.Error("the model was called")
			}

			contains(t, r.wake(Handlers{}).tell(listCrons).Text, "No scheduled jobs")
			contains(t, r.model.Last().Body, "iris made this call")
			checkMessages(t, r.model.Last().Body)
		})
	}
}

type sentTurn struct {
	role   string
	blocks []block
}

// sentTurns merges a request's neighbouring messages of one role, as the Messages API does.
func sentTurns(t *testing.T, body string) (turns []sentTurn) {
	var request struct {
		Messages []struct {
			Role    string
			Content json.RawMessage
		}
	}
	must(t, json.Unmarshal([]byte(body), &request))
	for _, m := range request.Messages {
		var blocks []block
		if json.Unmarshal(m.Content, &blocks) != nil {
			blocks = []block{{Type: "text", Text: textOf(m.Content)}}
		}
		if len(blocks) == 0 {
			t.Errorf("a message of the %s is empty", m.Role)
		}
		if len(turns) == 0 || turns[len(turns)-1].role != m.Role {
			turns = append(turns, sentTurn{role: m.Role})
		}
		last := &turns[len(turns)-1]
		last.blocks = append(last.blocks, blocks...)
	}
	return turns
}

// checkMessages holds a request to the Messages API's rules, which the scripted model does not.
func checkMessages(t *testing.T, body string) {
	wellFormed := regexp.MustCompile(`^[a-zA-Z0-9_-]+$`)
	seen := map[string]bool{}
	var open []string
	turns := sentTurns(t, body)
	for i, turn := range turns {
		var calls []string
		for _, b := range turn.blocks {
			switch {
			case b.Type == "tool_result" && turn.role == "user" && slices.Contains(open, b.ToolUseID):
				open = slices.DeleteFunc(open, func(id string) bool { return id == b.ToolUseID })
			case b.Type == "tool_result", len(open) > 0:
				t.Errorf("turn %d has a %s %s where the results of %q are due", i, b.Type, b.ToolUseID, open)
			case b.Type == "text" && strings.TrimSpace(b.Text) == "":
				t.Errorf("turn %d has an empty text", i)
			case b.Type == "tool_use":
				if turn.role != "assistant" || seen[b.ID] || !wellFormed.MatchString(b.ID) || !strings.HasPrefix(string(b.Input), "{") {
					t.Errorf("turn %d has the call %s with %s", i, b.ID, b.Input)
				}
				seen[b.ID] = true
				calls = append(calls, b.ID)
			}
		}
		if len(open) > 0 {
			t.Errorf("turn %d lacks the results of %q", i, open)
		}
		open = calls
	}
	if turns[0].role != "user" || turns[len(turns)-1].role == "assistant" {
		t.Error("the request begins or ends with the wrong role")
	}
}
