//go:build linux

package faults

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func filesMatching(parts ...string) []string {
	paths, _ := filepath.Glob(filepath.Join(parts...))
	return paths
}

func returnFile(path string) string { return model.Call("return_file", rig.M{"path": path}) }

func TestFaultAFileMeetsAFullDiskAtEachHop(t *testing.T) {
	t.Parallel()
	d, desktopDisk := onSmallDisk(t)
	hostDisk := newSmallDisk(t)
	shell := filepath.Join(d.Home, "shell")
	writeScript(t, shell, "exec "+hostDisk.enter+` /bin/sh "$@"`)
	host := d.SSH(sshhost.Options{Shell: shell, Env: []string{"XDG_STATE_HOME=" + hostDisk.inside}})
	d.Remote("team-far", host, rig.Allow("send_message message_result", "team-alpha"), rig.M{"reverseMcpPermissions": rig.M{"allowFiles": true}})
	huge := d.WriteFile("projects/team-alpha/huge", strings.Repeat("h", 17<<20))
	large := d.WriteFile("projects/team-alpha/large", strings.Repeat("l", 8<<20))
	small := d.WriteFile("projects/team-alpha/small", "small")
	onDesktop := func() int { return len(filesMatching(desktopDisk.outside, "files/*")) }
	onHost := func() int { return len(filesMatching(hostDisk.outside, "iris/inbox/*/*/*")) }

	// Into the desktop, from the command line and from a team.
	rig.Contains(t, d.Fail("team", "tell", "far", "hi", "--file", huge), "no space left", "free space in the iris home")
	rig.Contains(t, d.Tell("alpha", returnFile("huge")), "no space left")
	rig.Equal(d.Rig, "the files on the desktop", onDesktop(), 0)

	// Into a host, with a message. The file that did fit is taken back.
	rig.Must(t, os.WriteFile(filepath.Join(hostDisk.outside, "ballast"), make([]byte, 15<<20), 0o600))
	rig.Contains(t, d.Fail("team", "tell", "far", ":append "+d.Home+"/ran it", "--file", small, "--file", large), "cannot put large in the inbox", "No space left", "hint:")
	rig.Equal(d.Rig, "what Claude did", d.ReadFile("ran"), "")
	rig.Equal(d.Rig, "the files on the host", onHost(), 0)
	d.Run("team", "clear-transcripts")

	// Into a host, with a reply. The reply itself is not lost.
	door := d.Door("team-far")
	reply := rig.Result[wire.Reply](door, "send_message", fmt.Sprintf(`{"toTeam":"alpha","timeout":0,"message":%q}`, returnFile("large")))
	rig.Contains(t, reply.Files[0].Error, "disk is full")
	rig.Equal(d.Rig, "the files on the host", onHost(), 0)
	hostDisk.free(t)
	reply = rig.Result[wire.Reply](door, "message_result", fmt.Sprintf(`{"messageId":%q}`, reply.MessageID))
	rig.Contains(t, reply.Files[0].Path, hostDisk.inside, "/large")
	rig.Equal(d.Rig, "the files on the host", onHost(), 1)

	// Out of the desktop.
	rig.Contains(t, d.Fail("team", "result", reply.MessageID, "--save", desktopDisk.inside+"/saved"), "cannot save large", "no space left", "iris still has it")
	rig.Equal(d.Rig, "the files saved", len(filesMatching(desktopDisk.outside, "saved/*")), 0)
	d.Run("team", "result", reply.MessageID, "--save", d.Home)
	rig.Equal(d.Rig, "the saved file's size", len(d.ReadFile("large")), 8<<20)
}

