package oauth

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/oauth2"

	"github.com/iris-teams/iris/internal/base/problem"
)

// SignInTimeout is how long a sign-in waits for the browser.
const SignInTimeout = 10 * time.Minute

// attempt is a sign-in that waits for the user's browser.
type attempt struct {
	draft           login // all but the tokens
	redirect        string
	state, verifier string
	namesItself     bool            // the answer must say which issuer it comes from
	answer          chan url.Values // holds the one answer

	ctx       context.Context // ends with the attempt
	cancel    context.CancelFunc
	listeners []net.Listener
}

// end frees the attempt's port at once.
func (t *attempt) end() {
	t.cancel()
	for _, l := range t.listeners {
		_ = l.Close()
	}
}

// abandonAttempt needs a.mu.
func (a *Account) abandonAttempt() {
	if a.attempt != nil {
		a.attempt.end()
		a.attempt = nil
	}
}

// Begin starts a sign-in, in place of any that is under way, and returns the
// address for the user's browser. The present login stays until Finish succeeds.
func (a *Account) Begin(ctx context.Context) (string, error) {
	if err := a.Load(ctx); err != nil {
		return "", err
	}
	a.mu.Lock()
	a.abandonAttempt()
	cfg, old, wanted := a.cfg, a.current(), a.wanted
	a.mu.Unlock()

	w, settings := newSafeClient(cfg.URL), settingsOf(cfg)
	p, err := discover(ctx, w, cfg)
	if err != nil {
		return "", err
	}
	if settings.ClientSecret != "" && settings.MetadataURL == "" {
		return "", unnamedProvider(a.name, p)
	}
	scopes := settings.Scopes
	if len(scopes) == 0 {
		if scopes = cleanScopes(p.asked, wanted); old != nil && len(wanted) > 0 {
			scopes = cleanScopes(scopes, old.Scopes) // keep the scopes that the login already has
		}
	}
	// Alone, offline_access would take the place of the provider's default scopes.
	if len(scopes) > 0 && slices.Contains(p.Scopes, "offline_access") {
		scopes = cleanScopes(scopes, []string{"offline_access"})
	}

	t := &attempt{
		draft: login{
			Audience: audienceOf(cfg), MetadataURL: settings.MetadataURL, Issuer: p.Issuer, Resource: p.resource,
			TokenURL: p.TokenURL, RevokeURL: p.RevokeURL, Scopes: scopes,
		},
		state: rand.Text(), verifier: oauth2.GenerateVerifier(), namesItself: p.NamesItself, answer: make(chan url.Values, 1),
	}
	t.ctx, t.cancel = context.WithTimeout(context.Background(), SignInTimeout)
	if err = t.listen(settings.CallbackPort); err == nil {
		t.draft.Client, err = p.client(ctx, w, settings, t.redirect, scopes)
	}
	if err != nil {
		t.end()
		return "", err
	}
	t.serve()
	a.mu.Lock()
	a.abandonAttempt()
	a.attempt = t
	a.mu.Unlock()

	options := []oauth2.AuthCodeOption{oauth2.S256ChallengeOption(t.verifier), oauth2.SetAuthURLParam("resource", p.resource)}
	if slices.Contains(scopes, "offline_access") {
		options = append(options, oauth2.SetAuthURLParam("prompt", "consent")) // OpenID providers ignore the scope without it
	}
	page := oauth2.Config{ClientID: t.draft.Client.ID, RedirectURL: t.redirect, Scopes: scopes, Endpoint: oauth2.Endpoint{AuthURL: p.AuthorizeURL}}
	return page.AuthCodeURL(t.state, options...), nil
}

// listen opens a loopback port for the browser to come back to. With a fixed port
// the redirect uses the name localhost, because applications registered for Claude
// Code do. A browser may resolve that name to either loopback address, so both are
// opened.
func (t *attempt) listen(port int) error {
	taken := func(err error) error {
		return problem.Private(problem.Conflict, "cannot listen for the browser: %w", err).WithHint("free that port, or change the upstream's oauth.callbackPort")
	}
	l, err := net.Listen("tcp", net.JoinHostPort("127.0.0.1", strconv.Itoa(port)))
	if err != nil {
		return taken(err)
	}
	t.listeners, t.redirect = append(t.listeners, l), "http://"+l.Addr().String()+"/callback"
	if port == 0 {
		return nil
	}
	t.redirect = "http://localhost:" + strconv.Itoa(port) + "/callback"
	if l, err = net.Listen("tcp", net.JoinHostPort("::1", strconv.Itoa(port))); err == nil {
		t.listeners = append(t.listeners, l)
	} else if errors.Is(err, syscall.EADDRINUSE) {
		return taken(err)
	}
	return nil
}

