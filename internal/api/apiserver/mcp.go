package apiserver

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/guard/policy"
	"github.com/iris-teams/iris/internal/guard/shape"
	"github.com/iris-teams/iris/internal/ops"
	"github.com/iris-teams/iris/internal/upstream"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/reversemcp"
	"github.com/iris-teams/iris/pkg/team"
)

// argumentDepth is how many containers hold a call's arguments: the message and its params.
const argumentDepth = 2

// endpoint serves MCP to whoever comes through an entrance.
func (s *Server) endpoint(in gate.Entrance) http.Handler {
	return s.mcp.Handler(func(answer http.Header, r *http.Request) (reversemcp.Request, error) {
		admitted, err := s.env.Gate.Admit(answer, r, in)
		if err != nil {
			return nil, refusal(err, nil)
		}
		req := &mcpRequest{Request: admitted, server: s}
		if r.Method == http.MethodPost {
			if req.message, req.arguments, err = parseMessage(admitted.Body, admitted.Limits()); err != nil {
				err = admitted.Malformed(err)
			}
		}
		if err == nil && req.message.Method != string(mcp.MethodToolsCall) {
			err = admitted.Handshake()
		}
		if err == nil && req.message.Method == string(mcp.MethodSubscriptionsListen) && s.putOffStream(admitted.Caller) {
			admitted.Close()
			return nil, &reversemcp.Refusal{Status: http.StatusServiceUnavailable, Message: "ask again in a second", RequestID: req.message.ID}
		}
		if err != nil {
			admitted.Close()
			return nil, refusal(err, req.message.ID)
		}
		return req, nil
	})
}

// putOffStream shortens a remote wake: see host.PutOffStream. A Claude that borrows
// tools gets its stream at once, since those may arrive before its first turn.
func (s *Server) putOffStream(c *gate.Caller) bool {
	return c.Binding != "" && len(s.env.Rules.Lenders(c.Chain)) == 0 && s.env.Hosts.PutOffStream(c.Binding)
}

// parseMessage reads a body that shape.Validate has accepted, and checks it against
// the limits. It leaves out a call's arguments, whose limits depend on the tool.
func parseMessage(body []byte, limits shape.Limits) (m reversemcp.Message, arguments json.RawMessage, err error) {
	if len(body) == 0 || body[0] != '{' {
		return m, nil, errors.New("the body must be one JSON-RPC message; batches are not supported")
	}
	top, err := exactObject(body, "jsonrpc", "id", "method", "params", "result", "error")
	if err != nil {
		return m, nil, err
	}
	if id := top.Get("id"); len(id) > 0 && (id[0] == '"' || id[0] == '-' || (id[0] >= '0' && id[0] <= '9')) {
		m.ID = id
	}
	params, err := exactObject(top.Get("params"), "name", "arguments", "_meta", "requestId")
	if err != nil {
		return m, nil, err
	}
	meta, err := shape.Split(params.Get("_meta"))
	if err != nil {
		return m, nil, err
	}
	m.Raw, m.Method, m.Cancels = body, shape.Unquote(top.Get("method")), params.Get("requestId")
	m.ProgressToken, m.Revision = meta.Get("progressToken"), shape.Unquote(meta.Get(mcp.MetaKeyProtocolVersion))
	if shape.Unquote(top.Get("jsonrpc")) != mcp.JSONRPC_VERSION {
		return m, nil, errors.New(`"jsonrpc" must be "2.0"`)
	}
	if strings.ContainsFunc(m.Method+m.Revision+shape.Unquote(params.Get("name")), shape.IsControl) {
		return m, nil, errors.New("the method, the protocol version and params.name may hold no control character")
	}
	if m.Method != string(mcp.MethodToolsCall) {
		return m, nil, shape.Check(body, 0, limits)
	}
	if m.Tool = shape.Unquote(params.Get("name")); m.Tool == "" || len(m.Tool) > 256 {
		return m, nil, errors.New("params.name must be the name of a tool")
	}
	m.ToolUseID = shape.Unquote(meta.Get("claudecode/toolUseId"))
	return m, params.Get("arguments"), cmp.Or(checkExcept(top, "params", 1, limits), checkExcept(params, "arguments", 2, limits))
}

func exactObject(value []byte, keys ...string) (shape.Object, error) {
	object, err := shape.Split(value)
	return object, cmp.Or(err, object.Exact(keys...))
}

func checkExcept(object shape.Object, key string, depth int, limits shape.Limits) error {
	for _, m := range object {
		if m.Key == key {
			continue
		}
		if err := shape.Check(m.Value, depth, limits); err != nil {
			return err
		}
	}
	return nil
}

// mcpRequest implements reversemcp.Request.
type mcpRequest struct {
	*gate.Request
	server    *Server
	message   reversemcp.Message
	arguments json.RawMessage
}

