package team_test

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/pkg/team"
)

func (w *world) answer(edit func(*answers)) {
	w.policy.change(func(p *policy) { edit(&p.answers) })
	w.Recheck()
	w.pass(0)
}

func (h *puppetHost) lastLaunch() (l team.Launch) {
	h.change(func() { l = h.launches[len(h.launches)-1] })
	return l
}

func TestSecurityAGuestNeverResumesTheUsersSession(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		turn := func() team.Message {
			id := w.send(alpha, "hello")
			h.only().reply(id, "hi")
			return w.ends(id, team.Done, "hi")
		}
		turn()
		own := h.lastLaunch().Options
		w.answer(func(a *answers) { a.guest, a.mode = true, "plan" })
		guest := h.lastLaunch().Options
		if own.Guest || !guest.Guest || guest.Resume || guest.SessionID == own.SessionID || guest.PermissionMode != "plan" {
			w.t.Fatalf("after %+v, a guest got %+v", own, guest)
		}
		if notice := turn().Notice; !strings.Contains(notice, "its caller is a guest") {
			w.t.Fatalf("the notice is %q", notice)
		}

		w.Close()
		h.reopen(w)
		w.wake(alpha)
		if again := h.lastLaunch().Options; !again.Resume || again.SessionID != guest.SessionID {
			w.t.Fatalf("the guest's own session was not resumed: %+v", again)
		}
	})
}

func TestSecurityDecideAnswersClaudeAndItsRulesComeFirst(t *testing.T) {
	const request = `{"type":"control_request","request_id":%q,"request":{"subtype":"can_use_tool","tool_name":"Bash","tool_use_id":%[1]q,"input":{"command":"make"},` +
		`"permission_suggestions":[{"type":"addRules","behavior":"allow","rules":[{"toolName":"Bash","ruleContent":"make *"}]}]}}`
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "build")
		c := h.only()
		w.policy.permit = func(context.Context) error { return errStop }
		c.say(request, "refused")
		c.wasSent(`"behavior":"deny"`, 1)
		got, session := w.policy.decided, w.SessionID(alpha)
		if got.Conversation != alpha || got.MessageID != id || got.Binding != c.binding || got.SessionID != session || fmt.Sprint(got.Rules) != "[Bash(make *)]" {
			w.t.Fatalf("the policy was asked %+v", got)
		}

		w.policy.permit = func(context.Context) error {
			w.policy.change(func(p *policy) { p.rules = []string{"Edit(/" + claude.FolderToken + "/**)"} })
			return nil
		}
		w.answer(func(a *answers) { a.input = json.RawMessage(`{"command":"make test"}`) })
		c.say(request, "allowed")
		var rules, answer string
		h.change(func() { rules, answer = c.input[len(c.input)-2], c.input[len(c.input)-1] })
		if !strings.Contains(rules, "Edit(//real/work/alpha/**)") || !strings.Contains(answer, `"updatedInput":{"command":"make test"}`) {
			w.t.Fatalf("Claude was sent %s and then %s", rules, answer)
		}
	})
}

func TestSecurityARemovedRuleReachesAClaudeWhoseLinkWasSilent(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.answer(func(a *answers) { a.rules = []string{"Bash(make *)"} })
		id := w.send(alpha, "build")
		h.only().wasSent("Bash(make *)", 1)
		h.only().goDeaf()
		w.answer(func(a *answers) { a.rules = nil })
		h.only().wasSent("apply_flag_settings", 1)
		w.within(time.Minute, id, team.Running, "")
		h.only().wasSent("apply_flag_settings", 2)
		h.only().wasSent("Bash(make *)", 1)
	})
}

func TestSecurityARefusedCallersTasksEndAfterItsMessage(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "serve")
		c := h.only()
		c.tasks("bash-1")
		w.answer(func(a *answers) { a.refusal = errStop })
		c.reply(id, "serving")
		w.ends(id, team.Done, "serving")
		w.state(alpha, team.Asleep)
		w.followUps(id, "stopped before it had finished")
	})
}

func TestAMessageWaitsForItsToolsAndItsFiles(t *testing.T) {
	simulate(t, func(w *world) {
		w.answer(func(a *answers) { a.preparation, a.noteErr = time.Minute, unreachable{} })
		id := w.send(alpha, "look")
		w.pass(10 * time.Minute)
		w.is(id, team.Queued)
		w.answer(func(a *answers) { a.note, a.noteErr = "a.png", nil })
		w.ends(id, team.Done, "look\n\na.png")

		w.answer(func(a *answers) { a.noteErr = errStop })
		id = w.send(alpha, "again")
		w.pass(59 * time.Second)
		w.is(id, team.Queued)
		w.ends(id, team.Failed, errStop.Error())
	})
}

func TestAProcessKeepsItsFolderUntilItIsReplaced(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "work")
		c := h.only()
		first := h.lastLaunch().Binding
		w.answer(func(a *answers) { a.root = "/elsewhere/" })
		w.Detach()
		h.reopen(w)
		c.reply(id, "finished")
		w.ends(id, team.Done, "finished")

		attached, next := h.attachments[0].Binding, h.lastLaunch().Binding
		if got := fmt.Sprint(first.Folder, " ", attached.Folder, " ", next.Folder); got != "/work/alpha /work/alpha /elsewhere/alpha" {
			w.t.Fatalf("it was started, attached to and replaced in %s", got)
		}
		if first.Conversation != alpha || attached.Conversation != alpha || attached.ID == first.ID {
			w.t.Fatalf("the bindings are %+v and %+v", first, attached)
		}
	})
}
