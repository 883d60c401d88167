package policy

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/trust"
)

func (n *neighbours) RecordHostDecision(ctx context.Context, r consent.Request, answer error) {
	_ = n.RecordDecision(ctx, r, answer)
}

func (*neighbours) RecordUnheard(context.Context, string, string, time.Time) {}
func (*neighbours) CanRecord() bool                                          { return true }

// failingLog is an audit log that takes no writes.
type failingLog struct{ Approvals }

func (failingLog) CanRecord() bool { return false }

func TestSecurityWhichHostsMayAnswer(t *testing.T) {
	for id, want := range map[string]claude.Answer{"alpha": claude.Yes, "strict": claude.No, "beta": "", "inanna>alpha": "", "removed": ""} {
		p, _ := newPolicy(t)
		if got := p.Grant(conversation(id), "session").Answer; got != want {
			t.Errorf("the host of %s answers %q, want %q", id, got, want)
		}
	}
	for _, s := range []trust.TeamAccess{{RevokedAt: 1}, {Disabled: true}, {Strict: true}, {TunnelKilled: true}, {LockedDown: true}, {Moving: true}} {
		p, n := newPolicy(t)
		n.teamAccess["alpha"] = s
		if got := p.Grant(conversation("alpha"), "session"); got != (claude.Grant{}) {
			t.Errorf("with %+v, the grant is %+v", s, got)
		}
	}
	p, n := newPolicy(t)
	p.Approvals = failingLog{n}
	if got := p.Grant(conversation("alpha"), "session"); got != (claude.Grant{}) {
		t.Errorf("with no audit log, the grant is %+v", got)
	}
}

func TestARemovedTeamIsToldSo(t *testing.T) {
	p, _ := newPolicy(t)
	err := permit(t, p, toolUse("removed", `Bash {"command":"make"}`))
	if err == nil || !strings.Contains(err.Error(), "removed was removed from the config") {
		t.Errorf("got %v", err)
	}
}
