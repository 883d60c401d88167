package team_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/pkg/team"
)

const (
	grantGiven     = `"request_id":"grant:yes:`
	grantTakenBack = `"hooks":{}`
)

func (w *world) grant(answer claude.Answer) {
	w.policy.change(func(p *policy) { p.grant = claude.Grant{Answer: answer} })
	w.Recheck()
}

// granted returns a Claude that is working under a yes.
func granted(w *world, h *puppetHost) (c *puppet, messageID string) {
	w.grant(claude.Yes)
	messageID = w.send(alpha, "work")
	c = h.only()
	c.say(`{"type":"control_response","response":{"subtype":"success","request_id":"hooks:",` +
		`"response":{"hooks":[{"event":"PermissionRequest","source":"flagSettings"}]}}}`)
	c.wasSent(grantGiven, 1)
	return c, messageID
}

func (p *puppet) askToRun(id string) {
	p.say(`{"type":"control_request","request_id":%q,"request":{"subtype":"can_use_tool","tool_name":"Bash","tool_use_id":%[1]q,"input":{}}}`, id)
}

func (p *puppet) withdrawRequest(id string) {
	p.say(`{"type":"control_cancel_request","request_id":%q}`, id)
}

func TestSecurityAttachingBeginsByTakingAGrantBack(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		c, _ := granted(w, h)
		c.breakAfter(0)
		c.askToRun("decided")
		c.withdrawRequest("decided")
		c.askToRun("open")
		w.Detach()
		w.grant("")
		h.reopen(w)
		h.change(func() { c.input = nil })
		h.setDown(nil)
		w.pass(10 * time.Second)

		h.change(func() {
			if !strings.Contains(c.input[0], grantTakenBack) {
				w.t.Errorf("Claude was first sent %s", c.input[0])
			}
		})
		// The host would answer the open request before a person could.
		c.wasSent("retry it now", 1)
		if got := w.policy.now().byHost; len(got) != 1 || !got[0].Allowed || got[0].Tool != "Bash" {
			w.t.Errorf("the host decided %+v", got)
		}
	})
}

func TestAHostThatRepeatsIrissAnswerIsNotRecorded(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.policy.change(func(p *policy) { p.permit = func(context.Context) error { return nil } })
		c, _ := granted(w, h)
		c.goDeaf()
		c.askToRun("raced")
		c.withdrawRequest("raced")
		w.policy.change(func(p *policy) {
			if p.decided.Key == "" || len(p.byHost) > 0 {
				w.t.Errorf("iris decided %+v, and the host %+v", p.decided, p.byHost)
			}
		})
	})
}

func TestSecurityAClaudeThatKeepsItsGrantIsEnded(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		c, id := granted(w, h)
		c.goDeaf()
		w.grant("")
		c.say(`{"type":"control_response","response":{"subtype":"error","request_id":"grant::","error":"no"}}`)
		w.ends(id, team.Interrupted, "")
	})
}

func TestSecurityNoGrantForAnotherTeamsConversation(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.grant(claude.Yes)
		id := team.ID{Caller: "beta", Team: "alpha"}
		w.send(id, "work")
		h.of(id).wasSent(`"type":"user"`, 1)
		h.of(id).wasSent(grantGiven, 0)
	})
}

func TestDecisionsThatAreNeverReadLeaveANote(t *testing.T) {
	for name, tc := range map[string]struct {
		before func(*puppet)
		notes  int
	}{
		"the link is good":   {func(*puppet) {}, 0},
		"Claude has ended":   {func(c *puppet) { c.exit(errStop) }, 0},
		"the link is cut":    {func(c *puppet) { c.breakAfter(0) }, 1},
		"the link is silent": {(*puppet).goDeaf, 1},
	} {
		puppets(t, func(w *world, h *puppetHost) {
			c, _ := granted(w, h)
			w.pass(5 * time.Second)
			tc.before(c)
			w.pass(0)
			w.Kill(everyone, context.Canceled)
			w.pass(time.Minute)
			if got := w.policy.now().unheard; got != tc.notes {
				w.t.Errorf("%s: there are %d notes", name, got)
			}
		})
	}
}
