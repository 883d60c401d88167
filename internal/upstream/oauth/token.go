package oauth

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

const (
	renewAhead = time.Minute // of a token's expiry, or half its life if that is less
	maxToken   = 16 << 10
)

// audience is the settings that a login was made for. The login is not used with any
// others.
type audience struct {
	URL      string `json:"url"`
	ClientID string `json:"clientId,omitempty"`
}

func audienceOf(cfg config.Upstream) audience { return audience{cfg.URL, settingsOf(cfg).ClientID} }

// login is what is stored in the keystore. It includes the token endpoint, so that a
// server cannot later redirect the refresh token by changing its metadata. A login
// is never modified, only replaced.
type login struct {
	Audience    audience `json:"audience"`
	MetadataURL string   `json:"metadataUrl,omitempty"` // of the provider that has these endpoints, if the user named one
	Issuer      string   `json:"issuer"`
	Resource    string   `json:"resource"`
	TokenURL    string   `json:"tokenUrl"`
	RevokeURL   string   `json:"revokeUrl,omitempty"`
	Client      client   `json:"client"`
	Scopes      []string `json:"scopes,omitempty"`

	Access  string    `json:"access,omitempty"`
	Refresh string    `json:"refresh,omitempty"`
	Expiry  time.Time `json:"expiry,omitzero"` // zero if the server named none
	RenewAt time.Time `json:"renewAt,omitzero"`
	Lapsed  bool      `json:"lapsed,omitempty"` // a renewal was refused
}

// client is how the authorization server knows iris.
type client struct {
	ID string `json:"id"`
	// Secret is set only for a client that iris registered. A configured client's stays in the config.
	Secret string `json:"secret,omitempty"`
	Method string `json:"method"` // of proving it at the token endpoint
}

// The ways for a client to prove who it is.
const (
	methodNone  = "none"
	methodBasic = "client_secret_basic"
	methodPost  = "client_secret_post"
)

func (l *login) expired() bool { return !l.Expiry.IsZero() && time.Now().After(l.Expiry) }

func (l *login) due() bool {
	return l.Refresh != "" && !l.RenewAt.IsZero() && time.Now().After(l.RenewAt)
}

// needsSignIn reports whether only a new sign-in can help.
func (l *login) needsSignIn() bool { return l.Lapsed || (l.Refresh == "" && l.expired()) }

// credentials returns the client's secret for l's endpoints. The configured one is
// withheld from a login that was made without a secret, or with another provider.
func (l *login) credentials(cfg config.Upstream) (secret string, style oauth2.AuthStyle) {
	secret = l.Client.Secret
	if l.usesSecretOf(cfg) && l.MetadataURL == settingsOf(cfg).MetadataURL {
		secret = settingsOf(cfg).ClientSecret
	}
	switch {
	case l.Client.Method == methodNone:
		return "", oauth2.AuthStyleInParams
	case l.Client.Method == methodBasic && secret != "":
		return secret, oauth2.AuthStyleInHeader
	}
	return secret, oauth2.AuthStyleInParams
}

// usesSecretOf reports whether l's client is the configured one, and proves it with a secret.
func (l *login) usesSecretOf(cfg config.Upstream) bool {
	return l.Audience.ClientID != "" && l.Audience == audienceOf(cfg) && l.Client.Method != methodNone
}

// with returns l with the tokens of an answer from the token endpoint.
func (l login) with(t *oauth2.Token) (*login, error) {
	unprintable := func(r rune) bool { return r < '!' || r > '~' }
	if !strings.EqualFold(t.Type(), "Bearer") || strings.ContainsFunc(t.AccessToken, unprintable) ||
		len(t.AccessToken) > maxToken || len(t.RefreshToken) > maxToken {
		return nil, errors.New("the authorization server's answer is not a usable bearer token")
	}
	// Round(0) keeps to the wall clock, which runs on while a laptop sleeps.
	l.Access, l.Refresh, l.Expiry, l.RenewAt = t.AccessToken, t.RefreshToken, t.Expiry.Round(0), time.Time{}
	if !l.Expiry.IsZero() {
		l.RenewAt = l.Expiry.Add(-min(renewAhead, time.Until(l.Expiry)/2))
	}
	return &l, nil
}

