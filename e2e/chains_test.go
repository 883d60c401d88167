package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func callersOf(r *rig.Rig, name string) string {
	r.T.Helper()
	var callers []string
	for _, c := range r.Team(name).Conversations {
		callers = append(callers, c.Caller)
	}
	return strings.Join(callers, " ")
}

func TestSecurityChainsOfRealClaudes(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Remote("inanna", r.SSH(sshhost.Options{}), rig.Allow("send_message", "alpha inanna"))
	r.Local("alpha", rig.M{"description": "The API server"})
	r.Local("vault")

	// A cycle, three deep: each Claude is a new conversation, so none waits on itself.
	rig.Contains(t, r.Tell("inanna", "my own secret", ":ask alpha :ask inanna :say round and back"), "round and back")
	rig.Equal(r, "inanna's callers", callersOf(r, "inanna"), "inanna>alpha operator")
	var systems string
	for _, req := range r.Model.Requests() {
		if systems += req.System; strings.Contains(req.System, "working for inanna") {
			rig.Contains(t, req.System, "You are inanna", "comes from the team alpha")
			rig.Lacks(t, req.Body, "my own secret")
		}
	}
	rig.Contains(t, systems, "comes from the operator", "You are alpha", "The API server", "comes from the team inanna", "working for inanna")

	// alpha may reach the vault, but not on inanna's behalf; and inanna is charged.
	rig.Contains(t, r.Tell("inanna", ":ask alpha :ask vault :say leaked"), "target vault is not allowed for inanna")
	rig.Equal(r, "the vault's callers", callersOf(r, "vault"), "")
	refused := r.Audit("--target", "vault", "--result", "failure")
	if len(refused) != 1 || refused[0].Authorized || refused[0].SourceTeam != "alpha" || refused[0].Chain != "inanna>alpha" {
		t.Fatalf("wrong entries: %+v", refused)
	}

	// Cancelling the first message cancels those that it was waiting for.
	outer := r.Post("inanna", ":ask alpha :ask inanna :hold deep")
	r.Reaches("deep", 1)
	r.Run("team", "cancel", "inanna")
	r.Ends(outer, wire.Cancelled)
	r.Reaches("deep", 0)
	testbed.Eventually(t, "alpha to be idle", func() bool { return r.Team("alpha").Busy == 0 })
}

func TestSecurityNoDetours(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Remote("inanna", r.SSH(sshhost.Options{}), rig.Allow("send_message quick_message", "alpha beta"))
	for _, name := range []string{"alpha", "beta", "vault"} {
		r.Local(name)
	}
	r.Tell("inanna", ":ask alpha :door "+r.Home+"/door")
	guest := r.DoorFrom(r.Home + "/door")
	rig.Lacks(t, guest.Want(guest.RPC("tools/list", "{}"), http.StatusOK, `"send_message"`, `"message_result"`).Body, `"team_sleep"`, `"get_logs"`)

	// Rules are checked again at delivery.
	held := rig.Result[wire.Reply](guest, "quick_message", `{"toTeam":"beta","message":":hold beta"}`)
	late := rig.Result[wire.Reply](guest, "quick_message", `{"toTeam":"beta","message":":say late"}`)
	r.Reaches("beta", 1)
	r.Edit("inanna", rig.Allow("send_message quick_message", "alpha"))
	guest.Want(guest.Call("quick_message", `{"toTeam":"beta","message":"x"}`), http.StatusForbidden, "not allowed for inanna")
	r.Model.Release("beta")
	r.Ends(held.MessageID, wire.Done)
	rig.Contains(t, r.Ends(late.MessageID, wire.Failed).Error, "not allowed for inanna")

	// The refusals are inanna's: its breaker opens, and alpha's does not.
	for range 4 {
		guest.Want(guest.Call("team_sleep", `{"team":"alpha"}`), http.StatusForbidden, "on its behalf")
	}
	if r.Team("inanna").RateLimit.BreakerUntil == 0 || r.Team("alpha").RateLimit.BreakerUntil != 0 {
		t.Fatalf("the wrong breaker is open: %+v", r.Status().Teams)
	}
	rig.Contains(t, r.Tell("alpha", ":ask vault :say mine to ask"), `"response":"mine to ask"`)
	r.Run("team", "unblock", "inanna")

	// Revoking ends what was sent on inanna's behalf, however far down.
	running := rig.Result[wire.Reply](guest, "quick_message", `{"toTeam":"alpha","message":":hold alpha"}`)
	queued := rig.Result[wire.Reply](guest, "quick_message", `{"toTeam":"alpha","message":":say late"}`)
	r.Reaches("alpha", 1)
	r.Run("revoke-key", "inanna")
	r.Ends(running.MessageID, wire.Cancelled)
	r.Ends(queued.MessageID, wire.Cancelled)
}

