package siem

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	mt "github.com/iris-teams/iris/internal/observe/monitor/monitortest"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/pkg/audit"
)

type fixture struct {
	*testing.T
	db      *sqlx.DB
	log     *audit.Log
	written []string // the tool of each entry, which is unique
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{T: t}
	f.db, f.log = mt.Databases(t)
	return f
}

func (f *fixture) start(exports ...config.Export) (e *Exporter, stop func()) {
	e = New(f.db, f.log, zerolog.Nop())
	e.Configure(exports)
	return e, mt.Start(f, e.Run)
}

func (f *fixture) write(n int) {
	for range n {
		tool := fmt.Sprint("tool", len(f.written))
		f.written = append(f.written, tool)
		testbed.Must(f, f.log.Append(f.Context(), audit.Entry{Event: audit.EventCall, SourceTeam: "a", Tool: tool, Result: audit.Success}))
	}
}

func (f *fixture) tools(req mt.Request) (tools []string) {
	var batch []struct{ Tool string }
	if err := json.Unmarshal(req.Body, &batch); err != nil {
		f.Error(err)
	}
	for _, e := range batch {
		tools = append(tools, e.Tool)
	}
	return tools
}

// wantAll waits until r has accepted what was written, once and in order, and
// the cursor is saved.
func (f *fixture) wantAll(r *mt.Receiver, cfg config.Export) {
	f.Helper()
	head, err := f.log.Reader().Head(f.Context())
	testbed.Must(f, err)
	testbed.Eventually(f, "the cursor at the end", func() bool {
		var saved int64
		return f.db.Get(&saved, "SELECT position FROM audit_cursors WHERE follower = ?", follower(cfg)) == nil && saved == head
	})
	var got []string
	for _, req := range r.Requests() {
		if req.Status == 200 {
			got = append(got, f.tools(req)...)
		}
	}
	if !slices.Equal(got, f.written) {
		f.Errorf("got %v, want %v", got, f.written)
	}
}

func exportTo(r *mt.Receiver, name string) config.Export {
	return config.Export{
		Type: config.ExportHTTP, Name: name, URL: r.URL + "/SECRET", CAFile: r.CAFile, Token: "SECRET",
		Headers: map[string]string{"X-Tenant": "t"}, BatchSize: 10, FlushInterval: config.Duration(10 * time.Millisecond),
	}
}

func TestOnlyFullBatchesGoBeforeTheInterval(t *testing.T) {
	f, r := newFixture(t), mt.NewReceiver(t)
	cfg := exportTo(r, "siem")
	cfg.FlushInterval = config.Duration(time.Hour)
	f.write(1)
	_, stop := f.start(cfg)
	f.wantAll(r, cfg) // what an earlier run left goes at once
	f.write(25)
	r.Await(t, 3)
	stop()
	var sizes []int
	for _, req := range r.Requests() {
		sizes = append(sizes, len(f.tools(req)))
		if req.Header.Get("Authorization") != "Bearer SECRET" || req.Header.Get("X-Tenant") != "t" {
			t.Errorf("headers: %v", req.Header)
		}
	}
	if !slices.Equal(sizes, []int{1, 10, 10}) {
		t.Errorf("batch sizes: %v", sizes)
	}
}

func TestAnOutageAndARestartLoseNothing(t *testing.T) {
	f, flaky, steady := newFixture(t), mt.NewReceiver(t), mt.NewReceiver(t)
	a, b := exportTo(flaky, "flaky"), exportTo(steady, "steady")
	e, stop := f.start(a, b)
	f.write(12)
	f.wantAll(flaky, a)

	flaky.Answer(503)
	f.write(25)
	f.wantAll(steady, b)
	testbed.Eventually(t, "a problem", func() bool { return len(e.Problems()) == 1 })
	err := e.Problems()[0]
	if text := err.Error() + problem.Hint(err); !strings.Contains(text, "flaky is failing: the server answered 503") || strings.Contains(text, "SECRET") {
		t.Errorf("problem: %s", text)
	}
	stop()

	f.write(3)
	flaky.Answer(401)
	e, _ = f.start(a, b)
	testbed.Eventually(t, "a problem", func() bool { return len(e.Problems()) == 1 })
	flaky.Answer(200)
	f.wantAll(flaky, a)
	f.wantAll(steady, b)
	if len(e.Problems()) != 0 {
		t.Errorf("problems: %v", e.Problems())
	}

	a.Token = "rotated"
	e.Configure([]config.Export{a, b})
	f.write(2)
	testbed.Eventually(t, "the new token", func() bool {
		f.write(1)
		requests := flaky.Requests()
		return requests[len(requests)-1].Header.Get("Authorization") == "Bearer rotated"
	})
	if follower(a) != follower(exportTo(flaky, "flaky")) {
		t.Error("a new token lost the cursor")
	}
}

func TestBatchesShrinkForADestinationWithASizeLimit(t *testing.T) {
	f, r := newFixture(t), mt.NewReceiver(t)
	r.AnswerWith(func(req mt.Request) int {
		if len(f.tools(req)) > 3 {
			return 413
		}
		return 200
	})
	f.write(17)
	f.start(exportTo(r, "siem"))
	f.wantAll(r, exportTo(r, "siem"))
}

func TestALongCallShipsWhenItEndsAndAReplacedLogFromItsStart(t *testing.T) {
	f, r := newFixture(t), mt.NewReceiver(t)
	cfg := exportTo(r, "siem")
	f.db.MustExec("INSERT INTO audit_cursors VALUES (?, 1000000)", follower(cfg))
	f.start(cfg)
	intent, err := f.log.Begin(t.Context(), audit.Entry{Event: audit.EventCall, SourceTeam: "a", Tool: "long"})
	testbed.Must(t, err)
	f.write(2)
	f.wantAll(r, cfg)
	intent.Finish(audit.Success, "", time.Second)
	f.written = append(f.written, "long")
	f.wantAll(r, cfg)
}

func TestSplunkEnvelope(t *testing.T) {
	f, r := newFixture(t), mt.NewReceiver(t)
	cfg := exportTo(r, "splunk")
	cfg.Type, cfg.Index = config.ExportSplunk, "security"
	at := time.Now().Truncate(time.Second).Add(50 * time.Millisecond)
	for range 2 {
		testbed.Must(t, f.log.Append(t.Context(), audit.Entry{Timestamp: at, Event: audit.EventCall, SourceTeam: "a", Result: audit.Success}))
	}
	f.start(cfg)
	req := r.Await(t, 1)[0]
	if req.Header.Get("Authorization") != "Splunk SECRET" {
		t.Errorf("headers: %v", req.Header)
	}
	decoder := json.NewDecoder(bytes.NewReader(req.Body))
	for range 2 {
		var got struct {
			Time                    json.RawMessage
			Host, SourceType, Index string
			Event                   struct{ SourceTeam, RequestID string }
		}
		testbed.Must(t, decoder.Decode(&got))
		if string(got.Time) != fmt.Sprintf("%d.050", at.Unix()) || got.Host == "" || got.SourceType != "iris:audit" ||
			got.Index != "security" || got.Event.SourceTeam != "a" || got.Event.RequestID == "" {
			t.Errorf("got %s", req.Body)
		}
	}
}
