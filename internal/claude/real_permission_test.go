//go:build unix

package claude

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
)

// approver allows the calls whose input says "yes", and notes all that it sees.
type approver struct {
	mu    sync.Mutex
	asked []string
}

func (a *approver) permission(_ context.Context, use ToolUse, _ Suggestion) Decision {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.asked = append(a.asked, use.Name)
	return Decision{Allow: strings.Contains(string(use.Input), "yes"), Message: "the approver said no"}
}

func (a *approver) want(t *testing.T, tools ...string) {
	t.Helper()
	a.mu.Lock()
	defer a.mu.Unlock()
	if !slices.Equal(a.asked, tools) {
		t.Errorf("asked about %v, want %v", a.asked, tools)
	}
}

func onlyBash(_ context.Context, use ToolUse) Screening { return Screening{Ask: use.Name == "Bash"} }

const allowBash = `{"permissions":{"allow":["Bash"]}}`

func TestClaudesOwnPrompts(t *testing.T) {
	r := newRig(t)
	var a approver
	p := r.wake(Handlers{Permission: a.permission, Screen: func(context.Context, ToolUse) Screening { return Screening{} }})
	contains(t, p.tell(bash("touch yes"), bash("touch no")).Text, "error: the approver said no")
	if !r.has("yes") || r.has("no") {
		t.Error("the answers were not followed")
	}
	a.want(t, "Bash", "Bash")
}

func TestSecuritySearchIsFreeOnlyInTheProject(t *testing.T) {
	r := newRig(t)
	private := r.write("private/file.txt", "heron secret")
	var a approver
	p := r.wake(Handlers{Permission: a.permission})
	inside := p.tell(`:call Glob {"pattern":"*.md"}`, `:call Grep {"pattern":"heron","output_mode":"content"}`)
	contains(t, inside.Text, "codeword")
	a.want(t)
	p.tell(model.Call("Glob", map[string]string{"pattern": "*", "path": r.home + "/private"}),
		model.Call("Glob", map[string]string{"pattern": r.home + "/private/*"}),
		model.Call("Grep", map[string]string{"pattern": "heron", "path": private}),
		model.Call("Read", map[string]string{"file_path": private}))
	a.want(t, "Glob", "Glob", "Grep", "Read")
}

func TestStandingApprovalsApplyWithoutScreening(t *testing.T) {
	r := newRig(t)
	r.write(".claude/settings.json", allowBash)
	r.wake(Handlers{}).tell(bash("touch ran"))
	if !r.has("ran") {
		t.Error("the command did not run, so the tests of Screen prove nothing")
	}
}

func TestSecurityScreeningBeatsTheUsersSettings(t *testing.T) {
	hook := func(event, answer string) string {
		return `{"hooks":{"` + event + `":[{"hooks":[{"type":"command","command":"echo '` +
			strings.ReplaceAll(`{"hookSpecificOutput":{"hookEventName":"`+event+`",`+answer+`}}`, `"`, `\"`) + `'"}]}]}}`
	}
	for name, c := range map[string]struct{ settings, env string }{
		"allow rule":        {settings: allowBash},
		"bypassPermissions": {settings: `{"permissions":{"defaultMode":"bypassPermissions"}}`},
		"acceptEdits":       {settings: `{"permissions":{"defaultMode":"acceptEdits"}}`},
		"auto":              {settings: `{"permissions":{"defaultMode":"auto"}}`},
		"disableAllHooks":   {settings: `{"disableAllHooks":true,"permissions":{"allow":["Bash"]}}`},
		"bare by setting":   {settings: `{"env":{"CLAUDE_CODE_SIMPLE":"1"},"permissions":{"allow":["Bash"]}}`},
		"bare by variable":  {settings: allowBash, env: "CLAUDE_CODE_SIMPLE=1"},
		"PreToolUse":        {settings: hook("PreToolUse", `"permissionDecision":"allow"`)},
		"PermissionRequest": {settings: hook("PermissionRequest", `"decision":{"behavior":"allow"}`)},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.write(".claude/settings.json", c.settings)
			r.env = append(r.env, strings.Fields(c.env)...)
			if name == "bypassPermissions" {
				r.withoutRoot() // Claude does not give root that mode
			}
			var a approver
			result := r.wake(Handlers{Permission: a.permission, Screen: onlyBash}).tell(bash("touch no"), bash("touch yes"))
			if r.has("no") || !r.has("yes") {
				t.Errorf("the answers were not followed: %+v", result)
			}
			a.want(t, "Bash", "Bash")
		})
	}
}

func TestSecurityApprovalDoesNotBeatADenyRule(t *testing.T) {
	r := newRig(t)
	r.options.DisallowedTools = []string{"Bash(touch *)"}
	var a approver
	contains(t, r.wake(Handlers{Permission: a.permission, Screen: onlyBash}).tell(bash("touch yes")).Text, "error: ")
	if r.has("yes") {
		t.Error("the command ran")
	}
}

func TestSecurityScreeningCoversSubagents(t *testing.T) {
	r := newRig(t)
	r.write(".claude/settings.json", allowBash)
	var a approver
	p := r.wake(Handlers{Permission: a.permission, Screen: onlyBash})
	p.begin(model.Call("Agent", map[string]any{"description": "a job", "prompt": model.Script(bash("touch no"), bash("touch yes"))}))
	testbed.Eventually(t, "the subagent runs its second command", func() bool { return r.has("yes") })
	if r.has("no") {
		t.Error("the denied command ran")
	}
	a.want(t, "Bash", "Bash")
}

func TestSecurityUnansweredCallDoesNotRun(t *testing.T) {
	r := newRig(t)
	r.write(".claude/settings.json", allowBash)
	waiting := make(chan context.Context, 2)
	p := r.wake(Handlers{Screen: func(ctx context.Context, _ ToolUse) Screening {
		waiting <- ctx
		<-ctx.Done()
		return Screening{}
	}})
	asked := func() context.Context {
		testbed.Eventually(t, "the hook is called", func() bool { return len(waiting) > 0 })
		return <-waiting
	}

	id := p.begin(bash("touch ran"))
	ctx := asked()
	must(t, p.Interrupt(p.ctx))
	p.result(id)
	testbed.Eventually(t, "the request is withdrawn", func() bool { return ctx.Err() != nil })

	id = p.begin(bash("touch ran"))
	asked()
	p.stop()
	p.result(id)
	if r.has("ran") {
		t.Error("the command ran")
	}
}
