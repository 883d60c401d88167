package reversemcp_test

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/iris-teams/iris/pkg/reversemcp"
)

type tool func(ctx context.Context, progress func(float64, float64, string)) (json.RawMessage, error)

// scripted is the example's visit with another tool, and a scope that clients share.
type scripted struct {
	reversemcp.Request
	run tool
}

func (s scripted) Call(ctx context.Context, progress func(float64, float64, string)) (json.RawMessage, error) {
	return s.run(ctx, progress)
}

func (s scripted) Scope() (string, bool) {
	name, _ := s.Request.Scope()
	return name, true
}

func (scripted) Reject(r *reversemcp.Refusal) { r.ErrorID = "on-record" }

func serving(run tool) http.Handler {
	return reversemcp.New(reversemcp.Options{Name: "test", Version: "1"}).Handler(func(h http.Header, r *http.Request) (reversemcp.Request, error) {
		req, err := admit(h, r)
		return scripted{req, run}, err
	})
}

func returning(result string, err error) http.Handler {
	return serving(func(context.Context, func(float64, float64, string)) (json.RawMessage, error) {
		return json.RawMessage(result), err
	})
}

// post takes headers as "Name: value".
func post(h http.Handler, body string, headers ...string) *httptest.ResponseRecorder {
	r := httptest.NewRequest(http.MethodPost, "/mcp", strings.NewReader(body))
	r.Header = http.Header{"Content-Type": {"application/json"}, "X-Caller": {"inanna"}}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Set(name, value)
	}
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w
}

func want(t *testing.T, w *httptest.ResponseRecorder, status int, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if w.Code != status || !strings.Contains(w.Body.String(), part) {
			t.Errorf("want %d with %s, got %d: %s", status, part, w.Code, w.Body)
		}
	}
}

const (
	call       = `{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"greet","_meta":{"progressToken":"p"}}}`
	modernCall = `{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"greet","_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28"}}}`
	cancel     = `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":7}}`
	modern     = "Mcp-Protocol-Version: 2026-07-28"
)

func TestSecurityBrokenTransportRulesRunNothing(t *testing.T) {
	h := serving(func(context.Context, func(float64, float64, string)) (json.RawMessage, error) {
		t.Error("the tool ran")
		return json.RawMessage("{}"), nil
	})
	for why, w := range map[string]*httptest.ResponseRecorder{
		"Content-Type": post(h, call, "Content-Type: text/plain"),
		"needs an id":  post(h, strings.Replace(call, `"id":7,`, "", 1)),
		`"requested":"1999-01-01","supported":["2026-07-28",`: post(h, call, "Mcp-Protocol-Version: 1999-01-01"),
		"differs":    post(h, modernCall),
		"Mcp-Method": post(h, modernCall, modern, "Mcp-Method: tools/list", "Mcp-Name: greet"),
		"Mcp-Name":   post(h, modernCall, modern, "Mcp-Method: tools/call", "Mcp-Name: other"),
	} {
		want(t, w, http.StatusBadRequest, why, `"error_id":"on-record"`)
	}
	want(t, post(h, call, "X-Caller: "), http.StatusUnauthorized, `"id":null`)
}

func TestSecurityOnlyRefusalsHaveTheirWordsShown(t *testing.T) {
	w := post(returning("", errors.New("open /home/me/secret")), call)
	if want(t, w, http.StatusInternalServerError, "internal error"); strings.Contains(w.Body.String(), "secret") {
		t.Errorf("got %s", w.Body)
	}
}

func TestModernResultsStayValidJSON(t *testing.T) {
	for _, result := range []string{"{}", "{ \n}", `{"content":[]}`, "{\n \"content\": []\n}"} {
		w := post(returning(result, nil), modernCall, modern, "Mcp-Method: tools/call", "Mcp-Name: greet")
		if want(t, w, http.StatusOK, `"resultType":"complete"`); !json.Valid(w.Body.Bytes()) {
			t.Errorf("%q became %s", result, w.Body)
		}
	}
}

func TestSecurityNothingBreaksOutOfAStreamedField(t *testing.T) {
	var late func(float64, float64, string)
	h := serving(func(_ context.Context, progress func(float64, float64, string)) (json.RawMessage, error) {
		late = progress
		progress(1, 2, "half\n\nretry: 1")
		return json.RawMessage("{\r\n\r\n\"content\":[]}"), nil
	})
	w := post(h, call)
	late(2, 2, "after the answer")
	const stream = "event: message\n" +
		`data: {"jsonrpc":"2.0","method":"notifications/progress","params":{"progressToken":"p","progress":1,"total":2,"message":"half\n\nretry: 1"}}` +
		"\n\nevent: message\n" + `data: {"jsonrpc":"2.0","id":7,"result":{"content":[]}}` + "\n\n"
	if w.Body.String() != stream || w.Header().Get("Content-Type") != "text/event-stream" {
		t.Errorf("got %v\n%s", w.Header(), w.Body)
	}
	if w = post(h, strings.Replace(call, `"progressToken":"p"`, "", 1)); !json.Valid(w.Body.Bytes()) {
		t.Errorf("a call that asked for no progress got %s", w.Body)
	}
}

func TestSecurityCancellationNeedsTheSameScopeAndOneMeaning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		finish, cancelled := make(chan struct{}), make(chan error, 3)
		defer close(finish)
		h := serving(func(ctx context.Context, _ func(float64, float64, string)) (json.RawMessage, error) {
			select {
			case <-ctx.Done():
				cancelled <- context.Cause(ctx)
			case <-finish:
			}
			return json.RawMessage("{}"), nil
		})
		go post(h, call, "Mcp-Session-Id: mine")
		go post(h, call)
		go post(h, call)
		synctest.Wait()

		post(h, cancel, "Mcp-Session-Id: mine", "X-Caller: enki")
		post(h, cancel, "Mcp-Session-Id: other")
		post(h, strings.Replace(cancel, "7", `"7"`, 1), "Mcp-Session-Id: mine")
		post(h, cancel) // which of the two?
		if synctest.Wait(); len(cancelled) != 0 {
			t.Fatal("a call was cancelled")
		}
		post(h, cancel, "Mcp-Session-Id: mine")
		if synctest.Wait(); len(cancelled) != 1 || !errors.Is(<-cancelled, reversemcp.ErrCancelled) {
			t.Fatal("the caller could not cancel its own call")
		}
	})
}
