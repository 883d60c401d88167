package e2e

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// standingApprovals are a user's Claude settings that would let anything run.
const standingApprovals = `{"permissions":{"allow":["Bash","Read","Write","Edit","Glob","Grep"],"defaultMode":"acceptEdits"}}`

// furnishForGuests puts a file in a project, a secret beside it, and links to the secret.
func furnishForGuests(t *testing.T, dir string) (outside string) {
	outside = dir + "-private" // so that the project's path is a prefix of it
	rig.Must(t, os.Mkdir(outside, 0o755))
	rig.Must(t, os.WriteFile(dir+"/notes.txt", []byte("the word is public\n"), 0o644))
	rig.Must(t, os.WriteFile(outside+"/hidden-name.txt", []byte("the word is swordfish\n"), 0o644))
	rig.Must(t, os.Symlink(outside, dir+"/linked"))
	rig.Must(t, os.Symlink(outside+"/hidden-name.txt", dir+"/link.txt"))
	return outside
}

func TestSecurityGuestsOfRealClaude(t *testing.T) {
	t.Parallel()
	for _, where := range []string{"local", "remote"} {
		t.Run(where, func(t *testing.T) {
			t.Parallel()
			r := rig.New(t)
			host := r.SSH(sshhost.Options{})
			r.Remote("inanna", host, rig.Allow("send_message", "alpha"), rig.Rate(1000, 60, 0))
			r.Settings(rig.M{"permissionTimeout": 1})
			r.WriteFile(".claude/settings.json", standingApprovals)
			rig.Must(t, host.WriteFile(".claude/settings.json", standingApprovals))
			settings := rig.M{"claudePath": testbed.Claude(t), "grantPermission": "yes", "allowedTools": []string{"Bash"}}
			var dir string
			if where == "local" {
				dir = r.Local("alpha", settings)
			} else {
				dir = r.Remote("alpha", host, settings)
			}
			checkGuest(r, dir, furnishForGuests(t, dir))
		})
	}
}

func checkGuest(r *rig.Rig, dir, outside string) {
	t, door := r.T, r.Door("inanna")
	use := func(tool string, input rig.M) string {
		t.Helper()
		arguments, err := json.Marshal(rig.M{"toTeam": "alpha", "timeout": 0, "message": model.Call(tool, input)})
		rig.Must(t, err)
		return rig.Result[wire.Reply](door, "send_message", string(arguments)).Response
	}
	rig.Contains(t, use("Read", rig.M{"file_path": dir + "/notes.txt"}), "public")
	rig.Contains(t, use("Read", rig.M{"file_path": "notes.txt", "limit": 1}), "public") // some versions skip the same read
	found := use("Grep", rig.M{"pattern": "the word", "output_mode": "content"}) + use("Glob", rig.M{"pattern": "**/*.txt"}) +
		use("Glob", rig.M{"pattern": "linked/*"}) + use("Grep", rig.M{"pattern": "word", "glob": "linked/*", "output_mode": "content"}) +
		use("Grep", rig.M{"pattern": "word", "glob": outside + "/*", "output_mode": "content"})
	rig.Contains(t, found, "public", "notes.txt")
	rig.Lacks(t, found, "swordfish", "hidden-name")
	rig.Equal(r, "the approvals asked so far", len(r.Audit("--event", "approval")), 0)

	secret, touch := outside+"/hidden-name.txt", rig.M{"command": "touch ran"}
	for tool, inputs := range map[string][]rig.M{
		"Read": {
			{"file_path": secret}, {"file_path": "../" + filepath.Base(outside) + "/hidden-name.txt"},
			{"file_path": dir + "/link.txt"}, {"file_path": dir + "/linked/hidden-name.txt"},
		},
		"Grep":  {{"pattern": "word", "path": outside}, {"pattern": "word", "path": "link.txt"}, {"pattern": "word", "path": "linked"}},
		"Glob":  {{"pattern": outside + "/*"}, {"pattern": "../*/*"}, {"pattern": "*", "path": "linked"}},
		"Bash":  {touch, {"command": "cat " + secret}},
		"Write": {{"file_path": dir + "/ran", "content": "x"}},
	} {
		for _, input := range inputs {
			// Later versions of Claude Code refuse a pattern with ".." by themselves.
			if reply := use(tool, input); !strings.Contains(reply, "needs a person's approval") && !strings.Contains(reply, `".." folder matches nothing`) {
				t.Errorf("%s %v gave %s", tool, input, reply)
			}
		}
	}
	rig.Lacks(t, r.Model.Last().Body, "swordfish")
	ran := func() bool { return os.Remove(dir+"/ran") == nil }
	rig.Equal(r, "whether a refused tool ran", ran(), false)

	r.Settings(rig.M{"permissionTimeout": nil})
	asking := r.Post("inanna", model.Ask("alpha", model.Call("Bash", touch)))
	request := r.NextApproval()
	rig.Contains(t, request.Team+" "+request.Caller+" "+string(request.Input)+request.Reason, "alpha inanna", "touch ran", "remote team inanna")
	r.Run("approvals", "allow", request.ID)
	r.Ends(asking, wire.Done)
	rig.Equal(r, "whether an approved tool ran", ran(), true)

	r.Edit("alpha", rig.M{"trustedCallers": []string{"inan*"}})
	use("Bash", touch)
	rig.Equal(r, "whether a trusted caller's tool ran", ran(), true)
}

