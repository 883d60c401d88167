package audit

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/keystore"
)

func closedLog(t *testing.T, entries int) *fixture {
	f := openFixture(t)
	f.appendCalls(entries, time.Now())
	must(t, f.log.Close())
	return f
}

func TestEveryColumnIsCovered(t *testing.T) {
	f := closedLog(t, 5)
	f.sql(`CREATE TABLE saved AS SELECT * FROM reverse_mcp_audit WHERE id = 3`)
	var edits []string
	must(t, eachResult(t.Context(), f.outsider(), `SELECT name, type FROM pragma_table_info('reverse_mcp_audit') WHERE NOT pk`, nil, func(c []any) {
		value := map[any]string{"TEXT": "%[1]s = %[1]s || 'x'", "INTEGER": "%[1]s = 1 - %[1]s", "BLOB": "%[1]s = zeroblob(32)"}[c[1]]
		edits = append(edits, fmt.Sprintf(value, c[0]))
	}))
	if len(edits) < 19 {
		t.Fatalf("only %d columns", len(edits))
	}
	for _, edit := range append(edits, "authorized = 2", "source_team = 'team-2t', target_team = 'eam-alpha'") {
		t.Log(edit)
		f.sql(`UPDATE reverse_mcp_audit SET ` + edit + ` WHERE id = 3`)
		f.wantProblem(3, "edited")
		f.sql(`REPLACE INTO reverse_mcp_audit SELECT * FROM saved`)
	}
	f.wantIntact()
}

// Each kind of tampering is found, and is still found after a writer has run.
func TestTampering(t *testing.T) {
	sql := func(s string) func(*fixture) { return func(f *fixture) { f.sql(s) } }
	insert := func(id int) func(*fixture) {
		return sql(fmt.Sprintf(`INSERT INTO reverse_mcp_audit (id, timestamp, event, source_team, tool, result, request_id, ssh_session_id)
			VALUES (%d, 1, 'e', 's', 't', 'success', 'r', '')`, id))
	}
	cut := sql(`DELETE FROM reverse_mcp_audit WHERE id > 3`)
	for name, c := range map[string]struct {
		tamper func(*fixture)
		id     int64
		words  string
	}{
		"first removed":    {sql(`DELETE FROM reverse_mcp_audit WHERE id = 1`), 1, "entry 1 was removed"},
		"middle removed":   {sql(`DELETE FROM reverse_mcp_audit WHERE id IN (2, 3)`), 2, "entries 2 to 3 were removed"},
		"renumbered":       {sql(`DELETE FROM reverse_mcp_audit WHERE id = 4; UPDATE reverse_mcp_audit SET id = 4 WHERE id = 5`), 4, "edited"},
		"inserted last":    {insert(6), 6, "inserted"},
		"inserted far":     {insert(1 << 50), 1 << 50, "inserted"},
		"inserted first":   {insert(-7), -7, "inserted"},
		"tail cut":         {cut, 4, "cut off"},
		"database deleted": {func(f *fixture) { must(f, os.Remove(f.file)) }, 1, "entries 1 to 5 were removed"},
		"forged purge": {sql(`INSERT INTO audit_origin SELECT 1, id, mac, mac FROM reverse_mcp_audit WHERE id = 2;
			DELETE FROM reverse_mcp_audit WHERE id <= 2`), 1, "removed"},
		"text made a blob": {sql(`PRAGMA writable_schema = ON; UPDATE sqlite_schema SET sql = replace(sql, ') STRICT', ')')
			WHERE name = 'reverse_mcp_audit'; PRAGMA writable_schema = RESET;
			UPDATE reverse_mcp_audit SET tool = CAST(tool AS BLOB) WHERE id = 2`), 2, "edited"},
		"everything deleted": {func(f *fixture) {
			must(f, errors.Join(os.Remove(f.file), os.Remove(checkpointPath(f.file))))
		}, 0, "checkpoint is missing"},
		"checkpoint moved back": {func(f *fixture) {
			cut(f)
			data, err := os.ReadFile(checkpointPath(f.file))
			must(f, err)
			must(f, os.WriteFile(checkpointPath(f.file), []byte(strings.Replace(string(data), `"id":5`, `"id":3`, 1)), 0o600))
		}, 0, "checkpoint was altered"},
	} {
		t.Run(name, func(t *testing.T) {
			f := closedLog(t, 5)
			c.tamper(f)
			f.wantProblem(c.id, c.words)
			f.start().appendCalls(5, time.Now())
			must(t, f.log.Close())
			f.wantResults(Filter{Limit: 2}, "success success")
			if report := f.verify(); report.OK {
				t.Fatalf("a writer covered it up: %+v", report)
			}
		})
	}
}

