package policy

import (
	"context"
	"path"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/host/project"
	"github.com/iris-teams/iris/pkg/team"
)

func toolUse(id, call string) team.ToolUse {
	name, input, _ := strings.Cut(call, " ")
	return team.ToolUse{Conversation: conversation(id), Name: name, Input: []byte(input), SavedResults: "/h/session/tool-results"}
}

func TestSecurityWhatAGuestMayDoUnasked(t *testing.T) {
	p, _ := newPolicy(t)
	free := []string{
		`Read {"file_path":"/work/alpha/a.go"}`, `Read {"file_path":"app/[...slug]/page.tsx"}`,
		`Grep {"pattern":"x"}`, `Grep {"pattern":"../x","path":"src"}`,
		`Glob {"pattern":"**/*.{ts,tsx}"}`, `Glob {"pattern":"*","path":"/work/alpha/src"}`,
		`Glob {"pattern":"/work/alpha/**/*.go"}`, `Glob {"pattern":"/work/alpha/a.go"}`, `Glob {"pattern":"/work/alpha/{a,b}/*"}`,
		`Glob {"pattern":"app/[...slug]/*.tsx"}`, `Glob {"pattern":"app/\\[\\[...slug\\]\\]/*.tsx"}`,
		`Glob {"pattern":"/work/alpha/app/[...slug]/*.tsx"}`, `Glob {"pattern":"**/*~"}`, `Glob {"pattern":"logs/12:00*"}`,
		`Read {"file_path":"/h/session/tool-results/toolu_1.txt"}`, `Grep {"pattern":"x","path":"/h/session/tool-results"}`,
		`ToolSearch {"query":"select:WebFetch"}`, `TaskCreate {"subject":"look"}`,
		`mcp__iris__send_message {}`, `mcp__iris__permissions__approve {}`, `mcp__iris__notes__read {}`,
	}
	asked := []string{
		`Read {"file_path":"/work/alpha-private/a"}`, `Read {"file_path":"../beta/a"}`, `Read {}`, `Read [1]`, `Read {"file_path":`,
		`Grep {"pattern":"x","path":"/"}`, `Glob {"pattern":"*","path":"/work"}`,
		`Glob {"pattern":"/*"}`, `Glob {"pattern":"/work/alpha*/*"}`, `Glob {"pattern":"/work/{alpha,beta}/*"}`,
		`Glob {"pattern":"/etc/*","path":"/work/alpha"}`, `Glob {"pattern":" /etc/*"}`, `Glob {"pattern":"/work/alpha/../beta/*"}`,
		`Glob {"pattern":"/work/alpha/*/../../*"}`, `Glob {"pattern":"../*"}`, `Glob {"pattern":"{..,src}/*"}`, `Glob {"pattern":"..\\*"}`,
		`Glob {"pattern":"{/etc,src}/*"}`, `Glob {"pattern":"{src,/etc}/*"}`, `Glob {"pattern":"~/*"}`,
		`Glob {"pattern":"C:/Users/*"}`, `Glob {"pattern":"\\\\server\\share\\*"}`,
		`Read {"file_path":"/h/other/tool-results/toolu_1.txt"}`, `Read {"file_path":"/h/session/tool-results/../../other.jsonl"}`,
		`Grep {"pattern":"x","path":"/h/session/tool-results/.."}`, `Read {"file_path":"/h/session/tool-results2"}`,
		`Bash {"command":"ls"}`, `Write {"file_path":"/work/alpha/a"}`, `Agent {}`, `Read {"file_path":".env"}`, `NextWeeksTool {"path":"/work/alpha"}`,
		`mcp__iris__x__tool {}`, `mcp__iris___tool {}`, `mcp__github__search {}`,
	}
	for want, calls := range map[bool][]string{false: free, true: asked} {
		for _, call := range calls {
			if got := p.Screen(t.Context(), toolUse("inanna>alpha", call)).Ask; got != want {
				t.Errorf("%s: whether a person is asked is %t", call, got)
			}
		}
	}
	own := toolUse("inanna>alpha", `mcp__iris__send_message {}`)
	if own.Binding = "doorless"; !p.Screen(t.Context(), own).Ask {
		t.Error("the user's own server named iris was taken for the door")
	}
}

// Judge finds one private file, .env, in each team's folder.
func (n *neighbours) Judge(ctx context.Context, name, folder, _, file string) project.Verdict {
	switch {
	case !n.Inside(ctx, name, folder, file):
		return project.Verdict{Private: "outside"}
	case path.Base(file) == ".env":
		return project.Verdict{Private: "a credential"}
	}
	return project.Verdict{Below: claude.Private{Folder: "/work/" + name, Paths: []string{".env"}}}
}

func TestSecurityOnlyAGuestIsAskedBeforeSendingAPrivateFile(t *testing.T) {
	for _, c := range []struct{ id, file, reason string }{
		{"inanna>alpha", "/work/alpha/.env", "it is working for the remote team inanna, and the path is a credential"},
		{"inanna>alpha", "/work/alpha/main.go", ""},
		{"beta>alpha", "/work/alpha/.env", ""},
	} {
		p, n := newPolicy(t)
		_ = p.PermitSending(t.Context(), toolUse(c.id, `return_file {"path":"link"}`), c.file)
		if n.request.Reason != c.reason || (n.fate == "asked") != (c.reason != "") {
			t.Errorf("%s sending %s was %s, because %q", c.id, c.file, n.fate, n.request.Reason)
		}
	}
}

func TestSecurityWhoIsAGuestAndWhoAnswers(t *testing.T) {
	for id, want := range map[string]struct {
		guest bool
		desk  string
	}{
		"alpha": {false, "allowed"}, "beta>alpha": {false, "allowed"}, "enki>alpha": {false, "allowed"},
		"beta": {false, "asked"}, "strict": {false, "refused"}, "inanna>strict": {true, "refused"},
		"inanna>alpha": {true, "asked"}, "inanna>enki>alpha": {true, "asked"}, "inanna>beta>alpha": {true, "asked"},
		"enki>alpha>beta": {true, "asked"}, "ghost>alpha": {true, "asked"},
	} {
		p, n := newPolicy(t)
		use := toolUse(id, `Bash {"command":"ls"}`)
		guest, err := p.Screen(t.Context(), use).Ask, permit(t, p, use)
		if guest != want.guest || n.fate != want.desk || (err != nil) != (want.desk == "refused") || n.request.Caller != use.Conversation.Caller {
			t.Errorf("%s: guest is %t, and the request %+v was %s (%v)", id, guest, n.request, n.fate, err)
		}
	}
	p, n := newPolicy(t)
	if permit(t, p, toolUse("inanna>alpha", `AskUserQuestion {}`)) == nil || n.fate == "asked" {
		t.Error("a guest's question reached the person")
	}
}
