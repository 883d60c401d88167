package compat

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/mcpservers"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/oidc"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func TestAReleasesFilesRemain(t *testing.T) {
	eachLaterRelease(t, func(t *testing.T, old release) {
		r := rig.Real(t)
		host := r.SSH(sshhost.Options{})
		dir := r.Remote("team-far", host, rig.Allow("return_file", ""), rig.M{"grantPermission": "no"})
		laterFolder := r.Local("team-later")
		rig.Must(t, os.Remove(laterFolder)) // so that its message stays queued
		const built = "built\x00\xff"
		rig.Must(t, os.WriteFile(filepath.Join(dir, "build.bin"), []byte(built), 0o600))
		current := r.Bin

		r.Bin = old.binary
		reply := rig.JSON[wire.Reply](r, "team", "tell", "far", "--file", r.WriteFile("sent.txt", "sent before"), model.Call("return_file", rig.M{"path": "build.bin"}))
		queued := r.Run("team", "tell", "later", "--async", "--persist", "--file", r.WriteFile("queued.txt", "queued before"), "keep this")
		sent := inboxFile(t, host.Home, "sent.txt")
		r.Run("daemon", "stop")
		rig.Must(t, os.Remove(filepath.Join(dir, "build.bin")))
		rig.Must(t, os.Remove(filepath.Join(r.Home, "queued.txt")))

		r.Bin = current
		r.Run("team", "result", reply.MessageID, "--save", r.Mkdir("saved"))
		rig.Equal(r, "the returned file", r.ReadFile("saved/build.bin"), built)
		// Every permission request is refused, so Claude reads this only if it is still in its inbox.
		rig.Contains(t, r.Tell("far", model.Call("Read", rig.M{"file_path": sent})), "sent before")

		rig.Must(t, os.Mkdir(laterFolder, 0o755))
		r.Run("team", "wake", "later")
		r.Ends(queued, wire.Done)
		rig.Contains(t, r.Tell("later", model.Call("Read", rig.M{"file_path": inboxFile(t, r.Home, "queued.txt")})), "queued before")

		r.Run("team", "sleep", "far")
		r.Run("team", "clear-transcripts", "far")
		if _, err := os.Stat(sent); err == nil {
			t.Error("the file that the release sent outlasts its message")
		}
	})
}

// inboxFile returns the path of the one file of that name in an account's inboxes.
func inboxFile(t *testing.T, home, name string) string {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(home, ".local/state/iris/inbox/*/*", name))
	if len(paths) != 1 {
		t.Fatalf("want one %s in the inboxes, got %q", name, paths)
	}
	return paths[0]
}

func TestAReleasesAlwaysRulesRemain(t *testing.T) {
	eachLaterRelease(t, func(t *testing.T, old release) {
		r := rig.Real(t)
		dir := r.Remote("team-far", r.SSH(sshhost.Options{}))
		run := func(command string) string { return model.Call("Bash", rig.M{"command": command}) }
		write := func(name string) string {
			return model.Call("Write", rig.M{"file_path": filepath.Join(dir, name), "content": "written"})
		}
		const allowed, forgotten = "sh -c 'echo allowed'", "sh -c 'echo forgotten'"
		current := r.Bin

		r.Bin = old.binary
		sent := r.Post("far", run(allowed), write("before"), run(forgotten))
		for range 3 {
			r.Run("approvals", "allow", "--always", r.NextApproval().ID)
		}
		r.Ends(sent, wire.Done)
		r.Run("approvals", "forget", "far", "Bash("+forgotten+")")
		rules := r.Team("far").AlwaysAllowed
		rig.Equal(r, "the number of rules", len(rules), 2)
		r.Run("daemon", "stop")

		r.Bin = current
		if now := r.Team("far").AlwaysAllowed; !reflect.DeepEqual(now, rules) {
			t.Errorf("the rules are %+v, and were %+v", now, rules)
		}
		sent = r.Post("far", run(allowed), write("after"), run(forgotten))
		request := r.NextApproval()
		rig.Equal(r, "the first thing asked", request.View.Text, forgotten)
		r.Run("approvals", "deny", request.ID)
		rig.Contains(t, r.Ends(sent, wire.Done).Response, "allowed\n")
		written, _ := os.ReadFile(filepath.Join(dir, "after"))
		rig.Equal(r, "what was written unasked", string(written), "written")
	})
}

func TestAReleasesLoginsRemain(t *testing.T) {
	eachLaterRelease(t, func(t *testing.T, old release) {
		hosted := mcpservers.StartHosted(t)
		eachKeystore(t, func(t *testing.T, r *rig.Rig) {
			r.Remote("team-far", r.SSH(sshhost.Options{}), rig.Allow("tracker__*", ""))
			browser := oidc.NewBrowser(t)
			current := r.Bin

			r.Bin = old.binary
			r.Run("upstream", "add", "tracker", "--url", hosted.URL)
			_, err := r.UpstreamLogin("tracker", func(link string) error {
				return chromedp.Do(browser, chromedp.Navigate(link), oidc.SignIn("alice", "issues"))
			})
			rig.Must(t, err)
			r.Run("daemon", "stop")

			r.Bin = current
			const whoami = ":call tracker__whoami {}"
			rig.Contains(t, r.Tell("far", whoami), "you are alice")
			rig.Contains(t, r.Run("upstream", "list"), "signed-in")
			hosted.Revoke("access") // so that the release's refresh token is needed too
			rig.Contains(t, r.Tell("far", whoami), "you are alice")
		})
	})
}
