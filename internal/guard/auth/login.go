package auth

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/oauth2"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

// LoginLifetime is how long a person has to log in at the provider.
const LoginLifetime = 10 * time.Minute

// Login is a browser login under way. It can be finished once. The caller ties
// it to the browser that began it, and compares State with the callback's.
type Login struct {
	State string

	verifier, nonce, redirectURL string
	client                       loginClient
	begunAt                      time.Time
	used                         atomic.Bool
}

// loginClient is the provider settings that a login was made under. If they change,
// the login and its session end.
type loginClient struct{ discoveryURL, issuer, clientID, audience string }

func clientOf(cfg config.OAuth2Auth) loginClient {
	return loginClient{cfg.DiscoveryURL, cfg.Issuer, cfg.ClientID, cfg.Audience}
}

// loginGrant holds the claims that the provider gave iris directly at login. It is
// used when iris has no way to check the session's access token.
type loginGrant struct {
	client loginClient
	claims claims
}

func (g *loginGrant) claimsUnder(cfg config.OAuth2Auth) (*claims, error) {
	if g.client != clientOf(cfg) {
		return nil, refuse("the identity provider has changed; log in again")
	}
	return &g.claims, g.claims.checkTime()
}

// CanLogin reports whether a provider is set up for browser login.
func (a *Authenticator) CanLogin() bool {
	m := a.current.Load().oauth
	return m != nil && m.cfg.CanLogin()
}

// RedirectURI returns api.auth.oauth2.redirectUri, or nil if it is not in force.
func (a *Authenticator) RedirectURI() *url.URL {
	m := a.current.Load().oauth
	if m == nil || !m.cfg.CanLogin() {
		return nil
	}
	u, _ := config.ParseProviderURL(m.cfg.RedirectURI)
	return u
}

// BeginLogin starts the authorization code flow with PKCE, and returns where to
// send the browser.
func (a *Authenticator) BeginLogin(ctx context.Context, redirectURL string) (authURL string, pending *Login, err error) {
	m := a.current.Load().oauth
	if m == nil || !m.cfg.CanLogin() {
		return "", nil, problem.New(problem.NotFound, "no identity provider is set up for login").
			WithHint("set api.auth.oauth2, with a clientId")
	}
	flow, err := m.flow(ctx, redirectURL)
	if err != nil {
		return "", nil, err
	}
	pending = &Login{
		State: rand.Text(), verifier: oauth2.GenerateVerifier(), nonce: rand.Text(),
		redirectURL: redirectURL, client: clientOf(m.cfg), begunAt: wallClock(),
	}
	options := append(m.audienceOption(), oauth2.S256ChallengeOption(pending.verifier), oauth2.SetAuthURLParam("nonce", pending.nonce))
	_, offline := m.offlineAccess()
	return flow.AuthCodeURL(pending.State, append(options, offline...)...), pending, nil
}

// FinishLogin trades the callback's code for an Identity. It lasts as long as
// the access token or, with a refresh token, as long as the provider renews
// that. A person with no permission is Forbidden.
func (a *Authenticator) FinishLogin(ctx context.Context, pending *Login, code string) (*Identity, error) {
	c := &credentials{recheck: true}
	p := a.newProof(c)
	m := a.current.Load().oauth
	if m == nil || pending == nil || pending.client != clientOf(m.cfg) || !within(pending.begunAt, LoginLifetime) || pending.used.Swap(true) {
		return nil, refuse("this login has expired; start again")
	}
	token, err := m.exchange(ctx, pending, code)
	if err != nil {
		return nil, err
	}
	person, err := m.checkIDToken(ctx, token, pending.nonce)
	if err != nil {
		return nil, err
	}
	c.setBearer(token.AccessToken)
	id, err := m.authenticate(ctx, c)
	if errors.Is(err, errNotMine) {
		*c = credentials{login: grantOf(pending.client, token, person)}
		id, err = m.authenticate(ctx, c)
	}
	if err != nil {
		return nil, err
	}
	id.Name, id.proof = person.name(id.Name), p
	if id.ExpiresAt.IsZero() {
		id.ExpiresAt = person.Expiry.Time()
	}
	if m.cfg.RefreshTokens && token.RefreshToken != "" {
		id.refresh = newRefresher(pending.client, token.RefreshToken, *c, id.ExpiresAt, a.now())
		id.ExpiresAt = time.Time{}
	}
	if len(id.Grants) == 0 {
		return nil, problem.New(problem.Forbidden, "%s has no permission in iris", id.Name).
			WithHint("have the provider grant a scope from api.auth.oauth2.scopeMapping")
	}
	return id, nil
}

