//go:build unix

package claude

import (
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
)

func TestRealAMessageWaitsBehindAFollowUp(t *testing.T) {
	r := newRig(t)
	r.options.AllowedTools = []string{"Bash"}
	r.options.PermissionMode = "default"
	p := r.wake(Handlers{})
	gated := "until [ -e go ]; do sleep 0.05; done"
	p.tell(model.Call("Bash", map[string]any{"command": gated, "run_in_background": true}), ":then :hold follow-up", ":then "+bash("true"))
	r.write("project/go", "")
	testbed.Eventually(t, "the follow-up", func() bool { return r.model.Holding("follow-up") == 1 })

	unwanted := p.begin(":say unwanted")
	if !p.Withdraw(p.ctx, unwanted) || !p.result(unwanted).IsError {
		t.Fatal("the message was not taken back")
	}
	second := p.begin(":say its own")
	must(t, p.Ping(p.ctx))
	r.model.Release("follow-up")
	if followUp := p.result(""); followUp.IsError {
		t.Fatalf("the follow-up ended as %+v", followUp)
	}
	if got := p.result(second).Text; got != "its own" {
		t.Fatalf("the reply is %q", got)
	}
	if started, fired := len(p.seen(Started)), len(p.seen(Fired)); started != 2 || fired != 0 {
		t.Fatalf("%d messages started, and %d schedules fired", started, fired)
	}
}
