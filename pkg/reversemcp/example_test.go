package reversemcp_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/iris-teams/iris/pkg/reversemcp"
)

// visit is a request from a caller who has one tool.
type visit struct {
	ctx     context.Context
	caller  string
	message reversemcp.Message
}

func (v *visit) Message() reversemcp.Message { return v.message }
func (v *visit) Context() context.Context    { return v.ctx }
func (v *visit) Unattended() bool            { return false }
func (v *visit) Scope() (string, bool)       { return v.caller, false }
func (v *visit) Reject(*reversemcp.Refusal)  {}
func (v *visit) Close()                      {}

func (v *visit) Tools() []json.RawMessage {
	return []json.RawMessage{json.RawMessage(`{"name":"greet","inputSchema":{"type":"object"}}`)}
}

func (v *visit) Call(context.Context, func(float64, float64, string)) (json.RawMessage, error) {
	if v.message.Tool != "greet" {
		return nil, &reversemcp.Refusal{Status: http.StatusForbidden, Message: "that tool is not yours"}
	}
	return json.RawMessage(`{"content":[{"type":"text","text":"hello"}]}`), nil
}

// admit is a Gate. A real one checks a secret and the Origin too.
func admit(_ http.Header, r *http.Request) (reversemcp.Request, error) {
	caller := r.Header.Get("X-Caller")
	if caller == "" {
		return nil, &reversemcp.Refusal{Status: http.StatusUnauthorized, Message: "say who you are"}
	}
	var body struct {
		ID     json.RawMessage
		Method string
		Params struct {
			Name      string
			RequestID json.RawMessage
			Meta      struct {
				ProgressToken json.RawMessage
				Revision      string `json:"io.modelcontextprotocol/protocolVersion"`
			} `json:"_meta"`
		}
	}
	raw, err := io.ReadAll(io.LimitReader(r.Body, 1<<20))
	if err != nil || (r.Method == http.MethodPost && json.Unmarshal(raw, &body) != nil) {
		return nil, &reversemcp.Refusal{Status: http.StatusBadRequest, Message: "the body is not JSON"}
	}
	p := body.Params
	return &visit{r.Context(), caller, reversemcp.Message{
		Raw: raw, Method: body.Method, ID: body.ID,
		Tool: p.Name, Cancels: p.RequestID, ProgressToken: p.Meta.ProgressToken, Revision: p.Meta.Revision,
	}}, nil
}

func Example() {
	endpoint := reversemcp.New(reversemcp.Options{Name: "example", Version: "1.0"}).Handler(admit)

	for _, tool := range []string{"greet", "delete_everything"} {
		body := `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"` + tool + `"}}`
		request := httptest.NewRequest(http.MethodPost, "/mcp", strings.NewReader(body))
		request.Header = http.Header{"Content-Type": {"application/json"}, "X-Caller": {"inanna"}}
		answer := httptest.NewRecorder()
		endpoint.ServeHTTP(answer, request)
		fmt.Print(answer.Code, " ", answer.Body)
	}
	// Output:
	// 200 {"jsonrpc":"2.0","id":1,"result":{"content":[{"type":"text","text":"hello"}]}}
	// 403 {"jsonrpc":"2.0","id":1,"error":{"code":-32000,"message":"that tool is not yours","data":{}}}
}
