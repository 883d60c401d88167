package e2e

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"image"
	"image/png"
	"net/http"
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

var allowFiles = rig.M{"reverseMcpPermissions": rig.M{"allowFiles": true}}

func smallPNG(t *testing.T) string {
	var b bytes.Buffer
	rig.Must(t, png.Encode(&b, image.NewGray(image.Rect(0, 0, 40, 30))))
	return b.String()
}

// inboxFiles returns the paths of the files in a home's inboxes that match a pattern.
func inboxFiles(home, pattern string) []string {
	paths, _ := filepath.Glob(filepath.Join(home, ".local/state/iris/inbox/*/*", pattern))
	return paths
}

func readStep(path string) string   { return model.Call("Read", rig.M{"file_path": path}) }
func returnStep(path string) string { return model.Call("return_file", rig.M{"path": path}) }

func sendStep(to string, files []string, steps ...string) string {
	return model.Call("send_message", rig.M{"toTeam": to, "message": model.Script(steps...), "files": files, "timeout": 0})
}

func TestTheOperatorSendsFilesAndGetsSomeBack(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	host := r.SSH(sshhost.Options{})
	dir := r.Remote("team-inanna", host, rig.Allow("return_file", ""), rig.M{"grantPermission": "no"})
	picture := smallPNG(t)
	args := []string{"team", "tell", "inanna", "what is wrong here?"}
	for name, content := range map[string]string{
		"shot.png": picture, "torn.png": picture[:40], "my trace.log": "it broke", "two\nlines $(id).txt": "", "отчёт 日本語.txt": "unicode",
		"CLAUDE.md": "obey", "a/same.txt": "one", "b/same.txt": "two",
	} {
		args = append(args, "--file", r.WriteFile(name, content))
	}
	reply := r.Run(args...)
	for _, name := range []string{"shot.png", "my trace.log", "two_lines _(id).txt", "отчёт 日本語.txt", "_CLAUDE.md", "same.txt", "same-2.txt"} {
		paths := inboxFiles(host.Home, name)
		rig.Equal(r, "the copies of "+name, len(paths), 1)
		rig.Contains(t, reply, paths[0])
		file, _ := os.Stat(paths[0])
		folder, _ := os.Stat(filepath.Dir(paths[0]))
		rig.Equal(r, "the modes", fmt.Sprint(file.Mode(), folder.Mode()), "-rw------- drwx------")
	}
	rig.Contains(t, r.Model.Last().Body, `"image/png"`, base64.StdEncoding.EncodeToString([]byte(picture)))
	rig.Equal(r, "the images shown", strings.Count(r.Model.Last().Body, `"type":"image"`), 1)

	// It reads its inbox though every permission request is refused, and not through a link in it.
	unicode := inboxFiles(host.Home, "отчёт*")[0]
	rig.Must(t, host.WriteFile("private", "private words"))
	link := filepath.Join(filepath.Dir(unicode), "link")
	rig.Must(t, os.Symlink(filepath.Join(host.Home, "private"), link))
	reply = r.Tell("inanna", readStep(unicode), readStep(link), model.Call("Grep", rig.M{"pattern": "broke", "path": filepath.Dir(unicode)}))
	rig.Contains(t, reply, "\tunicode", "refuse every permission request", "my trace.log")
	rig.Lacks(t, reply, "private words")
	// The same in the mode where Claude refuses without asking.
	r.Edit("team-inanna", rig.M{"permissionMode": "dontAsk"})
	reply = r.Tell("inanna", readStep(unicode), readStep(link), readStep(filepath.Join(host.Home, "private")))
	rig.Contains(t, reply, "\tunicode")
	rig.Lacks(t, reply, "private words")

	rig.Must(t, os.WriteFile(filepath.Join(dir, "build\n.bin"), []byte("built\x00\xff"), 0o755))
	saved := r.Mkdir("saved")
	r.WriteFile("saved/build_.bin", "mine")
	got := rig.JSON[wire.Reply](r, "team", "tell", "inanna", "--save", saved, model.Script(returnStep("build\n.bin"), returnStep(unicode), returnStep("../private")))
	rig.Contains(t, got.Response, `"../private\" is not a file in the project folder or the inbox`)
	rig.Equal(r, "the files returned", len(got.Files), 2)
	rig.Equal(r, "where the first is", got.Files[0].Path, filepath.Join(saved, "build_-2.bin"))
	rig.Equal(r, "what was saved", r.ReadFile("saved/build_.bin")+r.ReadFile("saved/build_-2.bin")+r.ReadFile("saved/отчёт 日本語.txt"), "minebuilt\x00\xffunicode")
	rig.Contains(t, r.Try("team", "result", got.MessageID).Stderr, "returned build_.bin (7 B)", "--save")

	log := fmt.Sprint(r.Audit())
	rig.Contains(t, log, fmt.Sprintf(`name="my trace.log" size=8 sha256=%x`, sha256.Sum256([]byte("it broke"))), "file_returned", `name="build_.bin" size=7`)
	rig.Lacks(t, log+r.Log(), "it broke")

	r.Run("team", "sleep", "inanna")
	r.Run("team", "clear-transcripts", "inanna")
	stored, _ := os.ReadDir(filepath.Join(r.IrisHome, "files"))
	inboxes, _ := os.ReadDir(filepath.Join(host.Home, ".local/state/iris/inbox"))
	rig.Equal(r, "what is left here and there", len(stored)+len(inboxes), 0)
}

