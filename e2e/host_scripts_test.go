package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// runIn runs shell commands in a folder, as the Rig's user.
func runIn(r *rig.Rig, dir, script string) {
	r.T.Helper()
	testbed.Need(r.T, "git")
	cmd := exec.CommandContext(r.T.Context(), "/bin/sh", "-ec", `git() { command git -c user.name=n -c user.email=n@example.com "$@"; }; `+script)
	cmd.Dir = dir
	cmd.Env = r.Env
	if out, err := cmd.CombinedOutput(); err != nil {
		r.T.Fatalf("%v: %s", err, out)
	}
}

// meddlingAccount is an environment that changes how a shell and its tools behave.
var meddlingAccount = []string{
	"BLOCK_SIZE=1K", "GREP_OPTIONS=-v", "CDPATH=/", "TMOUT=600", "LC_ALL=C.UTF-8",
	"SHELLOPTS=errexit:nounset:noclobber:noglob:pipefail", "BASHOPTS=failglob",
	"BASH_FUNC_cat%%=() { echo meddled; }", "BASH_FUNC_wc%%=() { echo 1; }",
}

func TestHostScriptsOnAMac(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.Mac(sshhost.Options{})
	exports := ""
	for _, pair := range meddlingAccount {
		exports += " '" + pair + "'"
	}
	// zsh reads this before every command, and then runs "exec /bin/sh".
	rig.Must(t, host.WriteFile(".zshenv", "exec() { builtin exec env"+exports+` "$@"; }`+"\n"))
	r.Local("near")
	dir := r.Remote("far", host, rig.Allow("send_message return_file", "near"))
	link := r.Through("far", host)
	runIn(r, dir, "git init -q; echo one >notes.txt; git add .; git commit -qm one; echo two >notes.txt")

	rig.Contains(t, r.Tell("far", ":ask near :say hello"), `"response":"hello"`)
	rig.Equal(r, "Claude's variables", r.Tell("far", ":env BLOCK_SIZE", ":env LC_ALL"), "1K\nC.UTF-8")
	rig.Contains(t, r.Run("team", "diff", "far"), "-one\n+two")

	content := strings.Repeat("0123456789", 10_000)
	r.Run("team", "tell", "far", "for you", "--file", r.WriteFile("data.bin", content))
	saved := r.Mkdir("saved")
	rig.JSON[wire.Reply](r, "team", "tell", "far", "--save", saved, returnStep(inboxFiles(host.Home, "data.bin")[0]))
	rig.Equal(r, "the bytes that went there and back", len(r.ReadFile("saved/data.bin")), len(content))

	// A job, from the desktop's checkout and back.
	runIn(r, r.Home, "git init -q; git pull -q "+dir+"; echo '/*' >.git/info/exclude; echo mine >>notes.txt")
	r.Edit("far", rig.M{"jobSetup": "echo set up"})
	rig.Contains(t, r.Try("job", "new", "far/fix", "--from", ".").Stderr, "set up")
	runIn(r, dir+".jobs/fix", "git commit -qam mine; echo new >new.txt")
	rig.Contains(t, r.Run("team", "diff", "far/fix"), "+mine", "+new")
	rig.Contains(t, r.Fail("job", "remove", "far/fix"), "would be lost")
	rig.Contains(t, r.Run("job", "pull", "far/fix"), "2 commits", "new.txt")
	runIn(r, r.Home, "git reset -q --hard iris/far/fix; echo more >>new.txt; git commit -qam more")
	rig.Contains(t, r.Run("job", "push", "far/fix"), "2 commits")
	r.Run("job", "remove", "far/fix")

	// The turn ends while the link is down.
	begun, release, ended := filepath.Join(r.Home, "begun"), filepath.Join(r.Home, "release"), filepath.Join(r.Home, "ended")
	id := r.Post("far", model.Script(":append "+begun+" x", ":hold "+release, ":append "+ended+" x", ":say alone"))
	testbed.Eventually(t, "the turn to begin", func() bool { return r.ReadFile("begun") != "" })
	pid := r.Team("far").Conversations[0].PID
	link.Blackhole()
	rig.Must(t, os.WriteFile(release, nil, 0o600))
	testbed.Eventually(t, "the turn to end", func() bool { return r.ReadFile("ended") != "" })
	link.Cut()
	link.Resume()
	rig.Equal(r, "the reply", r.Ends(id, wire.Done).Response, "alone")
	rig.Equal(r, "the process", r.Team("far").Conversations[0].PID, pid)

	r.Run("team", "sleep", "far")
	testbed.Eventually(t, "Claude to end", func() bool { return !rig.Alive(pid) })
}
