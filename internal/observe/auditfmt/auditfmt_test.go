package auditfmt

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/audit"
)

var (
	now = time.Date(2026, 3, 1, 10, 30, 0, 0, time.FixedZone("", 2*3600))

	times = map[string]string{
		"24 hours ago":              "2026-02-28T08:30:00Z",
		" 1  Hour AGO ":             "2026-03-01T07:30:00Z",
		"2h":                        "2026-03-01T06:30:00Z",
		"1h30m":                     "2026-03-01T07:00:00Z",
		"1.5d":                      "2026-02-27T20:30:00Z",
		"1 week 2 days ago":         "2026-02-20T08:30:00Z",
		"now":                       "2026-03-01T08:30:00Z",
		"today":                     "2026-02-28T22:00:00Z",
		"yesterday":                 "2026-02-27T22:00:00Z",
		"2026-01-31":                "2026-01-30T22:00:00Z",
		"09:00":                     "2026-03-01T07:00:00Z",
		"11pm":                      "2026-02-28T21:00:00Z",
		"yesterday 9:30":            "2026-02-28T07:30:00Z",
		"monday":                    "2026-02-22T22:00:00Z",
		"Sun":                       "2026-02-28T22:00:00Z",
		"last sunday":               "2026-02-21T22:00:00Z",
		"last week":                 "2026-02-22T08:30:00Z",
		"last 2 days":               "2026-02-27T08:30:00Z",
		"2026/12/21":                "2026-12-20T22:00:00Z",
		"2026/1/2 09:15":            "2026-01-02T07:15:00Z",
		"1769860800123":             "2026-01-31T12:00:00.123Z",
		"1769860800":                "2026-01-31T12:00:00Z",
		"2026-01-31 09:15":          "2026-01-31T07:15:00Z",
		"2026-01-31T09:15:00.25Z":   "2026-01-31T09:15:00.25Z",
		"2026-01-31T09:15:00-05:00": "2026-01-31T14:15:00Z",
	}
	notTimes = []string{"", "ago", "24", "25:00", "last", "01/02/2026", "20260131", "h", "-2h", "2 fortnights", "2h later", "1..5h", "99999999999 days", "2026-02-30", "0001-01-01T00:00:00Z", "\x1b[2J"}
)

func TestParseTime(t *testing.T) {
	for expr, want := range times {
		if got, err := ParseTime(expr, now); err != nil || got.UTC().Format(time.RFC3339Nano) != want {
			t.Errorf("ParseTime(%q) = %v, %v; want %s", expr, got, err, want)
		}
	}
	for _, expr := range notTimes {
		if got, err := ParseTime(expr, now); problem.Hint(err) == "" {
			t.Errorf("ParseTime(%q) = %v, %v", expr, got, err)
		}
	}
}

func FuzzParseTime(f *testing.F) {
	for expr := range times {
		f.Add(expr)
	}
	for _, expr := range notTimes {
		f.Add(expr)
	}
	f.Fuzz(func(t *testing.T, expr string) {
		got, err := ParseTime(expr, now)
		switch {
		case err != nil && strings.ContainsFunc(err.Error(), plain.Unsafe):
			t.Fatalf("unsafe error %q", err)
		case err == nil && got.IsZero():
			t.Fatalf("%q gave the zero time", expr)
		case err == nil && got.After(now) && !strings.ContainsAny(expr, "-/") && !strings.Contains(strings.ToLower(expr), "today") && strings.Trim(expr, "0123456789 \t\r\n") != "":
			t.Fatalf("%q, which is no date, gave the future: %v", expr, got)
		}
	})
}

func render(t *testing.T, format string, entries ...audit.Entry) string {
	t.Helper()
	var out strings.Builder
	w, err := NewWriter(&out, format)
	if err != nil {
		t.Fatal(err)
	}
	for _, e := range entries {
		err = errors.Join(err, w.Write(e))
	}
	if err = errors.Join(err, w.Flush()); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func everywhere(s string) audit.Entry {
	return audit.Entry{Event: s, SourceTeam: s, TargetTeam: s, Tool: s, Result: audit.Result(s), Error: s,
		RequestID: s, SSHSessionID: s, Chain: s, Identity: s, Peer: s, Detail: s}
}

func TestNoFormatDrivesTheTerminal(t *testing.T) {
	e := everywhere("a>\x1b[2J\u009b1m\x7f\u202e\r\nforged line")
	for format, lines := range map[string]int{"table": 2, "csv": 2, "json": 1} {
		out := render(t, format, e)
		if strings.Count(out, "\n") != lines || strings.ContainsFunc(strings.ReplaceAll(out, "\n", ""), plain.Unsafe) {
			t.Errorf("%s: %q", format, out)
		}
	}
	var back audit.Entry
	if err := json.Unmarshal([]byte(render(t, "json", e)), &back); err != nil || back != e {
		t.Errorf("JSON gave back %+v, %v", back, err)
	}
}

func TestCSVHoldsNoFormula(t *testing.T) {
	for text, want := range map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", "  =1": "'  =1", "\t=1": `\t=1`,
		"a;=1": "a;'=1", `a,"b"=c`: `a,"b"=c`, "team-a": "team-a",
	} {
		rows, err := csv.NewReader(strings.NewReader(render(t, "csv", everywhere(text)))).ReadAll()
		if err != nil {
			t.Fatal(err)
		}
		matches := 0
		for _, got := range rows[1] {
			if got == want {
				matches++
			}
		}
		if matches != 12 {
			t.Errorf("%q became %q", text, rows[1])
		}
	}
}

func TestTable(t *testing.T) {
	at := time.Date(2026, 1, 31, 9, 0, 0, 0, time.Local)
	got := render(t, "table",
		audit.Entry{Timestamp: at, Event: "call", SourceTeam: "team-inanna", Tool: "team_wake", Result: audit.Running},
		audit.Entry{Timestamp: at, Event: "refused", Identity: "apikey:ci", Result: audit.Failure, Error: "no", Count: 40})
	const want = `TIME                 EVENT    SOURCE       TARGET  TOOL       RESULT   TOOK  NOTE
2026-01-31 09:00:00  call     team-inanna  -       team_wake  running  -
2026-01-31 09:00:00  refused  apikey:ci    -       -          failure  0ms   40 times; no
`
	if got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestWritersStream(t *testing.T) {
	reader, closed := io.Pipe()
	_ = reader.Close()
	for _, format := range []string{"table", "json", "csv"} {
		w, err := NewWriter(closed, format)
		for n := 0; err == nil && n < 1000; n++ {
			err = w.Write(everywhere("x"))
		}
		if !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("%s wrote nothing before Flush, or hid the error: %v", format, err)
		}
	}
	if _, err := NewWriter(io.Discard, "xml"); problem.KindOf(err) != problem.Invalid {
		t.Errorf("unknown format: %v", err)
	}
}
