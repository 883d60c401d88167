package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func TestSecurityAlwaysIsForOneFolderWhileItIsTheTeams(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Local("team-alpha")
	other := r.Mkdir("src/cli")
	for _, name := range []string{"src/c++", "src/c??"} { // Claude has a rule for the first, and iris decides for the second
		dir := r.Mkdir(name)
		r.Edit("team-alpha", rig.M{"path": dir})
		sent := r.Post("alpha", writeStep(dir+"/a", "1"), writeStep(dir+"/b", "2"), writeStep(other+"/b", "3"))
		request := r.NextApproval()
		rig.Equal(r, "the first path asked about", request.View.Path, dir+"/a")
		r.Run("approvals", "allow", "--always", request.ID)
		request = r.NextApproval()
		rig.Equal(r, "the next path asked about", request.View.Path, other+"/b")
		r.Run("approvals", "deny", request.ID)
		r.Ends(sent, wire.Done)
		rig.Equal(r, "what was written unasked", r.ReadFile(name+"/b"), "2")
	}
	r.Run("daemon", "stop")
	r.Edit("team-alpha", rig.M{"path": other})
	r.Post("alpha", writeStep(other+"/c", "4"))
	rig.Equal(r, "the path asked about after a restart", r.NextApproval().View.Path, other+"/c")
}

func TestSecurityOnlyThePersonSeesWhatAGuestWouldOverwrite(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	host := r.SSH(sshhost.Options{Env: []string{"BLOCK_SIZE=1K"}})
	dir := r.Remote("team-enki", host)
	shared, err := host.Mkdir("shared")
	rig.Must(t, err)
	rig.Must(t, os.Symlink(shared, dir+"/sh"))
	file := dir + "/notes"
	r.Remote("team-inanna", host, rig.Allow("send_message session_report", "team-enki"))
	rig.Must(t, os.WriteFile(file, []byte(strings.Repeat("my only copy\n", 40)), 0o644))

	viewer, _ := r.Operator("--role", "viewer")
	feed, _, err := websocket.Dial(t.Context(), viewer.URL+"/api/events?types=approval", &websocket.DialOptions{HTTPClient: viewer.HTTP, HTTPHeader: viewer.Header})
	rig.Must(t, err)
	defer func() { _ = feed.CloseNow() }()
	nextFrame := func() string {
		_, frame, err := feed.Read(t.Context())
		rig.Must(t, err)
		return string(frame)
	}
	rig.Contains(t, nextFrame(), "ready")

	sent := r.Post("inanna", model.Ask("enki", model.Script(writeStep(file, "one line\n"), writeStep(dir+"/sh/y.txt", "y"))), model.Call("session_report", rig.M{"team": "enki"}))
	request := r.NextApproval()
	shown := r.Run("approvals")
	rig.Contains(t, shown, "+ one line", "a file of 40 lines, and 40 lines will be lost")
	rig.Equal(r, "the lines shown as lost", strings.Count(shown, "- my only copy"), 40)
	listed := viewer.Fetch("/api/approvals").Body
	r.Run("approvals", "deny", request.ID)
	for _, seen := range []string{listed, nextFrame(), nextFrame()} {
		rig.Contains(t, seen, "40 lines will be lost", `"diffWithheld":true`)
		rig.Lacks(t, seen, "my only copy")
	}
	request = r.NextApproval()
	rig.Contains(t, r.Run("approvals"), dir+"/sh/y.txt", "Through a link, this lands in ", "/shared/y.txt")
	r.Run("approvals", "deny", request.ID)
	reply := r.Ends(sent, wire.Done).Response
	rig.Contains(t, reply, "denied by the operator", `"tellString"`)
	rig.Lacks(t, reply+fmt.Sprint(r.Audit())+r.Log()+r.ReadFile(".iris/iris.db-wal"), "my only copy")
}
