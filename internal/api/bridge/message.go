package bridge

import (
	"bytes"
	"encoding/json"
	"errors"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/iris-teams/iris/internal/base/problem"
)

// codeRefused is in the range that JSON-RPC leaves to servers.
const codeRefused = -32000

// message is a JSON-RPC message, in either direction.
type message struct {
	ID     json.RawMessage `json:"id,omitempty"`
	Method mcp.MCPMethod   `json:"method,omitempty"`
	Params json.RawMessage `json:"params,omitempty"`
	Result json.RawMessage `json:"result,omitempty"`
	Error  json.RawMessage `json:"error,omitempty"`

	raw []byte
}

// parse returns a usable id, if there is one, even with an error.
func parse(data []byte) (message, error) {
	m := message{raw: data}
	err := json.Unmarshal(data, &m)
	badID := m.ID != nil && !isID(m.ID)
	if badID {
		m.ID = nil
	}
	switch {
	case err != nil || (m.Method == "" && m.Result == nil && m.Error == nil):
		return m, errors.New("a line must be one JSON-RPC message; batches are not supported")
	case badID && m.Method != "":
		return m, errors.New("an id must be a string or a number")
	}
	return m, nil
}

func isID(id json.RawMessage) bool {
	return id[0] == '"' || id[0] == '-' || (id[0] >= '0' && id[0] <= '9')
}

// leadingID returns the id of a message of which only the start is known.
func leadingID(start []byte) json.RawMessage {
	d := json.NewDecoder(bytes.NewReader(start))
	if open, _ := d.Token(); open != json.Delim('{') {
		return nil
	}
	for {
		var value json.RawMessage
		if key, err := d.Token(); err != nil || d.Decode(&value) != nil {
			return nil
		} else if key == "id" && isID(value) {
			return value
		}
	}
}

// params are the parameters that the bridge has a use for.
type params struct {
	RequestID     json.RawMessage        `json:"requestId"`
	Notifications mcp.SubscriptionFilter `json:"notifications"`
	Meta          struct {
		Revision string `json:"io.modelcontextprotocol/protocolVersion"`
	} `json:"_meta"`
}

// params decodes what it can. Malformed parameters are left for the daemon to
// refuse.
func (m message) params() (p params) {
	_ = json.Unmarshal(m.Params, &p)
	return p
}

func (m message) encode() []byte {
	data, _ := json.Marshal(struct {
		Version string `json:"jsonrpc"`
		message
	}{mcp.JSONRPC_VERSION, m})
	return data
}

func failure(id json.RawMessage, code int, why string) []byte {
	if id == nil {
		id = json.RawMessage("null")
	}
	details, _ := json.Marshal(mcp.JSONRPCErrorDetails{Code: code, Message: why})
	return message{ID: id, Error: details}.encode()
}

// failed returns the error answer to r. The hint goes into the message, which is the
// only part that every client shows.
func (r *request) failed(err error) []byte {
	why := err.Error()
	if hint := problem.Hint(err); hint != "" {
		why += "; " + hint
	}
	return failure(r.ID, codeRefused, why)
}

// answered returns the daemon's answer with r's id. A refusal has no id if the
// daemon made it before reading the body.
func (r *request) answered(answer message) []byte {
	if bytes.Equal(answer.ID, r.ID) {
		return answer.raw
	}
	answer.ID = r.ID
	return answer.encode()
}
