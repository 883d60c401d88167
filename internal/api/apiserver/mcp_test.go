package apiserver

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/guard/shape"
)

var testLimits = shape.Limits{Depth: 5, ArrayLength: 3, StringLength: 20}

const envelope = `{"jsonrpc":"2.0","id":1,`

// refusedMessages maps a body to what its refusal says.
var refusedMessages = map[string]string{
	``:                                   "one JSON-RPC message",
	`[` + envelope + `"method":"ping"}]`: "batches",
	`{"jsonrpc":"1.0","method":"ping"}`:  `"2.0"`,
	envelope + `"method":"ping","method":"tools/call"}`:                       "twice",
	envelope + `"method":"ping","\u006dethod":"tools/call"}`:                  "twice",
	envelope + `"method":"tools/\u0000call"}`:                                 "control character",
	envelope + `"method":"tools/call","params":{"name":"a\u001b"}}`:           "control character",
	envelope + `"METHOD":"tools/call"}`:                                       "spelled",
	envelope + `"method":"ping","param\u017f":{}}`:                            "spelled",
	envelope + `"method":"tools/call","params":{"name":"a","Name":"b"}}`:      "twice",
	envelope + `"method":"tools/call","params":{"name":7}}`:                   "name of a tool",
	envelope + `"method":"tools/call","params":["a"]}`:                        "object",
	envelope + `"method":"tools/call","params":{"name":"a","_meta":1}}`:       "object",
	envelope + `"method":"tools/call","params":{"name":"a","x":[1,2,3,4]}}`:   "more than 3",
	envelope + `"method":"tools/call","params":{"name":"a"},"x":[[[[[1]]]]]}`: "deep",
	envelope + `"method":"ping","params":{"arguments":[1,2,3,4]}}`:            "more than 3",
}

func TestSecurityAmbiguousAndOversizedMessagesAreRefused(t *testing.T) {
	for body, why := range refusedMessages {
		valid, _ := shape.Validate([]byte(body))
		if _, _, err := parseMessage(valid, testLimits); err == nil || !strings.Contains(err.Error(), why) {
			t.Errorf("%s: got %v, want %q", body, err, why)
		}
	}
}

const fullCall = ` { "jsonrpc" : "2.0", "id" : "a\"}", "method" : "tools\/call", "params" : { "name" : "gr\u0065et",
	"arguments" : {"x":[1,2,3,4]}, "_meta" : {"progressToken":-1,"io.modelcontextprotocol/protocolVersion":"2026-07-28"} } } `

func TestCallArgumentsAreLeftToTheirTool(t *testing.T) {
	m, arguments, err := parseMessage(bytes.TrimSpace([]byte(fullCall)), shape.Limits{Depth: 5, ArrayLength: 3, StringLength: 50})
	got := strings.Join([]string{string(m.ID), m.Method, m.Tool, string(arguments), string(m.ProgressToken), m.Revision}, " ")
	if want := `"a\"}" tools/call greet {"x":[1,2,3,4]} -1 2026-07-28`; err != nil || got != want {
		t.Errorf("got %s (%v), want %s", got, err, want)
	}
}

// FuzzParseMessage holds the parser to encoding/json, which is what reads the
// same bytes afterwards: what is authorised must be what runs.
func FuzzParseMessage(f *testing.F) {
	f.Add([]byte(fullCall))
	f.Add([]byte(`{"jsonrpc":"2.0","id":null,"method":"notifications/cancelled","params":{"requestId":1e3}}`))
	for body := range refusedMessages {
		f.Add([]byte(body))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		body, err := shape.Validate(data)
		if err != nil {
			return
		}
		m, arguments, err := parseMessage(body, shape.Limits{Depth: 10, ArrayLength: 100, StringLength: 100})
		if m.ID != nil && !json.Valid(m.ID) { // it is echoed even in a refusal
			t.Fatalf("the id %q is not JSON", m.ID)
		}
		if err != nil {
			return
		}
		var want struct {
			ID, Method json.RawMessage
			Params     struct{ Name, Arguments, RequestID json.RawMessage }
		}
		if err := json.Unmarshal(body, &want); err != nil {
			t.Fatalf("accepted what encoding/json refuses: %v", err)
		}
		var method, tool string
		if _ = json.Unmarshal(want.Method, &method); method == "tools/call" {
			_ = json.Unmarshal(want.Params.Name, &tool)
		} else {
			want.Params.Arguments = nil
		}
		if m.Method != method || m.Tool != tool || !bytes.Equal(arguments, want.Params.Arguments) ||
			!bytes.Equal(m.Cancels, want.Params.RequestID) || (m.ID != nil && !bytes.Equal(m.ID, want.ID)) {
			t.Fatalf("read %+v with %s, where encoding/json reads %s", m, arguments, want)
		}
		if m.ProgressToken != nil && !json.Valid(m.ProgressToken) {
			t.Fatalf("the progress token %q is not JSON", m.ProgressToken)
		}
	})
}
