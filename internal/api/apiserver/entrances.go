package apiserver

import (
	"context"
	"net/http"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/auth"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
)

// Door serves a team's door: /mcp, to that team's own processes.
func (s *Server) Door(team string) http.Handler {
	endpoint := s.endpoint(gate.Entrance{
		Team:     team,
		Precheck: precheckDoor,
		Authenticate: func(r *http.Request) (*gate.Caller, error) {
			b, calls, err := s.env.Hosts.Doors.Authenticate(team, r)
			if err != nil {
				return nil, err
			}
			return &gate.Caller{
				Chain: b.Conversation.Chain(), Binding: b.ID, Conversation: b.Conversation, Folder: b.Folder, Watch: endingWith(calls),
			}, nil
		},
	})
	return Secure(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/mcp" { // such as a client's search for OAuth after a 401, which is no offence
			writeJSON(w, http.StatusNotFound, wire.ErrorBody{Error: "this port serves only /mcp"})
			return
		}
		endpoint.ServeHTTP(w, r)
	}))
}

func precheckDoor(r *http.Request) error {
	if name, _ := config.SplitHost(r.Host); !config.IsLoopbackHost(name) {
		return problem.New(problem.Forbidden, "the Host header must name a loopback address")
	}
	for _, origin := range r.Header["Origin"] {
		if !auth.SameOrigin(origin, "https://"+r.Host) {
			return problem.New(problem.Forbidden, "requests from other origins are refused")
		}
	}
	return nil
}

// endingWith returns a gate.Caller.Watch whose contexts also end when other does.
func endingWith(other context.Context) func(context.Context) (context.Context, context.CancelFunc) {
	return func(ctx context.Context) (context.Context, context.CancelFunc) {
		ctx, cancel := context.WithCancelCause(ctx)
		if other.Err() != nil { // AfterFunc would get to it a moment too late
			cancel(context.Cause(other))
		}
		stop := context.AfterFunc(other, func() { cancel(context.Cause(other)) })
		return ctx, func() { stop(); cancel(nil) }
	}
}

// OperatorPort serves REST, events, metrics and MCP to the operator's credentials.
func (s *Server) OperatorPort(a *auth.Authenticator) http.Handler {
	mux := s.mux(gate.Entrance{
		Precheck: a.Precheck, Describe: a.AuditHeaders, Challenge: a.Challenge,
		Authenticate: func(r *http.Request) (*gate.Caller, error) {
			id, err := a.Authenticate(r)
			if err != nil {
				return nil, err
			}
			return OperatorCaller(a, id), nil
		},
	})
	public := func(pattern string, serve http.HandlerFunc) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if err := s.env.Gate.Precheck(w.Header(), r, a.Precheck); err != nil {
				writeError(w, err)
				return
			}
			serve(w, r)
		})
	}
	public("GET /health", serveHealth)
	public("GET /.well-known/oauth-protected-resource", a.ServeResourceMetadata)
	public("GET /.well-known/oauth-protected-resource/mcp", a.ServeResourceMetadata)
	return Secure(mux)
}

// OperatorCaller is the caller that every operator credential yields.
func OperatorCaller(a *auth.Authenticator, id *auth.Identity) *gate.Caller {
	name := id.Method + ":" + id.Subject
	if id.Name != "" && id.Name != id.Subject {
		name += " (" + id.Name + ")"
	}
	return &gate.Caller{
		Identity: name, RateKey: id.Method + ":" + id.Subject, Grants: id.Grants, Tools: id.Tools, MaxRequests: id.MaxRequests,
		Watch: func(ctx context.Context) (context.Context, context.CancelFunc) { return a.Watch(ctx, id) },
	}
}

func serveHealth(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, struct {
		Status string `json:"status"`
	}{"ok"})
}

func (s *Server) mux(in gate.Entrance) *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("/mcp", s.endpoint(in))
	mux.Handle("/", s.REST(in))
	return mux
}
