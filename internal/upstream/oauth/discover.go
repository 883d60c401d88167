package oauth

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

// resourceMetadata is what an MCP server says of itself (RFC 9728).
type resourceMetadata struct {
	Resource string   `json:"resource"`
	Issuers  []string `json:"authorization_servers"`
	Scopes   []string `json:"scopes_supported"`
}

// issuerMetadata is what an authorization server says of itself (RFC 8414).
type issuerMetadata struct {
	Issuer       string   `json:"issuer"`
	AuthorizeURL string   `json:"authorization_endpoint"`
	TokenURL     string   `json:"token_endpoint"`
	RegisterURL  string   `json:"registration_endpoint"`
	RevokeURL    string   `json:"revocation_endpoint"`
	Scopes       []string `json:"scopes_supported"`
	Grants       []string `json:"grant_types_supported"`
	Methods      []string `json:"token_endpoint_auth_methods_supported"`
	PKCE         []string `json:"code_challenge_methods_supported"`
	NamesItself  bool     `json:"authorization_response_iss_parameter_supported"`

	address string // where it was read; "" if the server publishes none
}

func readIssuer(ctx context.Context, w *safeClient, addresses []string) (*issuerMetadata, error) {
	m, address, err := firstDocument[issuerMetadata](ctx, w, addresses)
	if err != nil {
		return nil, err
	}
	m.address = address
	return m, nil
}

// provider is where and how to sign in to one upstream.
type provider struct {
	issuerMetadata
	resource string   // what the tokens are for
	asked    []string // the scopes that the upstream asks for
}

// discover finds an upstream's provider, and checks all that it is told.
func discover(ctx context.Context, w *safeClient, cfg config.Upstream) (*provider, error) {
	server, err := url.Parse(cfg.URL)
	if err != nil {
		return nil, errors.New("the url is not valid")
	}
	if err := w.allow(server); err != nil {
		return nil, problem.Private(problem.Invalid, "%w", err).WithHint("tokens travel only over https, or to this machine; change the upstream's url")
	}
	c, challenged, err := probeChallenge(ctx, w, cfg)
	if err != nil {
		return nil, err
	}
	// A user name or a query may hold a secret, and is no part of a resource's name.
	server = &url.URL{Scheme: server.Scheme, Host: strings.ToLower(server.Host), Path: server.Path, RawPath: server.RawPath}
	p := &provider{resource: server.String(), asked: c.scopes}

	addresses := slices.Compact([]string{wellKnown(server, "oauth-protected-resource"), wellKnown(originOf(server), "oauth-protected-resource")})
	if c.metadata != "" {
		addresses = slices.Insert(addresses, 0, c.metadata)
	}
	issuer := ""
	switch r, _, err := firstDocument[resourceMetadata](ctx, w, addresses); {
	case errors.Is(err, errNoDocument):
	case err != nil:
		return nil, err
	case !covers(r.Resource, server):
		// Otherwise this server could have the user fetch it a token for another.
		return nil, problem.Private(problem.Failed, "the server asks for a token for %.100q, which is not its own address", r.Resource).
			WithHint("if that is the server that you meant, make it the upstream's url")
	default:
		if p.resource = r.Resource; len(p.asked) == 0 {
			p.asked = cleanScopes(r.Scopes)
		}
		if len(r.Issuers) > 0 {
			issuer = r.Issuers[0]
		}
	}

	var m *issuerMetadata
	switch configured := settingsOf(cfg).MetadataURL; {
	case configured != "":
		if m, err = readIssuer(ctx, w, []string{configured}); err != nil {
			return nil, fmt.Errorf("reading oauth.metadataUrl: %w", err)
		}
		if len(m.PKCE) == 0 { // some large providers do it and do not say so
			m.PKCE = []string{"S256"}
		}
	case issuer != "":
		m, err = describeIssuer(ctx, w, issuer)
	default:
		m, err = ownIssuer(ctx, w, originOf(server), challenged)
	}
	if err != nil {
		return nil, err
	}
	p.issuerMetadata = *m
	if err := p.check(w); err != nil {
		return nil, err
	}
	if settingsOf(cfg).MetadataURL != "" { // the user has named the provider
		return p, nil
	}
	return p, p.checkVouched(ctx, w)
}

