package tracing

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/monitor/monitortest"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/team"
)

func newTracer(t *testing.T) *Tracer {
	for _, name := range []string{"SDK_DISABLED", "TRACES_EXPORTER", "EXPORTER_OTLP_ENDPOINT", "EXPORTER_OTLP_TRACES_ENDPOINT", "EXPORTER_OTLP_PROTOCOL"} {
		t.Setenv("OTEL_"+name, "")
	}
	db, _ := monitortest.Databases(t)
	tracer := New(db, zerolog.Nop(), "test")
	t.Cleanup(tracer.Close)
	return tracer
}

// collector answers with a status, and passes on each request's path and headers.
func collector(t *testing.T, status int) (url string, requests chan *http.Request) {
	requests = make(chan *http.Request, 100)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		requests <- r
		w.WriteHeader(status)
	}))
	t.Cleanup(server.Close)
	return server.URL, requests
}

func traceOf(tracer *Tracer, traceparent string, chain ...string) string {
	caller := &gate.Caller{Chain: chain}
	if len(chain) > 0 {
		caller.Conversation = team.ID{Caller: caller.Chain[:len(chain)-1].String(), Team: caller.Chain.Last()}
	}
	_, id, end := tracer.Call(context.Background(), caller, "get_date", traceparent)
	if end != nil {
		end(audit.Entry{}, nil)
	}
	return id
}

func TestWhatTurnsTracingOn(t *testing.T) {
	url, _ := collector(t, http.StatusOK)
	for name, c := range map[string]struct {
		cfg     config.Tracing
		env     string
		on      bool
		problem string
	}{
		"nothing":        {},
		"the config":     {cfg: config.Tracing{Endpoint: url}, on: true},
		"a variable":     {env: "OTEL_EXPORTER_OTLP_ENDPOINT=" + url, on: true},
		"turned off":     {cfg: config.Tracing{Enabled: new(false)}, env: "OTEL_EXPORTER_OTLP_ENDPOINT=" + url},
		"no exporter":    {env: "OTEL_TRACES_EXPORTER=none OTEL_EXPORTER_OTLP_ENDPOINT=" + url},
		"no SDK":         {cfg: config.Tracing{Endpoint: url}, env: "OTEL_SDK_DISABLED=TRUE"},
		"none sampled":   {cfg: config.Tracing{Endpoint: url, SampleRate: new(0.0)}},
		"gRPC":           {env: "OTEL_EXPORTER_OTLP_PROTOCOL=grpc OTEL_EXPORTER_OTLP_ENDPOINT=" + url, problem: "grpc"},
		"not a URL":      {env: "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT=" + strings.TrimPrefix(url, "http://"), problem: "not an HTTP URL"},
		"a missing file": {cfg: config.Tracing{Endpoint: url, CAFile: t.TempDir() + "/none.pem"}, problem: "caFile"},
	} {
		t.Run(name, func(t *testing.T) {
			tracer := newTracer(t)
			for pair := range strings.FieldsSeq(c.env) {
				name, value, _ := strings.Cut(pair, "=")
				t.Setenv(name, value)
			}
			tracer.Configure(c.cfg)
			err := tracer.Err()
			if id := traceOf(tracer, ""); (id != "") != c.on || (err != nil) != (c.problem != "") || (err != nil && !strings.Contains(err.Error(), c.problem)) {
				t.Errorf("the trace is %q, and the problem %v", id, err)
			}
		})
	}
}

func TestSecurityAFailingCollectorIsReportedAndGetsNoOthersHeaders(t *testing.T) {
	tracer := newTracer(t)
	url, requests := collector(t, http.StatusUnauthorized)
	other, _ := collector(t, http.StatusOK)
	t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", other)
	t.Setenv("OTEL_EXPORTER_OTLP_HEADERS", "X-Key=hush")
	tracer.Configure(config.Tracing{Endpoint: url + "/hush"})
	traceOf(tracer, "")
	_ = tracer.current.Load().provider.ForceFlush(t.Context())
	if r, err := <-requests, tracer.Err(); r.Header.Get("X-Key") != "" || err == nil || strings.Contains(err.Error(), "hush") {
		t.Errorf("the collector got %v, and the problem is %v", r.Header, err)
	}
}

func TestSecurityATraceFollowsItsMessageAcrossARestart(t *testing.T) {
	tracer := newTracer(t)
	url, _ := collector(t, http.StatusOK)
	cfg, id := config.Tracing{Endpoint: url}, team.ID{Caller: access.Operator, Team: "a"}
	tracer.Configure(cfg)
	const chosen = "0af7651916cd43dd8448eb211c80319c"
	header := "00-" + chosen + "-b7ad6b7169203331-01"
	if traceOf(tracer, header, "a") == chosen {
		t.Fatal("a team chose its trace")
	}

	ctx, _, end := tracer.Call(t.Context(), &gate.Caller{}, "send_message", header)
	tracer.Sending(ctx, "refused")()
	done := tracer.Sending(ctx, "m")
	tracer.Observe(team.Event{Conversation: id, MessageID: "m", Status: team.Queued})
	_, err := tracer.db.Exec(`INSERT INTO messages (id, caller, team, tool, text, status, created_at, expires_at) VALUES ('m', 'operator', 'a', '', '', 'running', 1, 1)`)
	testbed.Must(t, err)
	done()
	if len(tracer.senders) != 0 || tracer.stored.Load() != 1 {
		t.Errorf("senders left: %d; traces stored: %d", len(tracer.senders), tracer.stored.Load())
	}
	end(audit.Entry{}, nil)
	tracer.Observe(team.Event{Conversation: id, MessageID: "m", Status: team.Running})
	tracer.Close()

	tracer = New(tracer.db, zerolog.Nop(), "test")
	defer tracer.Close()
	tracer.Configure(cfg)
	if traceOf(tracer, "", "a") != chosen || traceOf(tracer, header, "b") == chosen || traceOf(tracer, header, "b", "a") == chosen {
		t.Error("the trace is not that of the answering conversation alone")
	}
	tracer.Observe(team.Event{Conversation: id, MessageID: "m", Status: team.Done})
	if tracer.Observe(team.Event{Conversation: id, State: team.Asleep}); len(tracer.conversations) != 0 {
		t.Errorf("%d conversations are still held", len(tracer.conversations))
	}
}