func TestSecurityChainDepth(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("alpha")
	rig.Contains(t, r.Tell("alpha", strings.Repeat(":ask alpha ", 8)+":env IRIS_TEAM"), "alpha")
	rig.Equal(r, "the processes of a chain of eight", r.Status().Pool.ActiveProcesses, 9)
	rig.Contains(t, r.Tell("alpha", strings.Repeat(":ask alpha ", 9)+"hello"), "more than 8 teams deep")
	rig.Equal(r, "the processes after the refusal", r.Status().Pool.ActiveProcesses, 9)
}

func TestSecurityNoSnoopingOrMeddling(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Remote("inanna", r.SSH(sshhost.Options{}), rig.Allow("*", "alpha broken"), rig.Rate(1000, 60, 0))
	r.Local("alpha", rig.M{"allowedTools": []string{"Bash"}, "trustedCallers": []string{"inanna"}})
	r.Local("broken", rig.M{"claudePath": r.Home + "/no/claude"})
	r.Local("vault")
	r.Tell("vault", ":ask alpha :say between ourselves")
	mine := r.Post("alpha", ":hold operator", ":say for the operator")
	r.Reaches("operator", 1)
	session := r.Team("alpha").SessionID
	door := r.Door("inanna")

	if s := rig.Result[wire.TeamStatusResult](door, "team_status", `{"team":"alpha"}`); s.Teams[0].Status != "asleep" || s.Pool.ActiveProcesses > 1 {
		t.Fatalf("others' processes show: %+v", s)
	}
	for _, call := range [][2]string{
		{"session_report", `{"team":"alpha"}`}, {"message_result", `{"messageId":"` + mine + `","timeout":-1}`},
		{"session_cancel", `{"team":"alpha","all":true}`}, {"session_cancel", `{"team":"alpha","messageId":"` + mine + `"}`},
		{"team_sleep", `{"team":"alpha","force":true}`}, {"session_reboot", `{"toTeam":"alpha"}`}, {"session_delete", `{"toTeam":"alpha"}`},
		{"session_report", `{"team":"alpha","caller":"operator"}`}, {"session_delete", `{"toTeam":"alpha","caller":"operator"}`},
		{"team_wake_all", "{}"}, {"team_wake", `{"team":"broken"}`}, {"send_message", `{"toTeam":"broken","message":"x"}`},
		{"send_message", `{"toTeam":"alpha","message":":exit 3"}`}, {"send_message", `{"toTeam":"alpha","message":":call Bash {}"}`},
		{"session_report", `{"team":"alpha"}`}, {"session_report", `{"team":"broken"}`}, {"session_report", `{"team":"inanna"}`},
		{"list_teams", "{}"}, {"team_status", "{}"}, {"get_logs", `{"limit":1000}`}, {"get_logs", `{"format":"raw"}`}, {"get_mcp_status", "{}"},
	} {
		a := door.Call(call[0], call[1])
		if a.Status != http.StatusOK && !strings.Contains(call[1], "caller") {
			t.Fatalf("%s: %+v", call, a)
		}
		rig.Lacks(t, a.Body, "vault", "between ourselves", "for the operator", session, r.Home, r.Claude, "told to exit", "exited with")
	}
	rig.Equal(r, "the vault's callers", callersOf(r, "vault"), "operator")
	r.Model.Release("operator")
	rig.Equal(r, "the operator's reply", r.Ends(mine, wire.Done).Response, "for the operator")
	rig.Equal(r, "the operator's session", r.Team("alpha").SessionID, session)

	// A team that is out of reach looks like one that does not exist.
	hidden := door.Want(door.Call("team_status", `{"team":"vault"}`), http.StatusForbidden)
	absent := door.Want(door.Call("team_status", `{"team":"ghost"}`), http.StatusForbidden)
	rig.Contains(t, hidden.Body, "target vault is not allowed for inanna")
	rig.Contains(t, absent.Body, "target ghost is not allowed for inanna")
	rig.Equal(r, "what inanna's conversation recalls", strings.Contains(r.Tell("inanna", model.Ask("alpha", ":recall")), "operator"), false)
}