// probeChallenge sends a request with no token, and returns the challenge in the
// server's refusal.
func probeChallenge(ctx context.Context, w *safeClient, cfg config.Upstream) (c challenge, challenged bool, err error) {
	// Some servers let anyone initialize, and initializing would open a session.
	method, body := http.MethodPost, `{"jsonrpc":"2.0","id":0,"method":"tools/list"}`
	if cfg.Transport == config.TransportSSE {
		method, body = http.MethodGet, ""
	}
	r, err := http.NewRequestWithContext(ctx, method, cfg.URL, strings.NewReader(body))
	if err != nil {
		return c, false, err
	}
	for name, value := range cfg.Headers {
		r.Header.Set(name, value)
	}
	r.Header.Set("Content-Type", "application/json")
	r.Header.Set("Accept", "application/json, text/event-stream")
	response, err := w.client.Do(r)
	if err != nil {
		return c, false, err
	}
	_ = response.Body.Close()
	return parseChallenge(response.Header.Values("WWW-Authenticate")), response.StatusCode == http.StatusUnauthorized, nil
}

func originOf(u *url.URL) *url.URL { return &url.URL{Scheme: u.Scheme, Host: u.Host} }

func wellKnown(u *url.URL, name string) string {
	return originOf(u).String() + "/.well-known/" + name + strings.TrimSuffix(u.EscapedPath(), "/")
}

// covers reports whether resource names server, or a folder above it.
func covers(resource string, server *url.URL) bool {
	u, err := url.Parse(resource)
	return err == nil && len(resource) <= maxAddress && u.User == nil && u.Fragment == "" && SameOrigin(u, server) &&
		strings.HasPrefix(server.EscapedPath()+"/", strings.TrimSuffix(u.EscapedPath(), "/")+"/")
}

func issuerAddresses(u *url.URL) []string {
	return slices.Compact([]string{
		wellKnown(u, "oauth-authorization-server"), wellKnown(u, "openid-configuration"),
		strings.TrimSuffix(u.String(), "/") + "/.well-known/openid-configuration",
	})
}

const metadataRemedy = "if you trust the authorization server, put the address of its metadata in the upstream's oauth.metadataUrl"

func describeIssuer(ctx context.Context, w *safeClient, issuer string) (*issuerMetadata, error) {
	u, err := w.parse(issuer)
	if err != nil {
		return nil, err
	}
	m, err := readIssuer(ctx, w, issuerAddresses(u))
	switch {
	case errors.Is(err, errNoDocument):
		return nil, problem.Private(problem.Failed, "the authorization server %.100q publishes no metadata", issuer).WithHint(metadataRemedy)
	case err == nil && strings.TrimSuffix(m.Issuer, "/") != strings.TrimSuffix(issuer, "/"):
		return nil, problem.Private(problem.Failed, "the authorization server %.100q calls itself %.100q", issuer, m.Issuer).WithHint(metadataRemedy)
	}
	return m, err
}

// ownIssuer finds the authorization server of a server that names none. In MCP's
// revision 2025-03-26, such a server is its own authorization server, by default at
// three fixed paths.
func ownIssuer(ctx context.Context, w *safeClient, origin *url.URL, challenged bool) (*issuerMetadata, error) {
	m, err := readIssuer(ctx, w, issuerAddresses(origin))
	switch base := origin.String(); {
	case errors.Is(err, errNoDocument) && challenged:
		return &issuerMetadata{
			Issuer: base, AuthorizeURL: base + "/authorize", TokenURL: base + "/token", RegisterURL: base + "/register", PKCE: []string{"S256"},
		}, nil
	case errors.Is(err, errNoDocument):
		return nil, problem.Private(problem.Conflict, "the server neither asks for a login nor offers one").
			WithHint("it may work as it is; if not, check the upstream's url")
	case err != nil:
		return nil, err
	}
	if u, err := w.parse(m.Issuer); err != nil || !SameOrigin(u, origin) {
		return describeIssuer(ctx, w, m.Issuer) // it names another issuer, so ask that issuer itself
	}
	return m, nil
}