func (r *mcpRequest) Message() reversemcp.Message { return r.message }

// Unattended is true of a Claude that iris drives, which connects while it wakes.
func (r *mcpRequest) Unattended() bool { return r.server.env.Hosts.Waking(r.Caller.Binding) }

func (r *mcpRequest) Scope() (string, bool) {
	if r.Caller.Binding != "" {
		return r.Caller.Binding, false
	}
	return r.Caller.Chain.String() + " " + r.Caller.Identity, true
}

func (r *mcpRequest) Reject(refusal *reversemcp.Refusal) {
	if e, ok := errors.AsType[*gate.Error](r.Malformed(refusal)); ok {
		refusal.ErrorID = e.ID
	}
}

func (r *mcpRequest) Tools() []json.RawMessage {
	env, c := r.server.env, r.Caller
	var lent []upstream.Tool
	waking := env.Hosts.Waking(c.Binding)
	if !c.IsOperator() || c.Grants.Has(ops.LendingPermission) {
		lenders := env.Rules.Lenders(c.Chain)
		env.Upstreams.Discover(env.Rules.Borrower(c.Chain), lenders)
		// A wake does not wait for upstreams. policy's PrepareTurn does, before the first message.
		if !waking {
			env.Upstreams.AwaitDiscovery(r.Context(), lenders)
		}
		lent = env.Upstreams.Tools()
	}
	names, list := r.server.offeredTools(lent, r.Offered())
	if c.Binding != "" {
		env.Upstreams.Listed(r.server.reader(c.Conversation, names), waking)
	}
	return list
}

// offeredTools returns the names and definitions of iris's own tools and the
// lent ones, as far as they are offered.
func (s *Server) offeredTools(lent []upstream.Tool, offered func(*gate.Op) bool) (names []string, list []json.RawMessage) {
	for _, d := range s.definitions() {
		if offered(s.tools[d.name]) {
			names, list = append(names, d.name), append(list, d.json)
		}
	}
	for _, tool := range lent {
		if offered(ops.Lent(s.env, tool.Name)) {
			names, list = append(names, tool.Name), append(list, tool.Definition)
		}
	}
	return names, list
}

// reader describes a conversation's Claude to package upstream: it has been given those
// tools, and is behind once it may use one that is not among them.
func (s *Server) reader(id team.ID, given []string) upstream.Reader {
	chain := id.Chain()
	slices.Sort(given)
	return upstream.Reader{Name: policy.ReaderName(id), Owner: s.env.Rules.Borrower(chain), Behind: func() bool {
		now, _ := s.offeredTools(s.env.Upstreams.Tools(), s.env.Gate.OfferedTo(chain))
		return slices.ContainsFunc(now, func(name string) bool {
			_, has := slices.BinarySearch(given, name)
			return !has
		})
	}}
}

func (r *mcpRequest) Call(ctx context.Context, progress func(float64, float64, string)) (json.RawMessage, error) {
	name := r.message.Tool
	op := r.server.tools[name]
	if op == nil {
		op = ops.Lent(r.server.env, name)
	}
	result, err := r.Do(ops.WithToolCall(ctx, r.message.ToolUseID), gate.Invocation{Op: op, Arguments: r.arguments, Depth: argumentDepth, Progress: progress})
	if failure, ok := errors.AsType[*gate.Error](err); ok {
		if failure.Refused || errors.Is(err, ops.ErrNoSuchTool) {
			return nil, refusal(err, nil)
		}
		body := errorBody(failure)
		body.Tool = name
		return toolResult(body, r.Stripped, true)
	}
	if lent, ok := result.(*ops.LentResult); ok {
		return lent.Raw, nil
	}
	return toolResult(result, r.Stripped, false)
}

// toolResult carries a value twice: as one text block, and as structured content.
func toolResult(value any, stripped string, isError bool) (json.RawMessage, error) {
	structured, err := withTimestamp(value)
	if err != nil {
		return nil, err
	}
	structured = withStripped(structured, stripped)
	text, err := wire.Encode(string(structured))
	end := "}"
	if isError {
		end = `,"isError":true}`
	}
	return slices.Concat([]byte(`{"content":[{"type":"text","text":`), text, []byte(`}],"structuredContent":`), structured, []byte(end)), err
}

func refusal(err error, requestID json.RawMessage) error {
	e, ok := errors.AsType[*gate.Error](err)
	if !ok {
		return err
	}
	r := &reversemcp.Refusal{Status: e.Status, Message: e.Message, ErrorID: e.ID, RequestID: requestID}
	switch {
	case errors.Is(err, ops.ErrNoSuchTool):
		r.Status, r.Code = http.StatusOK, mcp.INVALID_PARAMS // a 404 would tell the client that its session is gone
	case e.Status == http.StatusBadRequest:
		r.Code = mcp.INVALID_REQUEST
	}
	return r
}