func (t *attempt) serve() {
	server := &http.Server{Handler: t, ReadTimeout: requestTimeout, WriteTimeout: requestTimeout, MaxHeaderBytes: 64 << 10, ErrorLog: log.New(io.Discard, "", 0)}
	server.SetKeepAlivesEnabled(false)
	for _, l := range t.listeners {
		go func() { _ = server.Serve(l) }()
	}
	context.AfterFunc(t.ctx, func() { _ = server.Close() })
}

// ServeHTTP takes the browser's answer. A request without the attempt's state,
// which any web page could make, changes nothing.
func (t *attempt) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	if r.Method != http.MethodGet || r.URL.Path != "/callback" || subtle.ConstantTimeCompare([]byte(query.Get("state")), []byte(t.state)) != 1 {
		http.Error(w, "This is not the sign-in that iris is waiting for.", http.StatusBadRequest)
		return
	}
	const page = "iris has the provider's answer. Close this tab, and see your terminal for the result.\n"
	h := w.Header()
	h.Set("Content-Type", "text/plain; charset=utf-8")
	h.Set("Content-Length", strconv.Itoa(len(page)))
	h.Set("Cache-Control", "no-store")
	_, _ = io.WriteString(w, page)
	_ = http.NewResponseController(w).Flush() // before Finish closes the server
	select {
	case t.answer <- query:
	default:
	}
}

// Finish waits for the sign-in that Begin started, and stores its tokens. The
// attempt is over however Finish ends.
func (a *Account) Finish(ctx context.Context) error {
	a.mu.Lock()
	t, cfg := a.attempt, a.cfg
	a.mu.Unlock()
	over := func(why string) error {
		return problem.Private(problem.Conflict, "%s", why).WithHint("run %s", a.command())
	}
	if t == nil {
		return over("no sign-in is under way")
	}
	defer t.end()
	var answer url.Values
	select {
	case answer = <-t.answer:
	case <-ctx.Done():
		return ctx.Err()
	case <-t.ctx.Done():
		if errors.Is(t.ctx.Err(), context.DeadlineExceeded) {
			return over("the browser did not come back within " + SignInTimeout.String())
		}
		return over("the sign-in was abandoned, or replaced by another")
	}
	switch issuer := answer.Get("iss"); {
	case (issuer != "" || t.namesItself) && issuer != t.draft.Issuer:
		// Its code must not reach a token endpoint that is not its own (RFC 9207).
		return problem.Private(problem.Failed, "the answer came from %.100q, not from %q", issuer, t.draft.Issuer)
	case answer.Get("code") == "":
		return problem.Private(problem.Failed, "the authorization server said %.60q %.300q", answer.Get("error"), answer.Get("error_description")).
			WithHint("to try again, run %s", a.command())
	}

	secret, style := t.draft.credentials(cfg)
	exchange := oauth2.Config{
		ClientID: t.draft.Client.ID, ClientSecret: secret, RedirectURL: t.redirect, Endpoint: oauth2.Endpoint{TokenURL: t.draft.TokenURL, AuthStyle: style},
	}
	token, err := exchange.Exchange(context.WithValue(ctx, oauth2.HTTPClient, newSafeClient(cfg.URL).client), answer.Get("code"),
		oauth2.VerifierOption(t.verifier), oauth2.SetAuthURLParam("resource", t.draft.Resource))
	if err != nil {
		return tokenError(err, secret, t.verifier, answer.Get("code"))
	}
	l, err := t.draft.with(token)
	if err != nil {
		return err
	}

	a.changing.Lock()
	defer a.changing.Unlock()
	if t.ctx.Err() != nil {
		return over("the sign-in was abandoned, or replaced by another")
	}
	if err := a.store.save(context.WithoutCancel(ctx), l); err != nil {
		return err
	}
	a.adopt(l)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.refused, a.wanted, a.failure, a.unsaved, a.notUntil = false, nil, nil, nil, time.Time{}
	return nil
}
