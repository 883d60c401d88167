package e2e

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/keystore"
)

func TestAuditQueryFiltersAndFormats(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t)
	door := r.Door("inanna")
	door.Want(door.Call("send_message", sendArguments("alpha", "the secret plan")), 200)
	door.Want(door.Call("get_date", "{}"), 200)
	door.Want(door.Call("session_delete", `{"toTeam":"alpha"}`), 403)
	door.Want(door.With(trust.KeyHeader, "").Call("get_date", "{}"), 401)
	holdOpenCall(r, door, "forever")
	if running := r.Audit("--result", "running"); len(running) != 1 {
		t.Fatalf("want the open call, got %+v", running)
	}
	r.Crash()

	const all = "send_message get_date session_delete - send_message"
	for flags, want := range map[string]string{
		"--team=inanna":                      all,
		"--team=team-inanna --since=2h":      all,
		"--team=inanna --since=yesterday":    all,
		"--team=inanna --since=2001-01-31":   all,
		"--team=inanna --until=yesterday":    "",
		"--since=2999-01-31T00:00:00Z":       "",
		"--team=nobody":                      "",
		"--team=inanna --limit=3":            "session_delete - send_message",
		"--target=alpha":                     "send_message session_delete send_message",
		"--target=alpha --result=success":    "send_message",
		"--tool=get_date":                    "get_date",
		"--event=auth_failure":               "-",
		"--team=inanna --result=failure":     "session_delete -",
		"--team=inanna --result=interrupted": "send_message",
		"--team=operator --target=inanna":    "send_message",
	} {
		var got []string
		for _, e := range r.Audit(strings.Fields(flags)...) {
			got = append(got, map[bool]string{true: "-", false: e.Tool}[e.Tool == ""])
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s finds %q, want %q", flags, got, want)
		}
	}
	for _, flag := range []string{"--since=soon", "--result=ok", "--format=xml", "--limit=-1"} {
		if out := r.Try("audit-query", flag); out.Code != 2 || out.Stdout != "" {
			t.Errorf("%s: %s", flag, out)
		}
	}

	var fields map[string]any
	rig.Must(t, json.Unmarshal([]byte(r.Run("audit-query", "--tool", "session_delete", "--format", "json")), &fields))
	for _, name := range strings.Fields("timestamp event sourceTeam targetTeam tool result duration_ms authenticated authorized error requestId sshSessionId") {
		if value, ok := fields[name]; !ok || value == "" {
			t.Errorf("%s is missing from %v", name, fields)
		}
	}
	rows, err := csv.NewReader(strings.NewReader(r.Run("audit-query", "--team", "inanna", "--format", "csv"))).ReadAll()
	if err != nil || len(rows) != 6 || !slices.Contains(rows[0], "sourceTeam") {
		t.Errorf("the CSV is %q (%v)", rows, err)
	}
	if r.PID() != 0 {
		t.Error("a query started the daemon")
	}
	for _, path := range filesHoldingText(t, "the secret plan", r.IrisHome) {
		if !strings.HasPrefix(filepath.Base(path), "iris.db") {
			t.Errorf("message text is in %s", path)
		}
	}
	r.Run("audit-verify")
}

func TestSecurityAuditOutputIsInert(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t)
	door := r.Door("inanna")
	for _, tool := range []string{`=1+1`, `@SUM(A1)`, `b\u202ec`, `one\r\n-2,\"two`} {
		door.Want(door.Call(tool, "{}"), 403)
	}
	door.Want(door.Call(`a\u001b[2Jb\u009b2J`, "{}"), 400, "control character")
	for _, format := range []string{"table", "json", "csv"} {
		text := r.Run("audit-query", "--team", "inanna", "--format", format)
		rig.Lacks(t, text, "\x1b", "\u009b", "\u202e", "one\r", "\n-2")
		rig.Contains(t, text, "=1+1")
	}
	rows, err := csv.NewReader(strings.NewReader(r.Run("audit-query", "--format", "csv"))).ReadAll()
	rig.Must(t, err)
	for _, cell := range slices.Concat(rows...) {
		if strings.IndexAny(cell, "=+-@") == 0 {
			t.Errorf("a spreadsheet would run %q", cell)
		}
	}
	rig.Lacks(t, r.Run("logs")+r.Run("status")+r.Run("metrics", "--team", "inanna"), "\x1b", "\u009b", "\u202e")
}