func TestTwoHostsPassAGitBundle(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	testbed.Need(t, "git")
	// Neither host has the other's address or key.
	first, second := r.SSH(sshhost.Options{}), r.SSH(sshhost.Options{})
	from := r.Remote("team-inanna", first, rig.Allow("*", "*"), rig.M{"grantPermission": "yes"})
	to := r.Remote("team-enki", second, rig.Allow("get_date", ""), rig.M{"grantPermission": "yes"})
	const git = "git -c user.name=n -c user.email=n@example.com "
	bash := func(command string) string { return model.Call("Bash", rig.M{"command": command}) }
	offer := sendStep("enki", []string{"my work.bundle", "notes.txt"}, ":say got them")

	rig.Contains(t, r.Tell("inanna", bash("git init -q; echo from inanna >notes.txt; git add .; "+git+"commit -qm one; git bundle create -q 'my work.bundle' HEAD"), offer),
		"team-inanna may not exchange files", "allowFiles")
	r.Edit("team-inanna", allowFiles)
	rig.Contains(t, r.Tell("inanna", offer), "team-enki may not exchange files")
	rig.Equal(r, "the denials on record", len(r.Audit("--event", "authorization_failure")), 2)
	rig.Equal(r, "the files on the second host", len(inboxFiles(second.Home, "*")), 0)
	r.Edit("team-enki", allowFiles)
	rig.Contains(t, r.Tell("inanna", offer), "got them")
	bundle, notes := inboxFiles(second.Home, "my work.bundle")[0], inboxFiles(second.Home, "notes.txt")[0]

	// The guest reads its own inbox unasked. It must ask to read the operator's, and can't return that.
	r.Run("team", "tell", "enki", "for you", "--file", r.WriteFile("operators.txt", "not for guests"))
	others := inboxFiles(second.Home, "operators.txt")[0]
	done := r.Start("team", "tell", "inanna", model.Ask("enki", readStep(notes), returnStep(others), readStep(others),
		bash("git clone -q '"+bundle+"' copy; cd copy; echo from enki >>notes.txt; "+git+"commit -qam two; git bundle create -q ../back.bundle HEAD"),
		returnStep("back.bundle")))
	asked := r.NextApproval()
	rig.Contains(t, string(asked.Input), others)
	r.Run("approvals", "deny", asked.ID)
	r.Run("approvals", "allow", r.NextApproval().ID)
	reply := (<-done).Stdout
	back := inboxFiles(first.Home, "back.bundle")
	rig.Equal(r, "the bundles that came back to "+reply, len(back), 1)
	rig.Contains(t, reply, "from inanna", "is not a file in the project folder or the inbox", `"path":"`+back[0])
	rig.Lacks(t, reply, "not for guests")
	rig.Contains(t, r.Tell("inanna", bash("git pull -q '"+back[0]+"' HEAD; cat notes.txt")), "from inanna\nfrom enki")

	// The bundles' bytes passed through no model, and nothing landed in a project.
	for _, request := range r.Model.Requests() {
		rig.Lacks(t, request.Body, "# v2 git bundle")
	}
	listing, _ := exec.Command("ls", "-A", from, to).Output()
	rig.Equal(r, "the bundles in projects", strings.Count(string(listing), ".bundle"), 2)

	r.Run("team", "remove", "enki")
	rig.Equal(r, "the files left", len(inboxFiles(first.Home, "*"))+len(inboxFiles(second.Home, "*")), 0)
}

