package e2e

import (
	"slices"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/trust"
)

func TestSecurityIncidentPlaybook(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	server, tap := r.SSH(sshhost.Options{}), r.Tap()
	standin := rig.M{"claudePath": testbed.Build(t, "./internal/testbed/standin")}
	r.Local("team-alpha", standin)
	r.Local("team-production", standin)
	oldCert := r.Status().Certificate.Fingerprint
	r.Remote("team-inanna", server, rig.Allow("send_message team_status", "team-alpha"),
		rig.M{"claudePath": tap.Path, "reverseMcpCertFingerprint": oldCert})
	rig.Contains(t, r.Tell("team-inanna", ":ask team-alpha :say the schema", ":ask team-production :say the data"),
		`"response":"the schema"`, "error: ", "team-production")
	stolen := tap.Door()

	// Immediate actions, with Claude in the middle of a call.
	turn := r.Start("team", "tell", "team-inanna", ":ask team-alpha :hold forever")
	testbed.Eventually(t, "the call to be worked on", func() bool { return r.Model.Holding("forever") > 0 })
	r.Run("revoke-key", "team-inanna")
	stolen.Want(stolen.Call("team_status", "{}"), 401)
	rig.Contains(t, (<-turn).String(), "withdrawn")
	r.Run("disable-reverse-mcp", "team-inanna")
	testbed.Eventually(t, "the door to close", func() bool { return !stolen.Listening() })
	r.Run("kill-tunnel", "team-inanna")
	testbed.Eventually(t, "Claude to end", func() bool { return len(server.Processes()) == 0 })

	// Investigation.
	rig.Contains(t, r.Run("audit-query", "--team", "team-inanna", "--since", "24 hours ago"), "team-alpha", "success", "team-production")
	failures := r.Run("audit-query", "--result", "failure", "--team", "team-inanna")
	rig.Contains(t, failures, "team-production", "auth_failure")
	rig.Lacks(t, failures, "success")
	summary := r.Run("metrics", "--team", "team-inanna")
	rig.Contains(t, summary, "team-inanna", "send_message", "DENIED")
	rig.Lacks(t, summary, "team-alpha")

	// Remediation.
	r.Run("rotate-key", "team-inanna", "--force")
	rig.Contains(t, r.Try("regenerate-cert").String(), "exit 0", "iris update-cert-fingerprint team-inanna")
	newCert := r.Status().Certificate.Fingerprint
	r.Run("update-cert-fingerprint", "team-inanna")
	rig.Contains(t, r.ReadFile(".iris/config.yaml"), newCert)
	rig.Lacks(t, r.ReadFile(".iris/config.yaml"), oldCert)
	r.Run("enable-reverse-mcp", "team-inanna", "--strict")

	// It is back with its history, new credentials, and only what reads.
	rig.Contains(t, r.Tell("team-inanna", ":call team_status {}", ":recall"), `"teams"`, ":say the schema")
	if tools := r.Model.Last().Tools; slices.Contains(tools, model.IrisPrefix+"send_message") || !slices.Contains(tools, model.IrisPrefix+"team_status") {
		t.Errorf("a strict team is offered %v", tools)
	}
	door := tap.Door()
	door.Want(door.Call("send_message", sendArguments("alpha", "hello")), 403)
	door.Want(door.With(trust.KeyHeader, stolen.Key()).Call("team_status", "{}"), 401)

	var record []string
	for _, e := range r.Audit("--team", "operator") {
		if e.Event != "operator_call" {
			record = append(record, e.Event)
		}
	}
	want := []string{"key_revoked", "reverse_mcp_disabled", "tunnel_killed", "key_rotated", "cert_regenerated", "cert_pinned", "reverse_mcp_enabled"}
	if !slices.Equal(record, want) {
		t.Errorf("the response is recorded as %v", record)
	}
	r.Run("audit-verify")
}