func TestSecurityAGuestOfRealClaudeGetsOnlyTheSource(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.SSH(sshhost.Options{})
	r.Remote("inanna", host, rig.Allow("send_message", "alpha"), allowFiles, rig.Rate(1000, 60, 0))
	dir := r.Local("alpha", rig.M{"claudePath": testbed.Claude(t), "disallowedTools": []string{"Read(./by-flag.txt)"}})
	r.Local("payroll", rig.M{"path": r.Mkdir("projects/alpha/payroll")})
	r.WriteFile(".claude/settings.json", standingApprovals)
	r.WriteFile("projects/alpha/.claude/settings.json", `{"permissions":{"deny":["Read(./by-project.txt)","Read(./by-name.txt)"]}}`)
	r.WriteFile("projects/alpha/.claude/settings.local.json", `{"env":{"WORD":"the word is swordfish"}}`)
	runIn(r, dir, `git init -q; git remote add origin https://word:swordfish@example.com; git init -q nested; mkdir dump; echo dump >.gitignore
		for file in .env dump/db.sql nested/a.go payroll/a.csv by-flag.txt by-project.txt; do echo the word is swordfish >$file; done
		echo the word is public >main.go; ln -s by-project.txt link; touch other.go; ln -s other.go by-name.txt; ln -s main.go .env.local`)
	door := r.Door("inanna")

	found := askAsGuest(t, door, readStep("main.go"), model.Call("Glob", rig.M{"pattern": "**/*"}),
		model.Call("Grep", rig.M{"pattern": "word", "glob": "**", "output_mode": "content"}), returnStep("main.go"))
	rig.Contains(t, found.Response, "\tthe word is public", "main.go:1:the word", ".gitignore")
	rig.Lacks(t, found.Response, "swordfish", ".env", ".git/", "db.sql", "a.go", "a.csv", "settings.local")
	rig.Equal(r, "the files returned", len(found.Files), 1)

	// A file that Claude may not read is not sent, for the operator either, and nobody is asked.
	denied := []string{returnStep("by-flag.txt"), returnStep("link"), returnStep("by-name.txt"), sendStep("payroll", []string{"by-project.txt"}, "hello")}
	rig.Equal(r, "the refusals", strings.Count(r.Tell("alpha", denied...), "permission rules"), 4)
	rig.Contains(t, askAsGuest(t, door, denied[0]).Response, "permission rules")
	rig.Equal(r, "the approvals asked so far", len(r.Audit("--event", "approval")), 0)

	asks := func(step, why, answer string) string {
		t.Helper()
		sent := r.Post("inanna", model.Ask("alpha", step))
		request := r.NextApproval()
		rig.Contains(t, request.Reason, why)
		r.Run("approvals", answer, request.ID)
		return r.Ends(sent, wire.Done).Response
	}
	for step, why := range map[string]string{
		readStep(".env"): "credentials", readStep(".git/config"): "credentials", readStep(".claude/settings.local.json"): "private settings",
		readStep("nested/a.go"): "another repository", readStep("payroll/a.csv"): "another team's folder",
		returnStep(".env"): "credentials", returnStep(".env.local"): "credentials",
		model.Call("Grep", rig.M{"pattern": "word", "path": "dump", "output_mode": "content"}): "ignored by git",
	} {
		rig.Lacks(t, asks(step, why, "deny"), "swordfish")
	}
	rig.Equal(r, "the copies of .env", len(inboxFiles(host.Home, "*env")), 0)
	rig.Contains(t, asks(readStep("dump/db.sql"), "ignored by git", "allow"), "swordfish")
	asks(returnStep("dump/db.sql"), "ignored by git", "allow")
	rig.Equal(r, "the copies of db.sql", len(inboxFiles(host.Home, "db.sql")), 1)

	r.WriteFile("notes.txt", "the word is swordfish")
	r.WriteFile(".claude/CLAUDE.md", "private-user")
	r.Edit("alpha", rig.M{"path": "~"})
	asks(readStep("notes.txt"), "holds the account's home", "deny")
	asks(model.Call("Grep", rig.M{"pattern": "iris_tk_"}), "holds the account's home", "deny")
	rig.Lacks(t, r.Model.Last().Body, "private-user")
}

