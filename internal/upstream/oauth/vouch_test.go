package oauth

import (
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

const issuerPath = "/.well-known/oauth-authorization-server"

func TestSecurityThePageVouchesForItsEndpoints(t *testing.T) {
	t.Parallel()
	const refused = "does not vouch"
	// The server s names the sign-in page of provider, and at first its own token endpoint.
	for name, c := range map[string]struct {
		arrange func(s, provider *site)
		want    string
	}{
		"its own token endpoint":   {func(_, _ *site) {}, refused},
		"a page with no metadata":  {func(_, provider *site) { provider.on(issuerPath, http.NotFound) }, refused},
		"metadata that is failing": {func(_, provider *site) { provider.on(issuerPath, answer(500, nil)) }, "answered 500"},
		"metadata by a redirect": {func(s, provider *site) {
			provider.on(issuerPath, http.RedirectHandler(s.URL+issuerPath, http.StatusFound).ServeHTTP)
		}, refused},
		"a server that is its own issuer": {func(s, _ *site) { delete(s.resource, "authorization_servers") }, refused},
		"its own revocation endpoint": {func(s, provider *site) {
			s.issuer["token_endpoint"] = provider.URL + "/token"
			s.issuer["revocation_endpoint"] = s.URL + "/revoke"
		}, refused},
		"metadata uploaded to the page's origin": {func(s, provider *site) {
			s.resource["authorization_servers"] = []string{provider.URL + "/uploads"}
			s.issuer["issuer"] = provider.URL + "/uploads"
			s.issuer["authorization_endpoint"] = provider.URL + "/uploads/../authorize"
			provider.on("/uploads/.well-known/openid-configuration", answer(200, s.issuer))
		}, refused},
		"an endpoint beside the page":     {func(s, provider *site) { s.issuer["token_endpoint"] = provider.URL + "/other" }, ""},
		"an endpoint that the page lists": {func(s, provider *site) { provider.issuer["token_endpoint"] = s.URL + "/token" }, ""},
		"an endpoint that the page's realm lists": {func(s, provider *site) {
			s.issuer["authorization_endpoint"] = provider.URL + "/realms/a/protocol/auth"
			provider.on("/realms/a/.well-known/openid-configuration", answer(200, s.issuer))
		}, ""},
		"a provider that the user names": {func(s, _ *site) { s.cfg.OAuth = &config.UpstreamOAuth{MetadataURL: s.URL + issuerPath} }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			s, provider := newSite(t), newSite(t)
			s.issuer["authorization_endpoint"] = provider.URL + "/authorize"
			c.arrange(s, provider)
			s.restart()
			_, err := s.account.Begin(t.Context())
			wantError(t, err, c.want)
		})
	}
}

func TestSecurityASecretNeedsItsProviderNamed(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.cfg.OAuth = &config.UpstreamOAuth{ClientID: "mine", ClientSecret: "hunter2"}
	s.restart()
	_, err := s.account.Begin(t.Context())
	wantError(t, err, "upstreams.up.oauth.metadataUrl")
	wantError(t, err, s.URL+issuerPath)
}

func TestSecurityARenewalSendsNoOtherProvidersSecret(t *testing.T) {
	t.Parallel()
	for _, firstSecret := range []string{"", "first-secret"} {
		s := newSite(t)
		s.issuer["token_endpoint_auth_methods_supported"] = []string{methodPost}
		s.cfg.OAuth = &config.UpstreamOAuth{ClientID: "mine"}
		if firstSecret != "" {
			s.cfg.OAuth = &config.UpstreamOAuth{ClientID: "mine", ClientSecret: firstSecret, MetadataURL: s.URL + issuerPath}
		}
		s.restart()
		s.signIn()
		s.cfg.OAuth = &config.UpstreamOAuth{ClientID: "mine", ClientSecret: "hunter2", MetadataURL: newSite(t).URL + issuerPath}
		s.restart()
		s.age(time.Hour)
		s.wantToken(access(2))
		if form := s.lastGrant.Load(); form.Has("client_secret") {
			t.Errorf("after a login with the secret %q, the renewal sent %v", firstSecret, form)
		}
	}
}

// storeUnnamedLogin leaves a login that was made with a secret and records no provider.
func (s *site) storeUnnamedLogin() {
	s.issuer["token_endpoint_auth_methods_supported"] = []string{methodPost}
	s.issuer["revocation_endpoint"] = s.URL + "/revoke"
	s.cfg.OAuth = &config.UpstreamOAuth{ClientID: "mine", ClientSecret: "first-secret", MetadataURL: s.URL + issuerPath}
	s.restart()
	s.signIn()
	l := *s.account.stored
	l.MetadataURL = ""
	testbed.Must(s.t, s.account.store.save(s.t.Context(), &l))
}

func TestSecurityANewlyNamedProviderMustListTheLoginsEndpoints(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		listed []string // the login's endpoints that the provider has too
		want   string
	}{
		"neither":                 {nil, ""},
		"only the token endpoint": {[]string{"token_endpoint"}, ""},
		"only revocation":         {[]string{"revocation_endpoint"}, ""},
		"both":                    {[]string{"token_endpoint", "revocation_endpoint"}, "hunter2"},
	} {
		t.Run(name, func(t *testing.T) {
			s, provider := newSite(t), newSite(t)
			var sent atomic.Value
			s.on("/revoke", func(_ http.ResponseWriter, r *http.Request) { sent.Store(r.FormValue("client_secret")) })
			nameProvider := func() {
				s.storeUnnamedLogin()
				for _, endpoint := range c.listed {
					provider.issuer[endpoint] = s.issuer[endpoint]
				}
				s.cfg.OAuth = &config.UpstreamOAuth{ClientID: "mine", ClientSecret: "hunter2", MetadataURL: provider.URL + issuerPath}
				s.restart()
			}
			nameProvider()
			s.age(time.Hour)
			s.wantToken(access(2))
			if got := s.lastGrant.Load().Get("client_secret"); got != c.want {
				t.Errorf("the renewal sent the secret %q", got)
			}

			nameProvider()
			_, unrevoked, err := s.account.Logout(t.Context())
			if unrevoked != nil || err != nil || sent.Load() != c.want {
				t.Errorf("the logout sent the secret %q: %v, %v", sent.Load(), unrevoked, err)
			}
		})
	}
}

func TestSecurityAProviderThatCannotBeReadPostponesTheRenewal(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.storeUnnamedLogin()
	s.restart()
	s.on(issuerPath, answer(503, nil))
	s.age(2 * time.Hour)
	_, err := s.account.Token(t.Context())
	wantError(t, err, "reading oauth.metadataUrl")

	s.on(issuerPath, answer(200, s.issuer))
	s.age(0)
	s.wantToken(access(2))

	// The login now records its provider, which is not asked again.
	s.restart()
	s.on(issuerPath, answer(503, nil))
	s.age(2 * time.Hour)
	s.wantToken(access(3))
}
