package dashboard

import (
	"context"
	"crypto/subtle"
	"net/http"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/auth"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

const (
	loginLifetime     = 12 * time.Hour
	maxLogins         = 256
	requestsPerMinute = 1200

	tokenHeader = "X-Iris-Token"
	// A browser can set no header on a WebSocket, and a query would reach logs.
	// The page therefore offers two protocols: socketProtocol, and its token.
	protocolHeader = "Sec-WebSocket-Protocol"
	socketProtocol = "iris"
)

// login is a signed-in browser. A request proves it with two secrets.
//
// The cookie is out of scripts' reach, but browsers send it to every port of
// the host, so any other local web server learns it. The token stays in the
// storage of the page's exact origin and is never sent unasked, which is also
// what rules out a forged request.
type login struct {
	token    string
	identity *auth.Identity
	caller   gate.Caller

	live context.Context // ends with the login
	stop context.CancelCauseFunc
}

func errNoLogin() error {
	return problem.New(problem.Unauthenticated, "you are not signed in; run \"iris dashboard\", or send an operator credential")
}

func (l *login) end() { l.stop(problem.New(problem.Unauthenticated, "the session has ended")) }

// cookieName differs by port, so that two daemons don't sign each other out.
func cookieName(r *http.Request) string {
	_, port := config.SplitHost(r.Host)
	if r.TLS != nil {
		return "__Host-iris-" + port
	}
	return "iris-" + port
}

// setCookie deletes the cookie if lifetime is negative.
func setCookie(w http.ResponseWriter, r *http.Request, value string, lifetime time.Duration) {
	http.SetCookie(w, &http.Cookie{
		Name: cookieName(r), Value: value, Path: "/", MaxAge: int(lifetime.Seconds()),
		HttpOnly: true, Secure: r.TLS != nil, SameSite: http.SameSiteStrictMode,
	})
}

func tokenOf(r *http.Request) string {
	if !isUpgrade(r) {
		return r.Header.Get(tokenHeader)
	}
	if first, token, _ := strings.Cut(r.Header.Get(protocolHeader), ","); first == socketProtocol {
		return strings.TrimSpace(token)
	}
	return ""
}

// loginOf returns the login that a request proves, and its cookie. It tries
// each cookie of the name, since another port can plant one in front of ours.
func (d *Dashboard) loginOf(r *http.Request) (l *login, cookie string) {
	for _, c := range r.CookiesNamed(cookieName(r)) {
		if l, ok := d.logins.get(c.Value); ok && subtle.ConstantTimeCompare([]byte(l.token), []byte(tokenOf(r))) == 1 {
			return l, c.Value
		}
	}
	return nil, ""
}

// endLogin ends the login that a request proves, with its open streams.
func (d *Dashboard) endLogin(r *http.Request) {
	if l, cookie := d.loginOf(r); l != nil {
		d.logins.take(cookie)
		l.end()
	}
}

// loginCaller authenticates a request by its login. A sign-in at a provider is
// checked again under the present settings.
func (d *Dashboard) loginCaller(r *http.Request) (*gate.Caller, error) {
	l, _ := d.loginOf(r)
	if l == nil {
		return nil, errNoLogin()
	}
	checked, stop := d.Auth.Watch(r.Context(), l.identity)
	defer stop()
	if err := context.Cause(checked); err != nil {
		return nil, err
	}
	caller := l.caller
	caller.Watch = func(ctx context.Context) (context.Context, context.CancelFunc) {
		ctx, cancel := context.WithCancelCause(ctx)
		detach := context.AfterFunc(l.live, func() { cancel(context.Cause(l.live)) })
		ctx, unwatch := d.Auth.Watch(ctx, l.identity)
		go d.repeatPrecheck(ctx, r, cancel)
		return ctx, func() { unwatch(); detach(); cancel(nil) }
	}
	return &caller, nil
}

// repeatPrecheck ends a long request once its address or Host is no longer allowed.
// It returns when the request does.
func (d *Dashboard) repeatPrecheck(ctx context.Context, r *http.Request, end context.CancelCauseFunc) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(5 * time.Second):
		}
		if err := d.precheck(r); err != nil {
			end(err)
		}
	}
}

// loginInfo is what the page needs before it can call anything.
type loginInfo struct {
	SignedIn bool `json:"signedIn"`
	Provider bool `json:"provider"` // an identity provider is set up for signing in

	Name        string              `json:"name,omitempty"`
	Identity    string              `json:"identity,omitempty"` // as the audit log has it
	Permissions []access.Permission `json:"permissions,omitempty"`
	Operations  []string            `json:"operations,omitempty"` // those that the gate would allow
}

// describeLogin tells the page whether it is signed in, and what it may do. It
// needs no permission. Having no login does not count as a failed sign-in, since
// every visit begins with this request.
func (d *Dashboard) describeLogin(w http.ResponseWriter, r *http.Request) error {
	if err := d.Gate.Precheck(w.Header(), r, d.precheck); err != nil {
		return err
	}
	info := loginInfo{Provider: d.Auth.CanLogin()}
	if l, _ := d.loginOf(r); l != nil {
		req, err := d.Gate.Admit(w.Header(), r, gate.Entrance{Precheck: d.precheck, Authenticate: d.loginCaller})
		if err != nil {
			return err
		}
		defer req.Close()
		info.SignedIn, info.Name, info.Identity, info.Permissions = true, l.identity.Name, l.caller.Identity, l.caller.Grants.Expand()
		offered := req.Offered()
		for _, spec := range wire.All() {
			if offered(&gate.Op{Name: spec.Name, Permission: spec.Permission}) {
				info.Operations = append(info.Operations, spec.Name)
			}
		}
	}
	writeJSON(w, http.StatusOK, info)
	return nil
}
