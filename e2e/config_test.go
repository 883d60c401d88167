package e2e

import (
	"database/sql"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/uuid"
	_ "modernc.org/sqlite"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func TestSecurityConfigEditBindsTheNextCall(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha", rig.Allow("get_date get_agent", ""))
	door := r.Door("alpha")
	door.Want(door.Call("get_date", "{}"), http.StatusOK)
	r.Edit("team-alpha", rig.Allow("get_agent", ""))
	door.Want(door.Call("get_date", "{}"), http.StatusForbidden)

	// A bad edit changes nothing, even the part of it that is good.
	r.Edit("team-alpha", rig.Allow("*", "*"), rig.M{"reverseMcpPermissions": rig.M{"deniedTarget": "x"}})
	door.Want(door.Call("get_date", "{}"), http.StatusForbidden)
	rig.Contains(t, r.Run("status"), "not in force", "deniedTargets")
	r.Edit("team-alpha", rig.M{"reverseMcpPermissions": nil})
	door.Want(door.Call("get_date", "{}"), http.StatusOK)

	long := `"` + strings.Repeat("x", 300) + `"`
	for _, c := range []struct {
		limit, value string
		to, status   int
	}{
		{"requestBytes", long, 200, http.StatusRequestEntityTooLarge},
		{"stringLength", long, 200, http.StatusBadRequest},
		{"arrayLength", "[1,2,3]", 2, http.StatusBadRequest},
		{"depth", "[[[[1]]]]", 6, http.StatusBadRequest},
	} {
		arguments := `{"agentType":"logger","context":{"a":` + c.value + `}}`
		door.Want(door.Call("get_agent", arguments), http.StatusOK)
		r.Settings(rig.M{"limits": rig.M{c.limit: c.to}})
		door.Want(door.Call("get_agent", arguments), c.status)
		r.Settings(rig.M{"limits": nil})
		r.Run("team", "unblock", "alpha")
	}
	r.Settings(rig.M{"limits": rig.M{"operatorRequestBytes": 200}})
	rig.Contains(t, r.Fail("team", "tell", "alpha", strings.Repeat("x", 300)), "200")

	r.Edit("team-alpha", rig.Rate(1, 60, 0))
	door.Call("get_date", "{}")
	door.Want(door.Call("get_date", "{}"), http.StatusTooManyRequests)
}

func TestConfigEditReachesRunningTeams(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha", rig.M{"env": rig.M{"STAGE": "one"}})
	running := r.Post("alpha", ":hold turn", ":env STAGE")
	r.Reaches("turn", 1)
	r.Edit("team-alpha", rig.M{"env": rig.M{"STAGE": "two $USER 'x'"}})
	next := r.Post("alpha", ":env STAGE", ":recall")
	r.Model.Release("turn")
	rig.Equal(r, "the running turn's reply", r.Ends(running, wire.Done).Response, "one")
	rig.Contains(t, r.Ends(next, wire.Done).Response, "two $USER 'x'", ":hold turn")

	// With no call to notice it, the edit still ends the team's process.
	pid := r.Team("alpha").PID
	r.Configure(rig.M{"teams": nil})
	testbed.Eventually(t, "the removed team's process to end", func() bool { return !rig.Alive(pid) })
}

func TestSettingsTakeEffect(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	port := testbed.FreePort(t)
	r.Settings(rig.M{"httpsPort": nil, "httpPort": port, "tlsCertPath": "~/own/cert.pem", "tlsKeyPath": "${IRIS_HOME}/own.key", "idleTimeout": "${IDLE:-200}"})
	r.Local("team-alpha")
	r.Local("team-mute", rig.M{"sessionInitTimeout": 200, "env": rig.M{"STANDIN_START": ":hang"}})
	r.Local("team-pinned", rig.M{"reverseMcpCertFingerprint": "sha256:" + strings.Repeat("AB:", 31) + "AB"})
	r.Local("team-shut", rig.M{"enableReverseMcp": false})
	rig.Contains(t, r.Status().Daemon.APIURL, fmt.Sprint(":", port))
	rig.Contains(t, r.ReadFile("own/cert.pem"), "CERTIFICATE")
	rig.Contains(t, r.ReadFile(".iris/own.key"), "PRIVATE KEY")

	r.Tell("alpha", "hello")
	r.Becomes("alpha", "asleep")
	rig.Contains(t, r.Fail("team", "wake", "mute"), "not ready within 200ms", "sessionInitTimeout")
	rig.Contains(t, r.Fail("team", "wake", "pinned"), "update-cert-fingerprint")
	rig.Contains(t, r.Tell("shut", ":call get_date {}"), "no iris server")

	host := r.SSH(sshhost.Options{})
	r.Remote("team-far", host, rig.Allow("get_date", ""), rig.M{"idleTimeout": "1h"})
	preferred := testbed.FreePort(t)
	r.Edit("team-far", rig.M{"path": "~/team-far", "reverseMcpPort": preferred, "remote": sshhost.User + "@127.0.0.1", "remoteOptions": rig.M{
		"port": host.Port, "identity": "~/.ssh/id_team-far", "extraSshArgs": []string{"-o", "UserKnownHostsFile=" + r.Home + "/other_hosts"},
	}})
	rig.Contains(t, r.Fail("team", "wake", "far"), "key")
	r.Edit("team-far", rig.M{"remoteOptions": rig.M{"strictHostKeyChecking": false}})
	rig.Equal(r, "the remote folder", r.Tell("far", ":env PWD"), host.Home+"/team-far")
	rig.Equal(r, "the door's port", r.Team("far").DoorPort, preferred)
	rig.Contains(t, r.ReadFile("other_hosts"), "ssh-ed25519")

	r.Run("team", "sleep", "far")
	r.Through("team-far", host).Blackhole()
	r.Edit("team-far", rig.M{"remoteOptions": nil})
	r.Settings(rig.M{"spawnTimeout": 200})
	rig.Contains(t, r.Fail("team", "wake", "far"), "spawnTimeout")
	r.Settings(rig.M{"spawnTimeout": "80s"})
	r.Edit("team-far", rig.M{"remoteOptions": rig.M{"connectTimeout": 200}})
	rig.Contains(t, r.Fail("team", "wake", "far"), "200ms")
}

func TestTeamKeysReachRealClaude(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Local("team-alpha", rig.M{
		"model": "claude-haiku-4-5", "appendSystemPrompt": "Speak in riddles.", "grantPermission": "no",
		"allowedTools": "Bash(touch allowed)", "disallowedTools": []string{"WebFetch"},
	})
	reply := r.Tell("alpha", model.Call("Bash", rig.M{"command": "touch allowed"}), model.Call("Bash", rig.M{"command": "touch other"}))
	rig.Equal(r, "the refusals in "+reply, strings.Count(reply, "refuse every permission request"), 1)
	_, err := os.Stat(r.Home + "/projects/team-alpha/allowed")
	rig.Must(t, err)
	request := r.Model.Last()
	rig.Contains(t, request.Model+request.System, "claude-haiku-4-5", "Speak in riddles.")
	if slices.Contains(request.Tools, "WebFetch") || !slices.Contains(request.Tools, "mcp__iris__send_message") {
		t.Fatalf("the model was offered %v", request.Tools)
	}

	r.Edit("team-alpha", rig.M{"maxBudgetUsd": "0.00001"})
	rig.Contains(t, r.Fail("team", "tell", "alpha", ":repeat 5 :call get_date {}"), "budget")
}

func TestOldSessionsAreImportedOnce(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Local("team-beta")
	session := uuid.NewString()
	r.WriteFile(".claude/standin/"+session, `"from the old days"`+"\n")
	db, err := sql.Open("sqlite", r.Mkdir(".iris/data")+"/team-sessions.db")
	rig.Must(t, err)
	_, err = db.Exec(`PRAGMA journal_mode = WAL; CREATE TABLE team_sessions (id INTEGER PRIMARY KEY, from_team TEXT, to_team TEXT, session_id TEXT);
		INSERT INTO team_sessions (from_team, to_team, session_id) VALUES
		('team-alpha', 'team-beta', '` + session + `'), (NULL, 'team-alpha', '` + uuid.NewString() + `'), ('team-beta', 'team-alpha', '--help')`)
	rig.Must(t, err)
	rig.Must(t, db.Close())
	before := r.ReadFile(".iris/data/team-sessions.db")

	rig.Equal(r, "alpha's callers", callersOf(r, "alpha"), "operator")
	rig.Contains(t, r.Tell("alpha", ":ask beta :recall"), "from the old days")
	r.Run("team", "delete-session", "beta", "--caller", "team-alpha")
	r.Run("daemon", "stop")
	rig.Equal(r, "beta's callers after a restart", callersOf(r, "beta"), "")
	files, err := os.ReadDir(r.IrisHome + "/data")
	rig.Must(t, err)
	if len(files) != 1 || r.ReadFile(".iris/data/team-sessions.db") != before {
		t.Fatalf("the old database was touched: %v", files)
	}
}

func TestConfigLoadsHoweverItWasSaved(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	const text = "settings: {httpsPort: 0, keystore: file}\ndashboard: {http: 0}\nteams:\n  team-alpha:\n    path: /tmp\n    description: café\n"
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(text, "\n", "\r\n"))) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for i, saved := range []string{"\ufeff" + text, strings.ReplaceAll(text, "\n", "\r\n"), string(wide)} {
		r.WriteFile(".iris/config.yaml", saved)
		rig.Contains(t, r.Run("config", "check"), "is valid; teams: 1")
		r.Run("team", "add", fmt.Sprint("team-", i), "--path", r.Home)
		teams := rig.JSON[wire.Overview](r, "team", "list").Teams
		rig.Equal(r, "the teams", fmt.Sprint(len(teams), teams[0].Name, teams[1].Config.Description), fmt.Sprint(2, fmt.Sprint("team-", i), "café"))
	}
	r.WriteFile(".iris/config.yaml", strings.ReplaceAll(text, "  ", "\t"))
	rig.Contains(t, r.Fail("config", "check"), "tab", "4")
}