func TestAuditQueryFollowsAcrossARestart(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	out, err := os.Create(filepath.Join(r.Home, "followed"))
	rig.Must(t, err)
	defer func() { _ = out.Close() }()
	follow := r.Command(t.Context(), "audit-query", "--follow", "--json", "--team", "alpha") // there is no log yet
	follow.Stdout = out
	rig.Must(t, follow.Start())

	for round := 1; round <= 2; round++ {
		r.Tell("alpha", ":call get_date {}", `:call team_sleep {"team":"nobody"}`)
		testbed.Eventually(t, "the calls to be printed", func() bool { return strings.Count(r.ReadFile("followed"), "\n") >= 2*round })
		r.Run("daemon", "stop")
	}
	rig.Must(t, follow.Process.Signal(os.Interrupt))
	rig.Must(t, follow.Wait())
	if got, want := r.ReadFile("followed"), r.Run("audit-query", "--json", "--team", "alpha")+"\n"; got != want {
		t.Fatalf("following printed\n%s\nand a query\n%s", got, want)
	}
}

func TestSecurityAuditVerifyNamesTheFirstBadRow(t *testing.T) {
	t.Parallel()
	const table = "reverse_mcp_audit"
	for name, c := range map[string]struct {
		sql, says string
		row       int64
	}{
		"edited":  {"UPDATE " + table + " SET source_team = 'team-other' WHERE id IN (4, 6)", "edited", 4},
		"removed": {"DELETE FROM " + table + " WHERE id = 4", "removed", 4},
		"inserted": {"CREATE TEMP TABLE forged AS SELECT * FROM " + table + " WHERE id = 4; " +
			"UPDATE forged SET id = 10, request_id = 'forged'; INSERT INTO " + table + " SELECT * FROM forged", "inserted", 10},
		"cut off": {"DELETE FROM " + table + " WHERE id > 4", "5 to 9 were removed", 5},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := rig.New(t)
			r.Local("team-alpha")
			r.Tell("alpha", ":repeat 6 :call get_date {}")
			rig.Contains(t, r.Run("audit-verify"), "intact")
			r.Run("daemon", "stop")
			db := r.SQLite("audit.db")
			var triggers []string
			rig.Must(t, db.Select(&triggers, "SELECT name FROM sqlite_master WHERE type = 'trigger'"))
			for _, trigger := range triggers {
				db.MustExec("DROP TRIGGER " + trigger)
			}
			db.MustExec(c.sql)
			rig.Must(t, db.Close())

			for range 2 { // with the daemon down, and then after it has written more
				out := r.Try("audit-verify", "--json")
				var report audit.Report
				rig.Must(t, json.Unmarshal([]byte(out.Stdout), &report))
				if out.Code != 1 || report.OK || report.FirstBadID != c.row {
					t.Fatalf("audit-verify: %s", out)
				}
				rig.Contains(t, report.Problem, c.says)
				r.Tell("alpha", "hello")
			}
		})
	}
}

func TestAuditLogStillVerifiesAfterThePurge(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	secrets, err := keystore.Open(t.Context(), r.IrisHome, keystore.File, keystore.Options{})
	rig.Must(t, err)
	log, err := audit.Open(t.Context(), filepath.Join(r.IrisHome, "audit.db"), secrets)
	rig.Must(t, err)
	for _, days := range []int{200, 91, 89} {
		rig.Must(t, log.Append(t.Context(), audit.Entry{
			Timestamp: time.Now().AddDate(0, 0, -days), Event: audit.EventCall, SourceTeam: "team-old", Tool: fmt.Sprint("aged_", days),
		}))
	}
	rig.Must(t, log.Close())

	r.Run("daemon", "start")
	testbed.Eventually(t, "the purge", func() bool { return len(r.Audit("--event", "audit_log_purged")) > 0 })
	if left := r.Audit("--team", "old"); len(left) != 1 || left[0].Tool != "aged_89" {
		t.Fatalf("the purge left %+v", left)
	}
	r.Run("audit-verify")
	r.Run("daemon", "stop")
	r.Run("audit-verify")
}

// The steps are those in docs/audit.md.
func TestAuditLogCanBeStartedAgain(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Run("team", "wake", "alpha")
	r.Run("daemon", "stop")
	secrets, err := keystore.Open(t.Context(), r.IrisHome, keystore.File, keystore.Options{})
	rig.Must(t, err)
	rig.Must(t, secrets.Delete(t.Context(), "audit-key"))
	wantCauseAndRemedy(t, r.Try("team", "wake", "alpha"), "key", "aside")
	rig.Contains(t, r.Fail("audit-verify"), "key")

	r.Run("daemon", "stop")
	for _, name := range []string{"audit.db", "audit.checkpoint"} {
		rig.Must(t, os.Rename(filepath.Join(r.IrisHome, name), filepath.Join(r.Home, name)))
	}
	r.Run("team", "wake", "alpha")
	r.Run("audit-verify")
}