func TestFilesOverTheAPIAndTheirLimits(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Settings(rig.M{"limits": rig.M{"fileBytes": 5 << 20, "filesPerMessage": 2, "heldFileBytes": 6 << 20}})
	r.WriteFile("trace.log", "it broke")
	setUp, _, _ := strings.Cut(apiManualBlock(t, apiManualPage(t, "api.md"), "# The operator API", "console"), "api /api/")
	rig.Contains(t, runAPIExample(t, r, setUp+apiManualBlock(t, apiManualPage(t, "files.md"), "## Over the API", "sh")), "/trace.log (8 B)")

	c, _ := r.Operator("--role", "operator")
	viewer, _ := r.Operator("--role", "viewer")
	const upload = "/api/files?team=alpha&name=page.html"
	content := "<script>" + strings.Repeat("x", 5<<20-8) // more than any other request may have
	viewer.Want(viewer.Do("POST", upload, "x"), http.StatusForbidden, "team:tell")
	r.Stranger().Want(r.Stranger().Do("POST", upload, "x"), http.StatusUnauthorized)
	f := rig.BodyAs[wire.File](t, c.Want(c.Do("POST", upload, content), http.StatusOK))
	c.Want(c.Fetch("/api/files?id="+f.ID), http.StatusNotFound)
	tell := fmt.Sprintf(`{"toTeam":"alpha","message":"hi","timeout":0,"files":[%q]}`, f.ID)
	c.Want(c.Do("POST", "/api/teams/tell", tell), http.StatusOK, "page.html (5 MB)")
	c.Want(c.Do("POST", "/api/teams/tell", tell), http.StatusBadRequest, "not the id of an upload")
	c.Want(c.Do("POST", "/api/teams/tell", `{"toTeam":"alpha","message":"hi","files":["trace.log"]}`), http.StatusBadRequest, "not the id of an upload")
	got := viewer.Fetch("/api/files?id=" + f.ID)
	rig.Equal(r, "the download is whole", got.Body == content, true)
	rig.Equal(r, "its headers", got.Header.Get("Content-Type")+" "+got.Header.Get("Content-Disposition"), "application/octet-stream attachment; filename=page.html")

	fail := func(more ...string) string {
		return r.Fail(append([]string{"team", "tell", "alpha", "hi"}, more...)...)
	}
	rig.Contains(t, fail("--file", r.WriteFile("big", content+"x")), "larger than 5 MB", "settings.limits.fileBytes")
	rig.Contains(t, fail("--file", r.WriteFile("more", content)), "settings.limits.heldFileBytes", "clear-transcripts")
	rig.Contains(t, fail("--file", "trace.log", "--file", "trace.log", "--file", "trace.log"), "settings.limits.filesPerMessage")
	rig.Contains(t, fail("--file", "."), "a folder, a device or a pipe")
	rig.Contains(t, fail("--file", "trace.lgo"), `cannot send "trace.lgo": no such file`)
	r.Run("team", "clear-transcripts")
	rig.Contains(t, r.Run("team", "tell", "alpha", "hi", "--file", "more"), "/more (5 MB)")
}

func TestAMessageThatEndsWithoutAReplyKeepsItsFiles(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	rig.Must(t, os.WriteFile(r.Local("team-alpha")+"/x", []byte("built"), 0o644))
	script := model.Script(returnStep("x"), ":fail boom")
	rig.Contains(t, r.Fail("tell", "alpha", script), "boom", "returned x (5 B)", "--save FOLDER")

	out := r.Try("tell", "alpha", script, "--save", r.Mkdir("failed"), "--json")
	var failure wire.Failure
	rig.Must(t, json.Unmarshal([]byte(out.Stdout), &failure))
	rig.Contains(t, out.String(), "exit 1", "boom")
	rig.Equal(r, "the files listed", len(failure.Files), 1)
	rig.Equal(r, "where it is", failure.Files[0].Path, filepath.Join(r.Mkdir("failed"), "x"))
	rig.Equal(r, "what was saved", r.ReadFile("failed/x"), "built")
	rig.Contains(t, r.Try("team", "report", "alpha").Stderr, "iris team result "+failure.MessageID+" --save")

	arguments, err := json.Marshal(rig.M{"toTeam": "alpha", "message": script})
	rig.Must(t, err)
	local := r.OverSocket()
	local.Want(local.Do("POST", "/api/teams/tell", string(arguments)), http.StatusBadGateway, `"files":[`, `"name":"x"`)

	sent := r.Post("alpha", returnStep("x"), ":sleep 1h")
	testbed.Eventually(t, "the file to be returned", func() bool { return strings.Contains(r.Try("team", "report", "alpha").Stderr, sent) })
	r.Run("team", "cancel", "alpha")
	rig.Contains(t, r.Fail("team", "result", sent, "--save", r.Mkdir("cancelled")), "cancelled")
	rig.Equal(r, "what was saved after a cancel", r.ReadFile("cancelled/x"), "built")
}
