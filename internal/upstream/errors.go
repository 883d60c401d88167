package upstream

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/mark3labs/mcp-go/client/transport"
	"github.com/mark3labs/mcp-go/mcp"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
)

var (
	errEnded      = errors.New("iris ended the session")
	errUnsent     = errors.New("not delivered")
	errNotRunning = errors.New("the process is not running")
	errLost       = errors.New("the event stream closed")
	errExpired    = errors.New("the server no longer knows the session")
	errForeign    = errors.New("the server pointed to another origin")
	errProtocol   = errors.New("invalid answer")
	errBacklog    = errors.New("the process is not reading its input")
)

// rpcError is a JSON-RPC error from an upstream.
type rpcError struct {
	code    int
	message string
}

// maxRejection bounds the words of a server that a caller is given.
const maxRejection = 2000

func newRPCError(e *mcp.JSONRPCErrorDetails) *rpcError {
	message := e.Message
	if e.Code == mcp.INVALID_PARAMS { // some servers say only in data what is wrong
		switch data := e.Data.(type) {
		case string:
			message += " " + data
		case map[string]any, []any:
			text, _ := json.Marshal(data) // what was decoded can be encoded
			message += " " + string(text)
		}
	}
	return &rpcError{e.Code, strings.TrimSpace(message)}
}

func (e *rpcError) Error() string { return fmt.Sprintf("error %d: %s", e.code, e.message) }

// explain converts a failure into an error with a fixed public message and a private
// cause, in which the upstream's secrets are masked. The original error is not
// wrapped, since it may hold secrets; only a context's error is.
func (sv *server) explain(err error) *problem.Error {
	if p, ok := errors.AsType[*problem.Error](err); ok {
		return p
	}
	kind, says, hint := classify(err)
	p := problem.Private(kind, "upstream %s: %s", sv.name, cut(sv.secrets.scrub(err.Error()), 8192))
	for _, ended := range []error{context.Canceled, context.DeadlineExceeded} {
		if errors.Is(err, ended) {
			p = problem.Private(kind, "upstream %s %s: %w", sv.name, says, ended)
		}
	}
	return p.Saying("upstream %s %s", sv.name, says).WithHint("%s", hint)
}

// explainCall is explain for a tool call. The server's own words about invalid
// arguments go to the caller, who cannot mend the call without them.
func (sv *server) explainCall(err error) *problem.Error {
	p := sv.explain(err)
	if rpc, ok := errors.AsType[*rpcError](err); ok && rpc.code == mcp.INVALID_PARAMS {
		return p.Quoting(cut(sv.secrets.scrub(rpc.message), maxRejection))
	}
	return p
}

func classify(err error) (kind problem.Kind, says, hint string) {
	rpc, refused := errors.AsType[*rpcError](err)
	switch {
	case refused && rpc.code == mcp.INVALID_PARAMS:
		return problem.Failed, "rejected the arguments", "compare them with the tool's input schema"
	case refused:
		return problem.Failed, "refused the request", "see the server's own log"
	case errors.Is(err, context.Canceled):
		return problem.Failed, "request was cancelled", ""
	case errors.Is(err, context.DeadlineExceeded):
		return problem.Failed, "request timed out", "check the server, or raise the upstream's timeout"
	case errors.Is(err, transport.ErrMessageTooLarge):
		return problem.Failed, "answered with more than the size limit; ask for less", "raise the upstream's maxResultBytes"
	case errors.Is(err, errBacklog):
		return problem.Unavailable, "is busy; try again later", "the server may be stuck; its stderr is in iris logs"
	case errors.Is(err, errNotRunning):
		return problem.Failed, "process unavailable", "check the upstream's command, args, env and cwd; its stderr is in iris logs"
	case errors.Is(err, errEnded), errors.Is(err, errLost), errors.Is(err, errExpired), errors.Is(err, transport.ErrTransportClosed):
		return problem.Failed, "connection closed", "the next call starts a new session"
	case errors.Is(err, errForeign):
		return problem.Failed, "communication error", "if you trust the other address, make it the upstream's url"
	case errors.Is(err, transport.ErrAuthorizationRequired):
		return problem.Failed, "communication error", "put a valid credential in the upstream's headers, or remove the one there and run \"iris upstream login\""
	case errors.Is(err, transport.ErrLegacySSEServer):
		return problem.Failed, "communication error", "check the upstream's url and headers; an older server needs transport: sse"
	}
	return problem.Failed, "communication error", "check that the upstream's settings name a working MCP server"
}

// cut shortens s to about n bytes.
func cut(s string, n int) string { return plain.Cut(s, n, "…") }
