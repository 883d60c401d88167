package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// copyHome copies the home of a running daemon, which stands still meanwhile.
func copyHome(t *testing.T, r *rig.Rig, to string) {
	pid := r.PID()
	r.SignalNamed(pid, "STOP")
	defer r.SignalNamed(pid, "CONT")
	runOutside(t, r.Env, r.Home, "cp", "-a", ".iris", to)
}

const restoreDatabase = "rm -f .iris/iris.db-* && cp backup/iris.db* .iris/"

func TestARestoredQueueIsHeld(t *testing.T) {
	t.Parallel()
	for name, restore := range map[string]string{
		"only iris.db":                   restoreDatabase,
		"iris.db, with no state folder":  "rm -r .local/state/iris/commits && " + restoreDatabase,
		"the whole home, in its folder":  "rm -r .iris/* && cp -a backup/. .iris/",
		"over the home and state folder": "rm -r .local/state/iris/commits && cp -af backup/. .iris/",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := rig.New(t)
			r.Remote("enki", r.SSH(sshhost.Options{}))
			effect := ":append " + filepath.Join(r.Home, "effects")
			running := r.Post("enki", ":hold turn")
			r.Reaches("turn", 1)
			deploy, session := r.Post("enki", effect+" deployed"), r.Team("enki").SessionID
			copyHome(t, r, "backup")
			r.Model.Release("turn")
			r.Ends(deploy, wire.Done)
			r.Run("daemon", "stop")

			runOutside(t, r.Env, r.Home, "/bin/sh", "-c", restore)
			rig.Contains(t, r.Run("status"), "restored backup", "iris release-queue")
			rig.Contains(t, r.Ends(running, wire.Interrupted).Error, "may have finished since")
			rig.Contains(t, r.Fail("team", "result", deploy, "--timeout", "100ms"), "held", "iris release-queue")
			rig.Contains(t, r.Run("team", "report", "enki"), "the message is held")
			rig.Contains(t, r.Try("tell", "enki", effect+" next").Stderr, "held: 1", "iris release-queue")
			rig.Equal(r, "the effects", r.ReadFile("effects"), "deployed\nnext\n")
			rig.Equal(r, "the session", r.Team("enki").SessionID, session)

			// It is noticed once, and neither a restart nor a crash is taken for another restore.
			r.Run("daemon", "restart")
			r.Crash()
			rig.Contains(t, r.Run("release-queue"), "released: 1")
			r.Ends(deploy, wire.Done)
			rig.Equal(r, "the times it was noticed", strings.Count(r.Log(), "iris.db is older"), 1)
		})
	}
}

func TestARestoreRunsNothingThatWasCancelledAndSharesNoSession(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.SSH(sshhost.Options{})
	r.Remote("enki", host)
	r.Post("enki", ":hold turn")
	r.Reaches("turn", 1)
	deploy, session := r.Post("enki", ":append "+filepath.Join(r.Home, "effects")+" deployed"), r.Team("enki").SessionID
	copyHome(t, r, "backup")
	r.Run("team", "cancel", "--all", "enki")
	r.Ends(deploy, wire.Cancelled)
	r.Crash()

	runOutside(t, r.Env, r.Home, "/bin/sh", "-c", restoreDatabase)
	rig.Contains(t, r.Run("status"), "iris release-queue")
	testbed.Eventually(t, "the Claude that the backup knows to end", func() bool { return len(host.Processes()) == 0 })
	rig.Contains(t, r.Tell("enki", ":recall"), ":hold turn")
	rig.Lacks(t, r.Team("enki").SessionID, session)
	rig.Contains(t, r.Run("release-queue", "--discard"), "discarded: 1")
	rig.Equal(r, "the effects", r.ReadFile("effects"), "")
}

func TestTheHostTellsOfARestoreThatNothingHereCan(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Remote("enki", r.SSH(sshhost.Options{}), rig.M{"grantPermission": "yes"})
	effect := func(word string) string {
		return model.Call("Bash", rig.M{"command": "echo " + word + " >>" + filepath.Join(r.Home, "effects")})
	}
	r.Post("enki", ":hold turn")
	r.Reaches("turn", 1)
	deploy, announce, cancelled := r.Post("enki", effect("deployed")), r.Post("enki", effect("announced")), r.Post("enki", effect("unwanted"))
	copyHome(t, r, "backup")
	r.Run("team", "cancel", "enki", "--message", cancelled)
	r.Model.Release("turn")
	r.Ends(announce, wire.Done)
	r.Run("daemon", "stop")

	runOutside(t, r.Env, r.Home, "/bin/sh", "-c", "rm -r .local/state/iris/commits .iris/* && cp -a backup/. .iris/")
	rig.Contains(t, r.Ends(deploy, wire.Interrupted).Error, "has had this message before")
	rig.Contains(t, r.Run("status"), "held: 2", "iris release-queue")
	r.Run("team", "cancel", "enki", "--message", cancelled)
	rig.Contains(t, r.Run("release-queue"), "released: 1")
	rig.Contains(t, r.Ends(announce, wire.Interrupted).Error, "has had this message before")
	rig.Equal(r, "a new message", r.Tell("enki", ":say still here"), "still here")
	rig.Equal(r, "the effects", r.ReadFile("effects"), "deployed\nannounced\n")
}
