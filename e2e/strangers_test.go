package e2e

import (
	"context"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func TestSecurityEveryLossOfRightsEndsTheProcessesThatServedThem(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.SSH(sshhost.Options{})
	r.Local("caller")
	r.Remote("enki", host)
	for name, lose := range map[string]func(){
		"revoke-key":    func() { r.Run("revoke-key", "caller") },
		"kill-tunnel":   func() { r.Run("kill-tunnel", "caller") },
		"strict mode":   func() { r.Run("enable-reverse-mcp", "caller", "--strict") },
		"a config edit": func() { r.Edit("caller", rig.M{"enableReverseMcp": false}) },
		"a lockdown with the daemon down": func() {
			r.Crash()
			rig.Equal(r, "the warnings", r.Try("lockdown", "caller").Stderr, "")
		},
	} {
		r.Tell("caller", `:call quick_message {"toTeam":"enki","message":":hold forever"}`)
		r.Reaches("forever", 1)
		lose()
		testbed.Eventually(t, "enki's Claude to end after "+name, func() bool { return len(host.Processes()) == 0 })
		r.Reaches("forever", 0)
		r.Edit("caller", rig.M{"enableReverseMcp": nil})
		r.Run("rotate-key", "caller")
		r.Run("enable-reverse-mcp", "caller")
	}

	// A host that has been cut off is contacted once more, to end what runs there unattended.
	r.Post("enki", ":hold forever")
	r.Reaches("forever", 1)
	r.Crash()
	r.Run("lockdown", "enki")
	testbed.Eventually(t, "enki's own Claude to end", func() bool { return len(host.Processes()) == 0 })
}

func TestSecurityACopyLeavesTheOriginalAlone(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("alpha")
	r.Remote("enki", r.SSH(sshhost.Options{}))
	effect := ":append " + filepath.Join(r.Home, "effects") + " ran"
	running := []string{r.Post("alpha", ":hold turn"), r.Post("enki", ":hold turn")}
	r.Reaches("turn", 2)
	queued, session := r.Post("alpha", effect), r.Team("alpha").SessionID
	copyHome(t, r, "copy")
	copyHome(t, r, "spare")
	in := func(home string, args ...string) string {
		t.Helper()
		return runOutside(t, append(slices.Clip(r.Env), "IRIS_HOME="+filepath.Join(r.Home, home)), r.Home, append([]string{r.Bin}, args...)...)
	}
	t.Cleanup(func() {
		for _, home := range []string{"copy", "moved", "spare"} {
			cmd := r.Command(context.Background(), "daemon", "stop")
			cmd.Env = append(slices.Clip(r.Env), "IRIS_HOME="+filepath.Join(r.Home, home))
			_ = cmd.Run()
		}
	})

	in("copy", "kill-tunnel", "enki") // with no daemon
	rig.Contains(t, in("copy", "status"), "is a copy", "iris release-queue")
	in("copy", "team", "wake", "enki")
	rig.Contains(t, in("copy", "team", "tell", "alpha", ":recall\n:say only in the copy"), ":hold turn")
	rig.Lacks(t, in("copy", "--json", "team", "status", "alpha"), session)
	in("copy", "daemon", "stop")

	r.Model.Release("turn")
	for _, id := range append(running, queued) {
		r.Ends(id, wire.Done)
	}
	rig.Lacks(t, r.Tell("alpha", ":recall"), "only in the copy")

	// The hold outlasts a restart, and a rename makes no new copy.
	rig.Must(t, os.Rename(filepath.Join(r.Home, "copy"), filepath.Join(r.Home, "moved")))
	rig.Contains(t, in("moved", "status"), "iris release-queue")
	rig.Equal(r, "the effects", r.ReadFile("effects"), "ran\n")
	rig.Equal(r, "the times it was taken for a copy", strings.Count(r.ReadFile("moved/logs/iris.log"), "is a copy"), 1)
	rig.Contains(t, in("moved", "release-queue"), "released: 1")
	in("moved", "team", "result", queued)
	rig.Equal(r, "the effects after the release", r.ReadFile("effects"), "ran\nran\n")
	rig.Lacks(t, in("moved", "status"), "is a copy")

	rig.Contains(t, in("spare", "release-queue", "--discard"), "discarded: 1")
	rig.Contains(t, in("spare", "team", "tell", "alpha", ":say next"), "next")
	rig.Equal(r, "the effects after a discard", r.ReadFile("effects"), "ran\nran\n")
	rig.Lacks(t, in("spare", "status"), "is a copy")
}

func TestSecurityATeamThatMovesStartsAfresh(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	first, second := r.SSH(sshhost.Options{}), r.SSH(sshhost.Options{})
	r.Local("alpha")
	dir := r.Local("web", rig.Allow("*", "*"))
	remote := func(host *sshhost.Host, name string) string {
		remote, err := host.WriteClient(r.Home, name)
		rig.Must(t, err)
		return remote
	}
	// use has web say and hear a secret, and returns the check that it has lost both.
	use := func() (wantStranger func()) {
		old := r.Door("web")
		r.Tell("web", "a secret")
		asked := rig.Result[wire.Reply](old, "send_message", sendArguments("alpha", "a secret"))
		return func() {
			t.Helper()
			rig.Lacks(t, r.Tell("web", ":recall", ":ask alpha :recall"), "a secret")
			door := r.Door("web")
			rig.Lacks(t, door.Want(door.Call("session_report", `{"team":"alpha"}`), http.StatusOK).Body, "a secret")
			rig.Lacks(t, door.Call("message_result", `{"messageId":"`+asked.MessageID+`"}`).Body, "a secret")
			door.Want(door.With("X-Iris-Api-Key", old.Key()).Call("get_date", "{}"), http.StatusUnauthorized)
			rig.Contains(t, r.Ends(asked.MessageID, wire.Done).Response, "a secret")
		}
	}

	wantStranger := use()
	r.Run("team", "wake", "web", "--remote", remote(first, "first"), "--path", dir)
	wantStranger()
	aside := strings.Fields(callersOf(r, "alpha"))[1]
	rig.Contains(t, aside+r.Run("team", "report", "alpha", "--caller", aside), "web@", "a secret")

	// With the daemon down, a turn under way on the old host, and a message behind it.
	wantStranger = use()
	unfinished := []string{r.Post("web", ":hold forever"), r.Post("web", "a secret")}
	r.Reaches("forever", 1)
	r.Crash()
	r.Edit("web", rig.M{"remote": remote(second, "box")})
	for _, id := range unfinished {
		rig.Contains(t, r.Ends(id, wire.Cancelled).Error, "moved")
	}
	wantStranger()
	testbed.Eventually(t, "the old host's Claude to end", func() bool { return len(first.Processes()) == 0 })

	// With the config as it was, and ssh_config sending it elsewhere.
	wantStranger = use()
	r.Run("team", "sleep", "web")
	rig.Must(t, os.Remove(filepath.Join(r.Home, ".ssh", "config")))
	rig.Equal(r, "the remote", remote(first, "box"), r.Team("web").Config.Remote)
	rig.Contains(t, r.Fail("team", "tell", "web", "a secret"), "moved")
	wantStranger()
	rig.Equal(r, "the moves on record", len(r.Audit("--event", "team_moved")), 3)
}
