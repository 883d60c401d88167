package auth

import (
	"encoding/json"
	"net/http"
	"strconv"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
)

const metadataPath = "/.well-known/oauth-protected-resource"

// Challenge returns the WWW-Authenticate value for a 401. With OAuth on, it
// leads MCP clients to the provider (RFC 9728).
func (a *Authenticator) Challenge(r *http.Request) string {
	challenge := `Bearer realm="iris"`
	if r.Header.Get("Authorization") != "" {
		challenge += `, error="invalid_token"`
	}
	if s := a.current.Load(); s.oauth != nil && s.prechecks.allowsHost(r) {
		location := OriginOf(r) + metadataPath
		if r.URL.Path == "/mcp" {
			location += "/mcp"
		}
		challenge += ", resource_metadata=" + strconv.QuoteToASCII(location)
	}
	return challenge
}

// ServeResourceMetadata answers /.well-known/oauth-protected-resource, and the
// same with /mcp after it. It needs no credentials, and is 404 without OAuth.
func (a *Authenticator) ServeResourceMetadata(w http.ResponseWriter, r *http.Request) {
	s := a.current.Load()
	resource, ok := strings.CutPrefix(r.URL.Path, metadataPath)
	if s.oauth == nil || !ok || (resource != "" && resource != "/mcp") || !s.prechecks.allowsHost(r) {
		http.NotFound(w, r)
		return
	}
	issuer, err := s.provider.issuer(r.Context())
	if err != nil {
		http.Error(w, problem.Public(err), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(struct {
		Resource string   `json:"resource"`
		Name     string   `json:"resource_name"`
		Servers  []string `json:"authorization_servers"`
		Scopes   []string `json:"scopes_supported,omitempty"`
		Methods  []string `json:"bearer_methods_supported"`
	}{OriginOf(r) + resource, "iris", []string{issuer}, s.oauth.scopes(), []string{"header"}})
}
