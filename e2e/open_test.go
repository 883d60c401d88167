package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// screenReady ends the hint under the prompt of Claude's screen.
const screenReady = "cycle"

// skipFirstRun answers the questions that Claude's screen asks a new user.
func skipFirstRun(t *testing.T, home, project string) {
	text, err := json.Marshal(rig.M{
		"hasCompletedOnboarding": true, "customApiKeyResponses": rig.M{"approved": []string{"dummy"}},
		"projects": rig.M{project: rig.M{"hasTrustDialogAccepted": true}},
	})
	rig.Must(t, err)
	rig.Must(t, os.WriteFile(filepath.Join(home, ".claude.json"), text, 0o600))
}

// submit types a message at Claude's screen, and waits for the model to have that many results for it.
func submit(r *rig.Rig, term *rig.Terminal, word string, results int) (last model.Request) {
	r.T.Helper()
	term.Type(word)
	term.Expect(word)
	term.Type("\r")
	testbed.Eventually(r.T, "the model to answer "+word, func() bool {
		requests := r.Model.Requests()
		i := slices.IndexFunc(requests, func(req model.Request) bool {
			return req.Text == word && len(req.Results) == results && len(req.Tools) > 0
		})
		if i >= 0 {
			last = requests[i]
		}
		return i >= 0
	})
	return last
}

func TestOpenOnARemoteTeam(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Env = append(r.Env, "TERM=xterm-256color")
	host := r.SSH(sshhost.Options{})
	r.Local("team-alpha", rig.M{"description": "the neighbour"})
	dir := r.Remote("team-far", host, rig.Allow("list_teams send_message", "team-*"), allowFiles, rig.M{"env": rig.M{"A_TOKEN": "secret-of-the-team"}, "allowedTools": "Bash", "permissionMode": "acceptEdits"})
	r.Edit("team-far", rig.M{"remote": "ssh -F " + r.Home + "/.ssh/config team-far"}) // the ssh program ignores HOME
	skipFirstRun(t, host.Home, dir)
	r.Edit("team-far", rig.M{"disallowedTools": "Read(./denied.txt)"})
	runIn(r, dir, "touch denied.txt allowed.txt")
	scriptsFor(r, map[string][]string{
		"neighbours": {":call list_teams", model.Call("Bash", rig.M{"command": "env"}), ":say listed-them"},
		"handover":   {sendStep("alpha", []string{"denied.txt"}, ":say got it"), sendStep("alpha", []string{"allowed.txt"}, ":say got it"), ":say sent-them"},
	})
	r.Tell("far", ":say before-the-screen")

	term := r.Terminal("team", "open", "far")
	term.Expect("before-the-screen", screenReady)
	request := submit(r, term, "neighbours", 2)
	term.Expect("listed-them")
	rig.Contains(t, request.Results[0], "the neighbour")
	rig.Contains(t, request.System, "You are team-far")
	rig.Equal(r, "the call's team", r.Audit("--tool", "list_teams")[0].SourceTeam, "team-far")
	rig.Equal(r, "the door", r.Team("far").Door, "open")

	// Neither secret is in a command line, and the key is in no environment or file.
	keys := regexp.MustCompile(`iris_tk_[0-9a-f]{64}`).FindAllString(r.ReadFile(".iris/secrets.json"), -1)
	rig.Equal(r, "the number of keys", len(keys), 1)
	processes, err := exec.Command("ps", "-Aww", "-o", "args=").Output()
	rig.Must(t, err)
	if strings.Contains(string(processes), keys[0]) || strings.Contains(string(processes), "secret-of-the-team") {
		t.Error("a command line holds a secret")
	}
	folder := regexp.MustCompile(`--mcp-config=(\S+)/door .*` + r.Team("far").SessionID).FindStringSubmatch(string(processes))[1]
	grep := exec.Command("grep", "-rlsF", "-D", "skip", "-f", "-", host.Home, folder)
	grep.Stdin = strings.NewReader(keys[0])
	found, _ := grep.Output()
	rig.Equal(r, "the files that hold the key", string(found), "")
	rig.Contains(t, request.Results[1], "A_TOKEN=secret-of-the-team")
	rig.Lacks(t, request.Results[1], keys[0])

	sent := submit(r, term, "handover", 2)
	term.Expect("sent-them")
	rig.Contains(t, sent.Results[0], "permission rules")
	rig.Contains(t, sent.Results[1], "got it")

	// Messages wait for the screen, and then carry on from what was said there.
	queued := r.Post("far", ":recall")
	rig.Contains(t, r.Try("team", "result", "--json", "--timeout", "1ms", queued).Stdout, `"queued"`)
	screen, _ := r.Terminal("team", "open", "far").Wait()
	rig.Contains(t, screen, "open in another terminal")
	term.Type("/exit")
	term.Expect("exit")
	term.Type("\r")
	_, code := term.Wait()
	rig.Equal(r, "the exit status", code, 0)
	rig.Contains(t, r.Ends(queued, wire.Done).Response, "before-the-screen", "neighbours")
	if _, err := os.Stat(folder); folder == "" || err == nil {
		t.Errorf("the private folder %q is left", folder)
	}

	term = r.Terminal("team", "open", "far")
	term.Expect(screenReady)
	session := r.Team("far").SessionID
	r.Run("lockdown", "far")
	screen, code = term.Wait()
	rig.Contains(t, screen, "withdrawn the access of team-far")
	rig.Equal(r, "the exit status after a lockdown", code, 1)
	testbed.Eventually(t, "Claude to end", func() bool {
		processes, _ := exec.Command("ps", "-Aww", "-o", "args=").Output()
		return !strings.Contains(string(processes), session)
	})
}

func TestOpenANewLocalConversation(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Env = append(r.Env, "TERM=xterm-256color")
	skipFirstRun(t, r.Home, r.Local("team-alpha"))
	scriptsFor(r, map[string][]string{"today": {":call get_date", ":say dated"}})

	term := r.Terminal("team", "open", "alpha")
	term.Expect(screenReady)
	rig.Contains(t, submit(r, term, "today", 1).Results[0], `"iso"`)
	term.Expect("dated")
	r.Run("daemon", "stop")
	screen, code := term.Wait()
	rig.Contains(t, screen, "Claude's screen was closed")
	rig.Equal(r, "the exit status", code, 1)

	busy := r.Post("alpha", ":hold turn", ":recall")
	r.Reaches("turn", 1)
	screen, _ = r.Terminal("team", "open", "alpha").Wait()
	rig.Contains(t, screen, "still working", "iris chat team-alpha")
	r.Model.Release("turn")
	rig.Contains(t, r.Ends(busy, wire.Done).Response, "today")
}