func TestLaterTamperingIsReportedToo(t *testing.T) {
	f := closedLog(t, 9)
	f.sql(`DELETE FROM reverse_mcp_audit WHERE id = 2; UPDATE reverse_mcp_audit SET tool = 'x' WHERE id = 7`)
	if report := f.verify(); report.FirstBadID != 2 || fmt.Sprint(report.Others) != "[entry 7 was edited or inserted]" {
		t.Fatalf("report = %+v", report)
	}
}

func TestMissingKeyIsNotReplaced(t *testing.T) {
	newFixture(t).wantIntact()
	f := closedLog(t, 2)
	must(t, f.keys.Delete(t.Context(), keyName))
	f.wantProblem(0, "key is missing")
	err := f.start().log.Append(t.Context(), call("a"))
	if _, got := f.keys.Get(t.Context(), keyName); !strings.Contains(problem.Hint(err), "aside") || !errors.Is(got, keystore.ErrNotFound) {
		t.Fatalf("Append: %v; key: %v", err, got)
	}
	must(t, f.log.Close())
	must(t, errors.Join(os.Remove(f.file), os.Remove(checkpointPath(f.file))))
	f.start().appendCalls(1, time.Now())
	f.wantIntact()
}

func TestPurge(t *testing.T) {
	now := time.Now()
	old, limit := now.AddDate(0, 0, -100), now.AddDate(0, 0, -90)
	purge := func(f *fixture, want int64) {
		f.Helper()
		if n, err := f.log.Purge(f.Context(), limit); n != want || err != nil {
			f.Fatalf("Purge = %d, %v; want %d", n, err, want)
		}
	}
	t.Run("clock jumps", func(t *testing.T) {
		f := openFixture(t)
		for _, at := range []time.Time{old, now.AddDate(9, 0, 0), old, now, time.Unix(1, 0), now} {
			f.appendCalls(2, at)
		}
		purge(f, 6)
		purge(f, 0)
		f.wantResults(Filter{Event: eventPurged}, "success")
		f.wantIntact()
		f.sql(`DELETE FROM reverse_mcp_audit WHERE id = 7`)
		f.wantProblem(7, "removed")
	})
	t.Run("running requests stay", func(t *testing.T) {
		f := openFixture(t)
		f.appendCalls(2, old)
		intent, err := f.log.Begin(t.Context(), Entry{Timestamp: old})
		must(t, err)
		f.appendCalls(2, old)
		intent2, err := f.log.Begin(t.Context(), Entry{Timestamp: old})
		must(t, err)
		intent2.Finish(Success, "", 0)
		purge(f, 2)
		intent.Finish(Success, "", 0)
		purge(f, 4)
		must(t, f.log.Close())
		f.start().wantIntact()
	})
	t.Run("backdating gets nothing purged", func(t *testing.T) {
		f := closedLog(t, 5)
		f.sql(`UPDATE reverse_mcp_audit SET timestamp = 1 WHERE id <= 3`)
		purge(f.start(), 0)
		f.wantProblem(1, "edited")
	})
	t.Run("damage expires with its entries", func(t *testing.T) {
		f := openFixture(t)
		f.appendCalls(5, old)
		f.sql(`UPDATE reverse_mcp_audit SET tool = 'x' WHERE id = 2`)
		purge(f, 5)
		f.wantIntact()
		if detail := f.query(Filter{})[0].Detail; !strings.Contains(detail, "1 rows failed") {
			t.Fatal(detail)
		}
	})
}
