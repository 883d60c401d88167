package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

func TestSecurityDeletedMessagesLeaveNothingUnsaid(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	stored := func(word string) bool {
		return strings.Contains(r.ReadFile(".iris/iris.db")+r.ReadFile(".iris/iris.db-wal"), word)
	}
	send := func(team, word string) {
		r.Run("team", "tell", team, "about the "+word, "--file", r.WriteFile(word+".txt", "content"))
		rig.Equal(r, word+" is stored", stored(word), true)
	}
	first, second := r.SSH(sshhost.Options{}), r.SSH(sshhost.Options{})
	inboxOf := func(host *sshhost.Host, word string) string {
		return filepath.Dir(filepath.Dir(inboxFiles(host.Home, word+".txt")[0]))
	}
	r.Local("team-alpha")
	r.Remote("team-far", first)
	send("alpha", "swallow")
	send("far", "heron")
	r.Through("team-far", second)
	dir, err := second.Mkdir("app")
	rig.Must(t, err)
	r.Edit("team-far", rig.M{"path": dir})
	send("far", "egret")

	out := r.Try("team", "clear-transcripts", "far")
	rig.Contains(t, out.Stderr, "a former host of team-far", inboxOf(first, "heron")+" (on ssh team-far)")
	rig.Equal(r, "the files on the present host", len(inboxFiles(second.Home, "*")), 0)
	rig.Equal(r, "cleared text is stored", stored("heron") || stored("egret"), false)
	rig.Contains(t, r.Run("team", "report", "alpha"), "about the swallow")
	rig.Equal(r, "the second warning", r.Try("team", "clear-transcripts", "far").Stderr, "")

	send("far", "stork")
	r.Run("team", "sleep", "far")
	second.Stop()
	rig.Contains(t, r.Try("team", "remove", "far").Stderr, "a former host of team-far", inboxOf(second, "stork"))
	rig.Equal(r, "a removed team's text is stored", stored("stork"), false)

	r.Settings(rig.M{"transcriptRetentionDays": 1e-9})
	r.Run("daemon", "restart")
	testbed.Eventually(t, "retention to erase the text", func() bool { return !stored("swallow") })
	left, _ := os.ReadDir(filepath.Join(r.IrisHome, "files"))
	rig.Equal(r, "the files on the desktop", len(left), 0)
}
