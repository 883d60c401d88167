package apiserver

import (
	"cmp"
	"net/http"
	"net/url"
	"path/filepath"

	"github.com/iris-teams/iris/internal/base/httpd"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// Socket serves the local socket. Only the home's owner can open that, so it asks
// for no other credential.
func (s *Server) Socket() http.Handler {
	mux := s.mux(gate.Entrance{Precheck: func(*http.Request) error { return nil }, Authenticate: s.localCaller})
	mux.HandleFunc("GET /health", serveHealth)
	return Secure(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set(wire.VersionHeader, s.version)
		mux.ServeHTTP(w, r.WithContext(wire.WithMessageID(r.Context(), r.Header.Get(wire.MessageHeader))))
	}))
}

// localCaller names the caller on the local socket: the operator, or a team that
// the operator asks to act as.
func (s *Server) localCaller(r *http.Request) (*gate.Caller, error) {
	if team, ok := s.env.Hosts.Local.TeamOf(peerPID(httpd.Conn(r))); ok {
		return nil, problem.New(problem.Forbidden, "this runs under the Claude of %s, which may reach iris only through its own iris tools", team)
	}
	header := func(name string) string {
		value, _ := url.QueryUnescape(r.Header.Get(name))
		return value
	}
	if agent := header(wire.AgentHeader); agent != "" {
		s.env.Hosts.UseAgent(agent)
	}
	cfg := s.env.Config()
	asked := cmp.Or(header(wire.TeamHeader), teamOfFolder(cfg, header(wire.FolderHeader)))
	if asked == "" {
		return &gate.Caller{Identity: "local", Grants: access.Grants{string(access.Admin)}, Local: true, Owner: true}, nil
	}
	name, exists := cfg.Resolve(asked)
	if !exists {
		return nil, gate.NoSuchTeam(asked)
	}
	// The user's own Claude shares the folder and inbox of the operator's conversation with that team.
	id := team.ID{Caller: access.Operator, Team: name}
	return &gate.Caller{
		Chain: id.Chain(), Conversation: id, Folder: s.env.Policy.Folder(id), Identity: "local", Local: true,
		OwnClaude: !cfg.Teams[name].IsRemote(), Watch: endingWith(s.env.Trust.Calls(name)),
	}, nil
}

// teamOfFolder returns the local team with the deepest folder that holds dir.
func teamOfFolder(cfg *config.Config, dir string) (team string) {
	if dir == "" {
		return ""
	}
	deepest := 0
	for _, name := range cfg.TeamNames() {
		t := cfg.Teams[name]
		if t.IsRemote() {
			continue
		}
		root := realPath(t.Path)
		if rel, err := filepath.Rel(root, realPath(dir)); err == nil && filepath.IsLocal(rel) && len(root) > deepest {
			team, deepest = name, len(root)
		}
	}
	return team
}

func realPath(path string) string {
	resolved, _ := filepath.EvalSymlinks(path)
	return cmp.Or(resolved, path)
}
