//go:build unix

package claude

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
)

// leftAlone is a Claude with a Grant, whose requests iris never answers.
type leftAlone struct {
	*process
	mu      sync.Mutex
	decided []string
}

func leaveAlone(r *rig, g Grant) *leftAlone {
	r.options.PermissionMode = cmp.Or(r.options.PermissionMode, "default")
	l := &leftAlone{}
	l.process = r.wake(Handlers{
		Permission: func(ctx context.Context, _ ToolUse, _ Suggestion) Decision {
			<-ctx.Done()
			return Decision{}
		},
		HostDecided: func(o Offer) {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.decided = append(l.decided, o.Tool+" "+string(o.Answer))
		},
	})
	must(r.t, l.SetGrant(l.ctx, g))
	must(r.t, l.Ping(l.ctx))
	return l
}

func (l *leftAlone) wantDecided(want ...string) {
	l.t.Helper()
	l.mu.Lock()
	defer l.mu.Unlock()
	if !slices.Equal(l.decided, want) {
		l.t.Errorf("the host decided %q, want %q", l.decided, want)
	}
}

func (p *process) grantState() (g GrantState) {
	p.Snapshot(func(progress Progress) { g = progress.Grant })
	return g
}

func TestAYesCoversPlansQuestionsAndSubagents(t *testing.T) {
	r := newRig(t)
	r.options.PermissionMode = "plan"
	l := leaveAlone(r, Grant{Answer: Yes, NoAnswer: `it's $HOME's "turn"`})
	if g := l.grantState(); g.InForce() != Yes || g.Mode != "plan" {
		t.Errorf("the state is %+v", g)
	}
	const question = `:call AskUserQuestion {"questions":[{"question":"Which?","header":"Pick","multiSelect":false,` +
		`"options":[{"label":"a","description":"a"},{"label":"b","description":"b"}]}]}`
	reply := l.tell(question, ":call ExitPlanMode {}").Text
	contains(t, reply, `it's $HOME's "turn"`)
	contains(t, reply, "approved")
	l.begin(model.Call("Agent", map[string]string{"description": "a job", "prompt": bash("touch by-subagent")}))
	testbed.Eventually(t, "the subagent's command to run", func() bool { return r.has("by-subagent") })
	must(t, l.Ping(l.ctx))
	l.wantDecided("ExitPlanMode yes", "Bash yes")
}

func TestTheUsersHooksComeBeforeAGrant(t *testing.T) {
	r := newRig(t)
	r.write("allow.json", `{"hookSpecificOutput":{"hookEventName":"PermissionRequest","decision":{"behavior":"allow"}}}`)
	r.write(".claude/settings.json", `{"hooks":{"PermissionRequest":[{"matcher":"Write","hooks":[{"type":"command","command":"cat ~/allow.json"}]}]}}`)
	l := leaveAlone(r, Grant{Answer: No, Refusal: "the host says no"})
	reply := l.tell(model.Call("Write", map[string]string{"file_path": r.project + "/written", "content": ""}), bash("touch refused")).Text
	contains(t, reply, "the host says no")
	if !r.has("written") || r.has("refused") {
		t.Errorf("the reply is %q", reply)
	}
	l.wantDecided("Bash no")
}

func TestAGrantIsNotInForceWithHooksOff(t *testing.T) {
	r := newRig(t)
	r.write(".claude/settings.json", `{"disableAllHooks":true}`)
	if g := leaveAlone(r, Grant{Answer: Yes}).grantState(); g.InForce() != "" || !g.HooksOff {
		t.Errorf("the state is %+v", g)
	}
}
