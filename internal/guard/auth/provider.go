package auth

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/lookup"
	"github.com/iris-teams/iris/internal/config"
)

const (
	theProvider = "the identity provider"

	maxAnswerBytes = 1 << 20
	maxSigningKeys = 100
	discoveryTTL   = time.Hour
)

// provider is the link to one OAuth provider, with all that is cached from it.
type provider struct {
	cfg    config.OAuth2Auth
	roots  *x509.CertPool
	client *http.Client
	log    zerolog.Logger
	ctx    context.Context // calls run under this, not a request's: others may be waiting on them
	stop   context.CancelFunc

	discovered cachedDocument[endpoints]
	keys       cachedDocument[[]jose.JSONWebKey]
	verdicts   *verdicts
}

type endpoints struct {
	Issuer        string   `json:"issuer"`
	JWKS          string   `json:"jwks_uri"`
	Authorization string   `json:"authorization_endpoint"`
	Token         string   `json:"token_endpoint"`
	Introspection string   `json:"introspection_endpoint"`
	UserInfo      string   `json:"userinfo_endpoint"`
	ClientAuth    []string `json:"token_endpoint_auth_methods_supported"`
}

func newProvider(cfg config.OAuth2Auth, roots *x509.CertPool, log zerolog.Logger) *provider {
	p := &provider{cfg: cfg, roots: roots, log: log.Sample(&zerolog.BurstSampler{Burst: 5, Period: time.Minute}), verdicts: newVerdicts()}
	p.ctx, p.stop = context.WithCancel(context.Background())
	p.client = &http.Client{
		Timeout: cfg.Timeout.D(),
		Transport: &http.Transport{
			Proxy:           http.ProxyFromEnvironment,
			DialContext:     lookup.Dial,
			TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
			MaxConnsPerHost: 16, MaxIdleConnsPerHost: 4, IdleConnTimeout: 30 * time.Second,
			TLSHandshakeTimeout: cfg.Timeout.D(), MaxResponseHeaderBytes: 64 << 10,
		},
		// A redirect could carry a token or the client secret elsewhere.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	p.discovered.ttl, p.discovered.fetch = discoveryTTL, p.discover
	p.keys.ttl, p.keys.fetch = time.Duration(cfg.JWKSCacheTTL)*time.Second, p.fetchKeys
	return p
}

func (p *provider) close() {
	p.stop()
	p.client.CloseIdleConnections()
}

func (p *provider) issuer(ctx context.Context) (string, error) {
	if p.cfg.Issuer != "" {
		return p.cfg.Issuer, nil
	}
	e, err := p.endpoints(ctx)
	return e.Issuer, err
}

// endpoints prefers what the config names to what discovery finds.
func (p *provider) endpoints(ctx context.Context) (e endpoints, err error) {
	if p.cfg.DiscoveryURL != "" {
		if e, err = p.discovered.get(ctx); err != nil {
			return e, err
		}
	}
	e.Issuer = cmp.Or(p.cfg.Issuer, e.Issuer)
	e.JWKS = cmp.Or(p.cfg.JWKSURI, e.JWKS)
	e.Authorization = cmp.Or(p.cfg.AuthorizationEndpoint, e.Authorization)
	e.Token = cmp.Or(p.cfg.TokenEndpoint, e.Token)
	e.Introspection = cmp.Or(p.cfg.IntrospectionEndpoint, e.Introspection)
	e.UserInfo = cmp.Or(p.cfg.UserInfoEndpoint, e.UserInfo)
	return e, nil
}

func (p *provider) discover() (e endpoints, err error) {
	if err = p.get(p.cfg.DiscoveryURL, "", &e); err == nil {
		err = p.checkDiscovered(e)
	}
	if err != nil {
		return endpoints{}, p.failed("discovery", err)
	}
	return e, nil
}

func (p *provider) checkDiscovered(e endpoints) error {
	if p.cfg.Issuer != "" && e.Issuer != p.cfg.Issuer {
		return fmt.Errorf("it names the issuer %.200q, not the configured one", e.Issuer)
	}
	if p.cfg.Issuer == "" && !SameOrigin(e.Issuer, p.cfg.DiscoveryURL) {
		return fmt.Errorf("it names the issuer %.200q on another host; set api.auth.oauth2.issuer if that is right", e.Issuer)
	}
	home, err := config.ParseProviderURL(p.cfg.DiscoveryURL)
	if err != nil {
		return err
	}
	for _, endpoint := range []string{e.JWKS, e.Authorization, e.Token, e.Introspection, e.UserInfo} {
		if endpoint == "" {
			continue
		}
		u, err := config.ParseProviderURL(endpoint)
		if err == nil && config.IsLoopbackHost(u.Hostname()) && !config.IsLoopbackHost(home.Hostname()) {
			err = errors.New("a provider elsewhere cannot point at this machine")
		}
		if err != nil {
			return fmt.Errorf("it names %.200q: %w", endpoint, err)
		}
	}
	return nil
}

func (p *provider) fetchKeys() ([]jose.JSONWebKey, error) {
	e, err := p.endpoints(p.ctx)
	if err != nil {
		return nil, err
	}
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := p.get(e.JWKS, "", &set); err != nil {
		return nil, p.failed("fetching its keys", err)
	}
	// One key of a type unknown here must not spoil the rest.
	var keys []jose.JSONWebKey
	for _, raw := range set.Keys[:min(len(set.Keys), maxSigningKeys)] {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) == nil && key.IsPublic() && (key.Use == "" || key.Use == "sig") {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

// verify checks t's signature against the provider's public keys. If t names a key
// that is not among them, the provider may have rotated its keys, so they are
// fetched again.
func (p *provider) verify(ctx context.Context, t *signedToken) error {
	keys, err := p.keys.get(ctx)
	if err != nil {
		return err
	}
	verified, known := tryKeys(t, keys)
	if !verified && !known {
		if keys, err = p.keys.refresh(ctx); err != nil {
			return err
		}
		verified, _ = tryKeys(t, keys)
	}
	if !verified {
		return refuse("the token's signature is not valid")
	}
	return nil
}

func tryKeys(t *signedToken, keys []jose.JSONWebKey) (verified, known bool) {
	for _, key := range keys {
		if t.header.KeyID != "" && t.header.KeyID != key.KeyID {
			continue
		}
		known = t.header.KeyID != ""
		if (key.Algorithm == "" || key.Algorithm == t.header.Algorithm) && t.verifiedBy(key.Key) {
			return true, true
		}
	}
	return false, known
}

type statusError int

func (s statusError) Error() string { return fmt.Sprintf("it answered with status %d", int(s)) }

func (p *provider) get(url, bearer string, answer any) error {
	req, err := http.NewRequestWithContext(p.ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	if bearer != "" {
		req.Header.Set("Authorization", "Bearer "+bearer)
	}
	return p.do(req, answer)
}

func (p *provider) do(req *http.Request, answer any) error {
	req.Header.Set("Accept", "application/json")
	resp, err := p.client.Do(req)
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswerBytes))
	switch {
	case err != nil:
		return err
	case resp.StatusCode != http.StatusOK:
		return statusError(resp.StatusCode)
	}
	return json.Unmarshal(body, answer)
}

func (p *provider) failed(step string, err error) error {
	if p.ctx.Err() == nil {
		p.log.Warn().Err(err).Str("step", step).Msg("the identity provider failed; its tokens are refused meanwhile")
	}
	return unreachable(theProvider, fmt.Errorf("%s: %w", step, err)).WithHint("check api.auth.oauth2, and that the provider is up")
}