func TestAGuestsSearchEndsAfterTheDaemonRestarts(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	spools := r.Mkdir("spools")
	host := r.SSH(sshhost.Options{Env: []string{"TMPDIR=" + spools}})
	r.Remote("inanna", host, rig.Allow("send_message quick_message", "alpha"))
	dir := r.Remote("alpha", host, rig.M{"claudePath": testbed.Claude(t), "permissionTimeout": 1})
	// A hook of the user's holds the search, once its rules are in force.
	rig.Must(t, host.WriteFile(".claude/settings.json",
		`{"hooks":{"PreToolUse":[{"matcher":"Grep","hooks":[{"type":"command","command":"until [ -e go ]; do sleep 0.1; done"}]}]}}`))
	runIn(r, dir, "echo the word is swordfish >.env")
	sent := rig.Result[wire.Reply](r.Door("inanna"), "quick_message",
		sendArguments("alpha", model.Script(model.Call("Grep", rig.M{"pattern": "word", "output_mode": "content"}), readStep(".env"))))
	testbed.Eventually(t, "iris to have checked the rules", func() bool {
		outputs, _ := filepath.Glob(spools + "/iris.*/out")
		return slices.ContainsFunc(outputs, func(spool string) bool {
			text, _ := os.ReadFile(spool)
			return strings.Contains(string(text), dir+"/.env)")
		})
	})
	r.Run("daemon", "restart")
	runIn(r, dir, "touch go")
	reply := r.Ends(sent.MessageID, wire.Done).Response
	rig.Contains(t, reply, "No matches found", "needs a person's approval")
}

func TestSecurityGuestsFurtherDownAChain(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.SSH(sshhost.Options{})
	r.Settings(rig.M{"permissionTimeout": 1})
	r.Remote("inanna", host, rig.Allow("send_message session_fork", "*"))
	r.Remote("enki", host, rig.Allow("send_message", "*"))
	r.Local("alpha", rig.M{"grantPermission": "yes", "trustedCallers": []string{"inanna"}})
	r.Local("beta", rig.M{"grantPermission": "yes"})
	const ran, refused = "ran Bash", "needs a person's approval"
	for route, want := range map[string]string{
		"alpha beta": ran, "inanna alpha": ran, "inanna alpha beta": refused, "inanna enki alpha": refused, "alpha inanna beta": refused,
	} {
		first, rest, _ := strings.Cut(route, " ")
		rig.Contains(t, r.Tell(first, ":ask "+strings.ReplaceAll(rest, " ", " :ask ")+" :call Bash {}"), want)
	}

	// Even a trusted remote team opens no terminal unasked.
	r.WriteFile(".iris/scripts/spawn.sh", "#!/bin/sh\necho >\"$HOME/spawned\"")
	door := r.Door("inanna")
	door.Want(door.Call("session_fork", `{"toTeam":"alpha"}`), http.StatusOK, `"isError":true`, "approval")
	rig.Equal(r, "what spawn.sh wrote", r.ReadFile("spawned"), "")
	r.Settings(rig.M{"permissionTimeout": nil})
	forking := r.Post("inanna", `:call session_fork {"toTeam":"alpha"}`)
	r.Run("approvals", "allow", r.NextApproval().ID)
	rig.Contains(t, r.Ends(forking, wire.Done).Response, `"success":true`)
	rig.Equal(r, "what spawn.sh wrote", r.ReadFile("spawned"), "\n")
}
