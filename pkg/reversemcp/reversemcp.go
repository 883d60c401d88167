// Package reversemcp is the MCP endpoint that teams call back to.
//
// It keeps no MCP session, and makes no decision: a Gate admits each request,
// says which tools its caller has, and runs the calls. mcp-go serves the
// protocol around those: handshakes of every revision, pings, prompts and
// notification streams. Tool lists and results are written here as raw JSON, so
// that a body is parsed only once and a refusal can have an HTTP status.
package reversemcp

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"

	"github.com/google/uuid"
	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
)

// ErrCancelled is the cause of a call's context when its own caller sent
// notifications/cancelled, as opposed to going away.
var ErrCancelled = errors.New("the caller cancelled the call")

// Gate checks an HTTP request and parses its body. It may set headers on the
// answer. To refuse, it returns a *Refusal; any other error is a 500.
type Gate func(answer http.Header, r *http.Request) (Request, error)

// Request is one that a Gate has admitted.
type Request interface {
	// Message is the parsed body. It is zero for a GET or DELETE.
	Message() Message
	// Context ends when the request must, such as on a revocation.
	Context() context.Context
	// Scope names the caller. Only a cancellation from the same scope ends its
	// calls. If several clients may share it, each is also given a session id.
	Scope() (name string, shared bool)
	// Unattended reports a client that has no person to pick a prompt. server/discover
	// then announces none, which spares it a round trip. They are still served.
	Unattended() bool
	// Tools returns the definitions of the tools that the caller may use.
	Tools() []json.RawMessage
	// Call authorises and runs a tools/call, and returns its CallToolResult. Its
	// errors are as the Gate's.
	Call(ctx context.Context, progress func(progress, total float64, message string)) (json.RawMessage, error)
	// Reject is told of a request that breaks the transport's rules, and may fill in
	// the refusal's ErrorID.
	Reject(*Refusal)
	// Close is called once the request has been answered.
	Close()
}

type unattendedKey struct{}

// Message is a JSON-RPC message from a client.
type Message struct {
	Raw    []byte
	Method string
	ID     json.RawMessage // nil for a notification

	Tool          string          // of a tools/call
	ProgressToken json.RawMessage // of a tools/call, if the client wants progress
	ToolUseID     string          // of a tools/call, if Claude Code gave its own ID for it
	Cancels       json.RawMessage // the request id in a notifications/cancelled
	Revision      string          // the protocol revision in _meta, if any
}

// Refusal is a request that was not run.
type Refusal struct {
	Status    int    // the HTTP status
	Code      int    // the JSON-RPC code; 0 picks one
	Message   string // why, for a model or a person
	ErrorID   string
	RequestID json.RawMessage // the message's ID, if it was read

	revision string // the one asked for, if that is what is refused
}

func (r *Refusal) Error() string { return r.Message }

// Prompt is a text that clients may offer their users.
type Prompt struct {
	Name, Description string
	// Render returns the text, given the optional argument "context".
	Render func(context string) string
}

// Options describe the server to its clients.
type Options struct {
	Name, Version, Instructions string
	Prompts                     []Prompt
}

// Server serves any number of Gates.
type Server struct {
	core     *server.MCPServer
	protocol http.Handler
	calls    calls
}

// New returns a Server. It starts nothing.
func New(o Options) *Server {
	hooks := &server.Hooks{}
	hooks.AddAfterDiscover(func(ctx context.Context, _ any, _ *mcp.DiscoverRequest, result *mcp.DiscoverResult) {
		if ctx.Value(unattendedKey{}) != nil {
			result.Capabilities.Prompts = nil
		}
	})
	core := server.NewMCPServer(o.Name, o.Version, server.WithInstructions(o.Instructions), server.WithHooks(hooks),
		server.WithToolCapabilities(true), server.WithPromptCapabilities(false))
	for _, p := range o.Prompts {
		prompt := mcp.NewPrompt(p.Name, mcp.WithPromptDescription(p.Description),
			mcp.WithArgument("context", mcp.ArgumentDescription("What to work on, or anything else to add.")))
		core.AddPrompt(prompt, func(_ context.Context, r mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
			text := mcp.NewTextContent(p.Render(r.Params.Arguments["context"]))
			return mcp.NewGetPromptResult(p.Description, []mcp.PromptMessage{mcp.NewPromptMessage(mcp.RoleUser, text)}), nil
		})
	}
	return &Server{core: core, protocol: server.NewStreamableHTTPServer(core,
		server.WithStateLess(true),
		server.WithDisableLocalhostProtection(true), // Host and Origin are the Gate's to check
		server.WithStreamableHTTPLogger(slog.New(slog.DiscardHandler)),
	)}
}

// ToolsChanged tells every listening client to list its tools again.
func (s *Server) ToolsChanged() {
	s.core.SendNotificationToAllClients(mcp.MethodNotificationToolsListChanged, nil)
}

// Handler serves MCP's streamable HTTP transport behind gate.
func (s *Server) Handler(gate Gate) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		req, err := gate(w.Header(), r)
		if err != nil {
			(&answer{w: w}).fail(err)
			return
		}
		defer req.Close()
		msg := req.Message()
		scope, shared := req.Scope()
		if shared {
			scope += "\n" + r.Header.Get(server.HeaderKeySessionID)
		}
		switch a := (&answer{w: w, id: msg.ID}); mcp.MCPMethod(msg.Method) {
		case mcp.MethodToolsCall, mcp.MethodToolsList:
			s.serveTools(a, r, req, scope)
		case mcp.MethodNotificationCancelled:
			s.calls.cancel(scope, msg.Cancels)
			w.WriteHeader(http.StatusAccepted)
		default:
			if shared && mcp.MCPMethod(msg.Method) == mcp.MethodInitialize {
				w.Header().Set(server.HeaderKeySessionID, uuid.NewString())
			}
			s.serveProtocol(w, r, req)
		}
	})
}

// serveProtocol passes a request to mcp-go. Each request gets a new session id, so
// that mcp-go never shares state between two callers.
func (s *Server) serveProtocol(w http.ResponseWriter, r *http.Request, req Request) {
	ctx := req.Context()
	if req.Unattended() {
		ctx = context.WithValue(ctx, unattendedKey{}, true)
	}
	r = r.Clone(ctx)
	r.Header.Set(server.HeaderKeySessionID, uuid.NewString())
	r.Body = io.NopCloser(bytes.NewReader(req.Message().Raw))
	s.protocol.ServeHTTP(w, r)
}