// ownParameters are those that iris adds to the address that the browser opens.
var ownParameters = []string{"client_id", "code_challenge", "code_challenge_method", "redirect_uri", "request", "request_uri", "resource", "response_type", "scope", "state"}

func (p *provider) check(w *safeClient) error {
	for _, address := range []string{p.Issuer, p.AuthorizeURL, p.TokenURL, cmp.Or(p.RegisterURL, p.TokenURL), cmp.Or(p.RevokeURL, p.TokenURL)} {
		if _, err := w.parse(address); err != nil {
			return fmt.Errorf("the authorization server's metadata cannot be used: %w", err)
		}
	}
	page, _ := url.Parse(p.AuthorizeURL)
	if query, err := url.ParseQuery(page.RawQuery); err != nil || slices.ContainsFunc(ownParameters, query.Has) {
		return errors.New("the authorization server's metadata cannot be used: its sign-in address sets parameters that are iris's to set")
	}
	if !slices.Contains(p.PKCE, "S256") {
		return problem.Private(problem.Failed, "the authorization server does not offer PKCE with S256").WithHint(metadataRemedy)
	}
	return nil
}

// method picks the first of choices that the provider takes at its token endpoint.
func (p *provider) method(choices ...string) string {
	for _, choice := range choices {
		if slices.Contains(p.Methods, choice) {
			return choice
		}
	}
	return choices[0]
}

// client returns the configured client, or else registers a new one (RFC 7591). An
// old registration is never reused. If the provider had dropped it, the error would
// appear only in the browser, where iris cannot see it.
func (p *provider) client(ctx context.Context, w *safeClient, settings config.UpstreamOAuth, redirect string, scopes []string) (client, error) {
	const remedy = "register an application with the provider, and put its id in the upstream's oauth.clientId; or, if the server takes a fixed token, put that in headers"
	switch {
	case settings.ClientID != "" && settings.ClientSecret == "":
		return client{ID: settings.ClientID, Method: methodNone}, nil
	case settings.ClientID != "":
		return client{ID: settings.ClientID, Method: p.method(methodBasic, methodPost)}, nil
	case p.RegisterURL == "":
		return client{}, problem.Private(problem.Failed, "the authorization server does not let clients register themselves").WithHint(remedy)
	}
	request := struct {
		Name      string   `json:"client_name"`
		Kind      string   `json:"application_type"`
		Redirects []string `json:"redirect_uris"`
		Grants    []string `json:"grant_types"`
		Responses []string `json:"response_types"`
		Method    string   `json:"token_endpoint_auth_method"`
		Scope     string   `json:"scope,omitempty"`
	}{"iris", "native", []string{redirect}, []string{"authorization_code"}, []string{"code"}, p.method(methodNone, methodBasic, methodPost), strings.Join(scopes, " ")}
	if len(p.Grants) == 0 || slices.Contains(p.Grants, "refresh_token") {
		request.Grants = append(request.Grants, "refresh_token")
	}
	var answer struct {
		ID          string `json:"client_id"`
		Secret      string `json:"client_secret"`
		Method      string `json:"token_endpoint_auth_method"`
		Error       string `json:"error"`
		Description string `json:"error_description"`
	}
	data, _ := json.Marshal(request) // only strings
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, p.RegisterURL, bytes.NewReader(data))
	if err != nil {
		return client{}, err
	}
	r.Header.Set("Content-Type", "application/json")
	status, body, err := w.do(r)
	if err != nil {
		return client{}, err
	}
	if json.Unmarshal(body, &answer) != nil || status >= http.StatusMultipleChoices || answer.ID == "" || len(answer.ID)+len(answer.Secret) > 4096 {
		return client{}, problem.Private(problem.Failed, "the authorization server did not register iris: %.300s",
			strings.TrimSpace(fmt.Sprint(status, " ", answer.Error, " ", answer.Description))).WithHint(remedy)
	}
	c := client{ID: answer.ID, Secret: answer.Secret, Method: cmp.Or(answer.Method, request.Method)}
	if !slices.Contains([]string{methodNone, methodBasic, methodPost}, c.Method) {
		return client{}, problem.Private(problem.Failed, "the authorization server wants clients to use %.40q, which iris cannot", c.Method).WithHint(remedy)
	}
	return c, nil
}