// renew replaces the login old, and returns the new access token. If fetch is false,
// it only tries again to store the login. Concurrent callers share one renewal,
// which continues even if they all give up. A refresh token may work only once, so
// the answer to it must not be lost.
func (a *Account) renew(ctx context.Context, old *login, fetch bool) (string, error) {
	a.mu.Lock()
	if a.renewal == nil && a.current() == old && time.Now().After(a.notUntil) {
		a.renewal = make(chan struct{})
		go a.runRenewal(old, a.cfg, fetch)
	}
	renewal := a.renewal
	a.mu.Unlock()
	if renewal != nil {
		select {
		case <-renewal:
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	switch l := a.current(); {
	case l == nil:
		return "", a.needed()
	case l.Lapsed:
		return "", a.lapsed()
	case l == old && fetch && a.failure != nil:
		return "", problem.Private(problem.Failed, "cannot renew the login of upstream %s: %s", a.name, a.failure).
			Saying("iris cannot renew its login to upstream %s now; try again later", a.name).
			WithHint("check the network; if this lasts, run %s", a.command())
	default:
		return l.Access, nil
	}
}

func (a *Account) runRenewal(old *login, cfg config.Upstream, fetch bool) {
	a.changing.Lock()
	defer a.changing.Unlock()
	a.mu.Lock()
	replaced := a.stored != old // by a sign-in or a logout that came first
	a.mu.Unlock()

	next, failure := old, error(nil)
	if fetch && !replaced {
		next, failure = old.refreshed(cfg)
	}
	if failure == nil && !replaced {
		a.adopt(next)
		unsaved := a.store.save(context.Background(), next)
		a.mu.Lock()
		a.unsaved, a.saveAt = unsaved, time.Now().Add(savePause)
		a.mu.Unlock()
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.failure = failure; failure != nil {
		a.notUntil = time.Now().Add(renewalPause)
	}
	close(a.renewal)
	a.renewal = nil
}

// refreshed spends the refresh token. If the authorization server refuses it
// for good, the result is a lapsed login and no error.
func (l *login) refreshed(cfg config.Upstream) (*login, error) {
	w := newSafeClient(l.Audience.URL)
	l, err := l.withNamedProvider(context.Background(), w, cfg)
	if err != nil {
		return nil, err
	}
	secret, style := l.credentials(cfg)
	// Of oauth2's requests, only this one can carry the resource indicator beside a refresh token.
	request := clientcredentials.Config{
		ClientID: l.Client.ID, ClientSecret: secret, TokenURL: l.TokenURL, AuthStyle: style,
		EndpointParams: url.Values{"grant_type": {"refresh_token"}, "refresh_token": {l.Refresh}, "resource": {l.Resource}},
	}
	t, err := request.Token(context.WithValue(context.Background(), oauth2.HTTPClient, w.client))
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok && isFinal(refusal) {
		return &login{Audience: l.Audience, Issuer: l.Issuer, Scopes: l.Scopes, Lapsed: true}, nil
	}
	if err != nil {
		return nil, tokenError(err, secret, l.Refresh)
	}
	return l.with(t)
}

// isFinal reports whether the authorization server has really refused the login. A
// temporary failure is not final, nor is a page from a captive portal.
func isFinal(e *oauth2.RetrieveError) bool {
	status := e.Response.StatusCode
	return e.ErrorCode != "" && status < http.StatusInternalServerError && status != http.StatusTooManyRequests &&
		!slices.Contains([]string{"temporarily_unavailable", "server_error", "slow_down"}, e.ErrorCode)
}

// tokenError describes a failed token request without the body of its answer,
// and without the secrets that were sent.
func tokenError(err error, secrets ...string) error {
	text := err.Error()
	if e, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		text = strings.TrimSpace(fmt.Sprintf("the authorization server answered %d %s %s", e.Response.StatusCode, e.ErrorCode, e.ErrorDescription))
	}
	for _, secret := range secrets {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "***")
		}
	}
	return fmt.Errorf("%.400s", text)
}

// revoke asks the authorization server to end the login's tokens.
func (l *login) revoke(ctx context.Context, cfg config.Upstream) error {
	if l.RevokeURL == "" {
		return errors.New("the authorization server offers no way to revoke tokens")
	}
	// Revoking a refresh token ends its access tokens too, where the server can do that at all.
	form := url.Values{"token": {l.Refresh}, "token_type_hint": {"refresh_token"}}
	if l.Refresh == "" {
		form = url.Values{"token": {l.Access}, "token_type_hint": {"access_token"}}
	}
	w := newSafeClient(l.Audience.URL)
	l, err := l.withNamedProvider(ctx, w, cfg)
	if err != nil {
		return err
	}
	secret, style := l.credentials(cfg)
	if style == oauth2.AuthStyleInParams {
		if form.Set("client_id", l.Client.ID); secret != "" {
			form.Set("client_secret", secret)
		}
	}
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, l.RevokeURL, strings.NewReader(form.Encode()))
	if err != nil {
		return err
	}
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if style == oauth2.AuthStyleInHeader {
		r.SetBasicAuth(url.QueryEscape(l.Client.ID), url.QueryEscape(secret))
	}
	status, _, err := w.do(r)
	if err == nil && status >= http.StatusMultipleChoices {
		err = fmt.Errorf("the authorization server answered %d", status)
	}
	return err
}