// grantOf makes a loginGrant with only the scopes that the provider's answer names.
// OAuth lets a provider omit them to mean "all that were asked for", but iris asks
// for every scope, so that would grant everything.
func grantOf(client loginClient, token *oauth2.Token, person *claims) *loginGrant {
	granted, _ := token.Extra("scope").(string)
	g := &loginGrant{client: client, claims: *person}
	g.claims.Scope, g.claims.Scp = strings.Fields(granted), nil
	if !token.Expiry.IsZero() {
		g.claims.Expiry = jwt.NewNumericDate(token.Expiry)
	}
	return g
}

func (m *oauthMethod) flow(ctx context.Context, redirectURL string) (*oauth2.Config, error) {
	e, err := m.provider.endpoints(ctx)
	if err != nil {
		return nil, err
	}
	if e.Authorization == "" || e.Token == "" {
		return nil, m.provider.failed("login", errors.New("it has no authorization or token endpoint"))
	}
	style := oauth2.AuthStyleInParams
	if m.provider.usesBasicAuth(e) {
		style = oauth2.AuthStyleInHeader
	}
	scopes := m.cfg.LoginScopes
	if len(scopes) == 0 {
		scopes = append(m.scopes(), "profile", "email")
	}
	offline, _ := m.offlineAccess()
	return &oauth2.Config{
		ClientID: m.cfg.ClientID, ClientSecret: m.cfg.ClientSecret, RedirectURL: redirectURL,
		Endpoint: oauth2.Endpoint{AuthURL: e.Authorization, TokenURL: e.Token, AuthStyle: style},
		Scopes:   slices.Compact(slices.Sorted(slices.Values(slices.Concat(scopes, offline, []string{"openid"})))),
	}, nil
}

// scopes lists those that mean something to iris.
func (m *oauthMethod) scopes() []string {
	scopes := slices.AppendSeq(slices.Collect(maps.Keys(m.cfg.ScopeMapping)), maps.Keys(m.cfg.ScopeToolMapping))
	slices.Sort(scopes)
	return slices.Compact(scopes)
}

// audienceOption asks for a token meant for iris. Named providers other than
// Auth0 take the audience from their own settings, and some refuse RFC 8707.
func (m *oauthMethod) audienceOption() []oauth2.AuthCodeOption {
	switch u, err := url.Parse(m.cfg.Audience); {
	case m.cfg.Provider == "auth0":
		return []oauth2.AuthCodeOption{oauth2.SetAuthURLParam("audience", m.cfg.Audience)}
	case m.cfg.Provider == "custom" && err == nil && u.IsAbs():
		return []oauth2.AuthCodeOption{oauth2.SetAuthURLParam("resource", m.cfg.Audience)}
	}
	return nil
}

func (m *oauthMethod) exchange(ctx context.Context, pending *Login, code string) (*oauth2.Token, error) {
	flow, err := m.flow(ctx, pending.redirectURL)
	if err != nil {
		return nil, err
	}
	ctx = context.WithValue(ctx, oauth2.HTTPClient, m.provider.client)
	token, err := flow.Exchange(ctx, code, append(m.audienceOption(), oauth2.VerifierOption(pending.verifier))...)
	if answer, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		// The body stays out of the error: it may repeat the code.
		if answer.ErrorCode != "" {
			return nil, refuse("the identity provider refused the login with %.40q; start again", answer.ErrorCode)
		}
		err = statusError(answer.Response.StatusCode)
	}
	if err != nil {
		return nil, m.provider.failed("login", err)
	}
	return token, nil
}

func (m *oauthMethod) checkIDToken(ctx context.Context, token *oauth2.Token, nonce string) (*claims, error) {
	raw, _ := token.Extra("id_token").(string)
	t := parseToken(raw)
	if t == nil || t.symmetric() {
		return nil, refuse("the identity provider sent no ID token signed with a public key")
	}
	issuer, err := m.provider.issuer(ctx)
	if err != nil {
		return nil, err
	}
	if err := t.claims.withLeeway(m.cfg.Leeway).check(issuer, m.cfg.ClientID); err != nil {
		return nil, err
	}
	if subtle.ConstantTimeCompare([]byte(t.claims.Nonce), []byte(nonce)) != 1 || (t.claims.Party != "" && t.claims.Party != m.cfg.ClientID) {
		return nil, refuse("the ID token belongs to another login")
	}
	return &t.claims, m.provider.verify(ctx, t)
}
