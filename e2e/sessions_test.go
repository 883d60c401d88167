package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// postFresh starts n Claudes of a team, and waits until all are at the step ":hold name".
func postFresh(r *rig.Rig, team, name string, n int, then ...string) (ids []string) {
	for range n {
		ids = append(ids, r.Run("tell", "--async", "--fresh", team, model.Script(append([]string{":hold " + name}, then...)...)))
	}
	r.Reaches(name, n)
	return ids
}

func TestAWakeAndASleepTakeOneLoginOnAHostWithOneSession(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.SSH(sshhost.Options{Config: []string{"MaxSessions 1"}})
	rig.Must(t, host.WriteFile(".profile", "PATH=/from/profile:$PATH; export PATH\n"))
	r.Remote("inanna", host, rig.Allow("get_date", ""))
	// A busy machine may be too slow to free a session, or to reuse a kept link.
	testbed.Eventually(t, "a wake and a sleep with at most one login", func() bool {
		before := logins(host)
		rig.Contains(t, r.Tell("inanna", ":env PATH", ":call get_date {}"), "/from/profile", `"iso"`)
		r.Run("team", "sleep", "inanna")
		return logins(host)-before <= 1
	})
}

func TestEverythingWorksOnAHostWithOneSession(t *testing.T) {
	t.Parallel()
	testbed.Need(t, "git")
	r := rig.New(t)
	host := r.SSH(sshhost.Options{Config: []string{"MaxSessions 1"}})
	dir := r.Remote("inanna", host, rig.Allow("get_date return_file", ""))
	proxy := r.Through("inanna", host)
	rig.Must(t, os.WriteFile(filepath.Join(dir, "notes.txt"), []byte("noted\n"), 0o644))
	held := postFresh(r, "inanna", "work", 3, ":call get_date {}")

	besideThem := func() {
		t.Helper()
		saved := t.TempDir()
		r.Run("tell", "inanna", "--file", r.WriteFile("sent.txt", "sent"), "--save", saved, returnStep("notes.txt"))
		content, _ := os.ReadFile(filepath.Join(saved, "notes.txt"))
		rig.Equal(r, "the file returned", string(content), "noted\n")
		rig.Contains(t, r.Fail("team", "diff", "inanna"), "not in a git repository")
	}
	besideThem()
	proxy.Cut()
	besideThem()
	rig.Equal(r, "the files sent", len(inboxFiles(host.Home, "sent.txt")), 2)
	r.Model.Release("work")
	for _, id := range held {
		rig.Contains(t, r.Ends(id, wire.Done).Response, `"iso"`)
	}

	postFresh(r, "inanna", "for good", 2)
	r.Run("kill-tunnel", "inanna")
	testbed.Eventually(t, "the processes and the connections to end", func() bool { return len(host.Processes()) == 0 && proxy.Connections() == 0 })
}

func TestSecurityAGuestsPathsAreCheckedOnAHostWithOneSession(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Settings(rig.M{"permissionTimeout": 1})
	r.Remote("caller", r.SSH(sshhost.Options{}), rig.Allow("send_message", "alpha"))
	dir := r.Remote("alpha", r.SSH(sshhost.Options{Config: []string{"MaxSessions 1"}}), rig.M{"claudePath": testbed.Claude(t)})
	furnishForGuests(t, dir)
	arguments, err := json.Marshal(rig.M{"toTeam": "alpha", "timeout": 0, "message": model.Script(readStep(dir+"/notes.txt"), readStep(dir+"/link.txt"))})
	rig.Must(t, err)
	reply := rig.Result[wire.Reply](r.Door("caller"), "send_message", string(arguments)).Response
	rig.Contains(t, reply, "the word is public")
	rig.Lacks(t, reply, "swordfish")
}

func TestOneTeamRunsMoreClaudesThanAConnectionCarries(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Settings(rig.M{"maxProcesses": 13})
	r.Remote("inanna", r.SSH(sshhost.Options{}), rig.Allow("get_date", ""))
	held := postFresh(r, "inanna", "work", 13, ":call get_date {}")
	r.Model.Release("work")
	for _, id := range held {
		rig.Contains(t, r.Ends(id, wire.Done).Response, `"iso"`)
	}
}

func TestLongScriptsRunSideBySideAndHoldUpNoStop(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.WriteFile("bin/git", "#!/bin/sh\nprintf x >>"+r.Home+"/begun\nuntil [ -e "+r.Home+"/go ]; do sleep 0.05; done\nexit 128\n")
	host := r.SSH(sshhost.Options{Config: []string{"MaxSessions 2"}, Env: []string{"PATH=" + r.Home + "/bin:/usr/bin:/bin"}})
	r.Remote("inanna", host)
	proxy := r.Through("inanna", host)
	r.Run("team", "wake", "inanna")
	var diffs []<-chan rig.Output
	for range 9 {
		diffs = append(diffs, r.Start("team", "diff", "inanna"))
	}
	testbed.Eventually(t, "eight diffs to begin", func() bool { return len(r.ReadFile("begun")) >= 8 })
	r.Run("team", "sleep", "inanna")
	rig.Equal(r, "the team's status", r.Team("inanna").Status, "asleep")
	rig.Equal(r, "the diffs that have begun", len(r.ReadFile("begun")), 8)
	r.WriteFile("go", "")
	for _, diff := range diffs {
		rig.Lacks(t, (<-diff).Stderr, "session", "connection")
	}
	testbed.Eventually(t, "a diff with no login, on the one connection that is kept", func() bool {
		before := logins(host)
		r.Try("team", "diff", "inanna")
		return logins(host) == before && proxy.Connections() == 1
	})
}

func TestAHostWithNoSessionsFailsAMessageAtOnce(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.SSH(sshhost.Options{Config: []string{"MaxSessions 0"}})
	r.Remote("inanna", host, rig.Allow("get_date", ""))
	rig.Contains(t, r.Fail("tell", "inanna", "hello"), "allows none", "MaxSessions")
	rig.Equal(r, "logins", logins(host), 1)
	rig.Contains(t, r.Fail("tell", "inanna", "hello", "--file", r.WriteFile("a", "a")), "MaxSessions")
	rig.Contains(t, r.Fail("team", "diff", "inanna"), "MaxSessions")
}
