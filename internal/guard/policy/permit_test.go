package policy

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/guard/approval"
	"github.com/iris-teams/iris/internal/host/project"
	"github.com/iris-teams/iris/pkg/team"
)

// Peek finds a file that holds the name of its team and its own path.
func (*neighbours) Peek(_ context.Context, name, _, path string, _ int) project.Existing {
	text := name + " " + path + "\n"
	return project.Existing{Kind: project.RegularFile, Size: int64(len(text)), Content: text}
}

func TestAWriteIsAskedAboutWithWhatItReplaces(t *testing.T) {
	for _, id := range []string{"beta", "inanna>beta"} {
		p, n := newPolicy(t)
		_ = permit(t, p, toolUse(id, `Write {"file_path":"/elsewhere/a","content":"new"}`))
		if !strings.HasPrefix(n.request.View.Diff, "-beta /elsewhere/a\n") {
			t.Errorf("%s: the person sees %+v", id, n.request.View)
		}
	}
}

func TestSecurityNothingLastingOrLooserForAGuest(t *testing.T) {
	for id, guest := range map[string]bool{"beta": false, "alpha>beta": false, "inanna>beta": true, "inanna>alpha>beta": true} {
		p, n := newPolicy(t)
		_, _ = p.Decide(t.Context(), team.PermissionRequest{ToolUse: toolUse(id, `Bash {"command":"make"}`), Rules: []string{"Bash(make *)"}})
		if offered, inForce := n.request.Always != nil, p.Allowed(conversation(id), "session") != nil; offered == guest || inForce == guest {
			t.Errorf("%s: always is offered: %t; stored rules are in force: %t", id, offered, inForce)
		}
		for mode, loosens := range map[string]bool{"acceptEdits": true, "auto": true, "bypassPermissions": true, "plan": false, "dontAsk": false} {
			beta := p.Config().Teams["beta"]
			beta.PermissionMode = mode
			p.Config().Teams["beta"] = beta
			if got := p.Choices(conversation(id)).Mode; (got == mode) == (guest && loosens) {
				t.Errorf("%s with %s starts in the mode %q", id, mode, got)
			}
		}
	}
	if p, _ := newPolicy(t); p.Allowed(conversation("strict"), "session") != nil {
		t.Error("stored rules outlast grantPermission: no")
	}
}

func TestWhichQuestionsReachAPerson(t *testing.T) {
	for _, c := range []struct {
		id                string
		attended, reaches bool
	}{
		{"beta", false, true},                          // ask
		{"alpha", false, false}, {"alpha", true, true}, // yes
		{"strict", false, false}, {"strict", true, true}, // no
		{"alpha>beta", true, false}, {"inanna>alpha", true, false},
	} {
		p, n := newPolicy(t)
		n.attended = c.attended
		err := permit(t, p, toolUse(c.id, `AskUserQuestion {"questions":[{"question":"Which?"}]}`))
		if (n.fate == "asked") != c.reaches || errors.Is(err, approval.ErrNoAnswer) == c.reaches {
			t.Errorf("%+v: the request was %q, with %v", c, n.fate, err)
		}
	}
}

func TestSecurityAlwaysCoversEditsInTheFolderOnly(t *testing.T) {
	for file, inside := range map[string]bool{"/work/beta/main.go": true, "/work/other-repo/Makefile": false} {
		p, n := newPolicy(t)
		_, _ = p.Decide(t.Context(), team.PermissionRequest{ToolUse: toolUse("beta", `Write {"file_path":"`+file+`"}`), EditInFolder: true})
		if covered := n.fate != "asked" || n.request.Always != nil; covered != inside {
			t.Errorf("%s: the request was %q, offering %+v", file, n.fate, n.request.Always)
		}
	}
}