func TestFaultFilesMeetACutLinkACrashAndALyingHost(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	// This host's cat stops halfway through a file while "halt" exists, and its head does as "lie" says.
	halt := filepath.Join(r.Home, "halt")
	writeScript(t, filepath.Join(r.Mkdir("bin"), "cat"), `case $PWD in */inbox/*) [ ! -e `+halt+` ] || { dd bs=1000 count=100 2>/dev/null
	: >`+halt+`ed; while [ -e `+halt+` ]; do sleep 0.05; done; } ;; esac; exec /bin/cat "$@"`)
	writeScript(t, filepath.Join(r.Home, "bin", "head"), `[ "$2" != 5 ] || . `+r.Home+`/lie; exec /usr/bin/head "$@"`)
	host := r.SSH(sshhost.Options{Env: []string{"PATH=" + r.Home + "/bin:/usr/bin:/bin"}})
	dir := r.Remote("team-far", host, rig.Allow("return_file", ""))
	proxy := r.Through("team-far", host)
	content := strings.Repeat("0123456789", 1<<20)
	path := r.WriteFile("data", content)

	for name, fault := range map[string]func(){"a cut link": proxy.Cut, "a crash": r.Crash} {
		r.WriteFile("halt", "")
		id := r.Run("team", "tell", "--async", "far", "--file", path, ":append "+r.Home+"/ran "+name)
		testbed.Eventually(t, "a part of the file to arrive", func() bool { return os.Remove(halt+"ed") == nil })
		landed := filepath.Join(host.Home, ".local/state/iris/inbox/*", id)
		rig.Equal(r, "the files in sight", len(filesMatching(landed, "data")), 0)
		fault()
		rig.Must(t, os.Remove(halt))
		r.Ends(id, wire.Done)
		rig.Equal(r, "the files after "+name, len(filesMatching(landed, "*")), 1)
		got, _ := os.ReadFile(filesMatching(landed, "data")[0])
		rig.Equal(r, "it is whole", string(got) == content, true)
		rig.Equal(r, "the times that it ran", strings.Count(r.ReadFile("ran"), name), 1)
	}

	// A terminal shows a transfer that takes a while.
	r.WriteFile("halt", "")
	_ = os.Remove(halt + "ed")
	terminal := r.Terminal("team", "tell", "far", "--file", path, ":say arrived")
	testbed.Eventually(t, "a part of the file to arrive", func() bool { return os.Remove(halt+"ed") == nil })
	terminal.Expect("% of 10 MB", "team-far is receiving data")
	rig.Must(t, os.Remove(halt))
	terminal.Expect("arrived")

	rig.Must(t, os.WriteFile(filepath.Join(dir, "five"), []byte("12345"), 0o644))
	for lie, want := range map[string]string{"exec yes": "beyond the 5 bytes", "printf 123; exit": "only 3 of the 5 bytes"} {
		r.WriteFile("lie", lie)
		reply := rig.JSON[wire.Reply](r, "team", "tell", "far", returnFile("five"))
		rig.Contains(t, reply.Response, want)
		rig.Equal(r, "the files returned", len(reply.Files), 0)
	}
	rig.Equal(r, "the files on the desktop", len(filesMatching(r.IrisHome, "files/*")), 3)

	// A transfer that stops moving fails its message, which does not run.
	r.WriteFile("halt", "")
	r.Settings(rig.M{"responseTimeout": "2s"})
	rig.Contains(t, r.Fail("team", "tell", "far", "--file", path, ":append "+r.Home+"/ran stalled"), "stalled for 2s")
	r.Settings(rig.M{"responseTimeout": "2m"})
	rig.Must(t, os.Remove(halt))
	rig.Lacks(t, r.ReadFile("ran"), "stalled")

	// A host that is down when the transcripts go is tidied later.
	r.Run("team", "sleep", "far")
	host.Stop()
	rig.Contains(t, r.Try("team", "clear-transcripts").Stderr, "the host of team-far still has files", host.Home+"/.local/state/iris/inbox/")
	rig.Must(t, host.Restart())
	r.Run("daemon", "restart")
	testbed.Eventually(t, "the inbox to go", func() bool { return filesMatching(host.Home, ".local/state/iris/inbox/*") == nil })
}
