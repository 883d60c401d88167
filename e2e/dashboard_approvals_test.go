package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/wire"
)

func TestDashboardAnswersEveryKindOfRequest(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	file := filepath.Join(r.Local("team-alpha"), "retry.go")
	const before = "func retry() {\n\tfor range 3 {\n\t\ttry()\n\t}\n}"
	rig.Must(t, os.WriteFile(file, []byte(before), 0o600))
	tab := openDashboard(t, r.Run("dashboard", "--print-url"))
	tab.visit("overview")
	notes := r.WriteFile("projects/team-alpha/notes", "my only copy\n")
	sent := r.Post("alpha", writeStep(notes, "rewritten\n"), model.Call("Read", rig.M{"file_path": file}),
		model.Call("Edit", rig.M{"file_path": file, "old_string": before, "new_string": "func retry() {\n\tfor range 5 { \n\t\ttry() // <b>\n\t}\n}"}),
		writeStep(file+".txt", "unasked"), model.Call("Bash", rig.M{"command": "sh -c 'make && make install'"}), askUser("Which database?", "And for tests?"))

	tab.see(".dock .loss", "1 line will be lost")
	tab.see(".dock del", "my only copy")
	tab.click(".dock [data-operation=approval_deny]")

	// A short edit is reviewed where one is.
	tab.see(".dock del", "for range 3 {")
	tab.see(".dock ins", "try() // <b>")
	tab.see(".dock .always", "every edit and write")
	tab.click(".dock .always-allow")

	tab.visit("approvals")
	tab.see("main pre.typed", "sh -c 'make && make install'")
	tab.see(".allowed-rules", "Edit(./**)")
	tab.typeInto("main .reason", "do not install")
	tab.click("main [data-operation=approval_deny]")

	tab.see("main .question", "Which database?", "a server")
	tab.see("[data-operation=approval_answer]:disabled")
	tab.click("main .question:nth-of-type(1) label:nth-of-type(2) input")
	tab.paste("main .question:nth-of-type(2) > input", "in memory")
	tab.click("[data-operation=approval_answer]")
	rig.Contains(t, r.Ends(sent, wire.Done).Response, "File created", "who says: do not install", `"Which database?"="SQLite"`, `"And for tests?"="in memory"`)

	tab.click("[data-operation=approval_forget]")
	tab.seeNo(".allowed-rules")
}
