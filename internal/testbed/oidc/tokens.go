package oidc

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/iris-teams/iris/internal/testbed"
)

// TokenSpec is what to ask for with the client credentials grant.
type TokenSpec struct {
	Scopes      []string
	Permissions []string      // the iris_permissions claim
	Audience    string        // "" is Audience
	Lifetime    time.Duration // 0 is an hour
}

// Token has the provider issue an access token to its client.
func (p *Provider) Token(t testing.TB, spec TokenSpec) string {
	t.Helper()
	form := url.Values{"grant_type": {"client_credentials"}, "scope": {strings.Join(spec.Scopes, " ")}, "resource": {cmp.Or(spec.Audience, Audience)}}
	var answer struct {
		AccessToken string `json:"access_token"`
	}
	must(t, json.Unmarshal(p.post(t, TokenPath, []byte(form.Encode()), http.Header{
		"X-Permissions": {strings.Join(spec.Permissions, " ")},
		"X-Lifetime":    {strconv.Itoa(int(spec.Lifetime.Seconds()))},
	}), &answer))
	return answer.AccessToken
}

// UserTokens logs a user in with no resource named, as another application
// would, which gives an opaque access token that UserInfo accepts.
func (p *Provider) UserTokens(t testing.TB, user string) (accessToken, idToken string) {
	t.Helper()
	// The pair from RFC 7636, appendix B.
	const verifier, challenge = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk", "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
	const redirect = "http://localhost/"
	callback := p.Login(t, p.Issuer+"/auth?"+url.Values{
		"client_id": {ClientID}, "response_type": {"code"}, "scope": {"openid email"}, "redirect_uri": {redirect},
		"code_challenge": {challenge}, "code_challenge_method": {"S256"},
	}.Encode(), user)
	form := url.Values{"grant_type": {"authorization_code"}, "code": {callback.Query().Get("code")}, "redirect_uri": {redirect}, "code_verifier": {verifier}}
	var answer struct {
		AccessToken string `json:"access_token"`
		IDToken     string `json:"id_token"`
	}
	must(t, json.Unmarshal(p.post(t, TokenPath, []byte(form.Encode()), http.Header{}), &answer))
	return answer.AccessToken, answer.IDToken
}

// Revoke revokes an opaque token.
func (p *Provider) Revoke(t testing.TB, token string) {
	t.Helper()
	p.post(t, "/token/revocation", []byte(url.Values{"token": {token}}.Encode()), http.Header{})
}

// RotateKey replaces the signing key, and stops publishing the old one.
func (p *Provider) RotateKey(t testing.TB) {
	t.Helper()
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	keyID := rand.Text()
	p.post(t, "/test/keys", encode(t, []jose.JSONWebKey{{Key: key, KeyID: keyID, Use: "sig"}}), http.Header{})
	p.mu.Lock()
	defer p.mu.Unlock()
	p.key, p.keyID = key, keyID
}

// Sign makes a JWT with the provider's key, for claims that the provider would
// not issue. The header's entries are added to alg and kid, or replace kid.
func (p *Provider) Sign(t testing.TB, header, claims map[string]any) string {
	t.Helper()
	p.mu.Lock()
	key, options := p.key, (&jose.SignerOptions{}).WithHeader("kid", p.keyID)
	p.mu.Unlock()
	for name, value := range header {
		options.WithHeader(jose.HeaderKey(name), value)
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: key}, options)
	must(t, err)
	token, err := jwt.Signed(signer).Claims(claims).Serialize()
	must(t, err)
	return token
}

func (p *Provider) post(t testing.TB, path string, body []byte, header http.Header) []byte {
	t.Helper()
	req, err := http.NewRequest(http.MethodPost, p.backend.String()+path, bytes.NewReader(body))
	must(t, err)
	req.Header, req.Close = header, true
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.SetBasicAuth(url.QueryEscape(ClientID), url.QueryEscape(ClientSecret))
	resp, err := (&http.Client{Timeout: testbed.Patience}).Do(req)
	must(t, err)
	defer func() { _ = resp.Body.Close() }()
	answer, err := io.ReadAll(resp.Body)
	must(t, err)
	if resp.StatusCode != http.StatusOK {
		t.Fatalf("oidc-provider answered %s with %s: %s", path, resp.Status, answer)
	}
	return answer
}
