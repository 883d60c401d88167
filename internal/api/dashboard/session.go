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
	sessionLifetime   = 12 * time.Hour
	maxSessions       = 256
	requestsPerMinute = 1200

	tokenHeader = "X-Iris-Token"
	// A browser can set no header on a WebSocket, and a query would reach logs.
	// The page therefore offers two protocols: socketProtocol, and its token.
	protocolHeader = "Sec-WebSocket-Protocol"
	socketProtocol = "iris"
)

// session is a signed-in browser. A request proves it with two secrets.
//
// The cookie is out of scripts' reach, but browsers send it to every port of
// the host, so any other local web server learns it. The token stays in the
// storage of the page's exact origin and is never sent unasked, which is also
// what rules out a forged request.
type session struct {
	token    string
	identity *auth.Identity
	caller   gate.Caller

	live context.Context // ends with the session
	stop context.CancelCauseFunc
}

func errNoSession() error {
	return problem.New(problem.Unauthenticated, "you are not signed in; run \"iris dashboard\", or send an operator credential")
}

func (s *session) end() { s.stop(problem.New(problem.Unauthenticated, "the session has ended")) }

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

// sessionOf returns the session that a request proves, and its cookie. It tries
// each cookie of the name, since another port can plant one in front of ours.
func (d *Dashboard) sessionOf(r *http.Request) (s *session, cookie string) {
	for _, c := range r.CookiesNamed(cookieName(r)) {
		if s, ok := d.sessions.get(c.Value); ok && subtle.ConstantTimeCompare([]byte(s.token), []byte(tokenOf(r))) == 1 {
			return s, c.Value
		}
	}
	return nil, ""
}

// endSession ends the session that a request proves, with its open streams.
func (d *Dashboard) endSession(r *http.Request) {
	if s, cookie := d.sessionOf(r); s != nil {
		d.sessions.take(cookie)
		s.end()
	}
}

// sessionCaller authenticates a request by its session. A login at a provider is
// checked again under the present settings.
func (d *Dashboard) sessionCaller(r *http.Request) (*gate.Caller, error) {
	s, _ := d.sessionOf(r)
	if s == nil {
		return nil, errNoSession()
	}
	checked, stop := d.Auth.Watch(r.Context(), s.identity)
	defer stop()
	if err := context.Cause(checked); err != nil {
		return nil, err
	}
	caller := s.caller
	caller.Watch = func(ctx context.Context) (context.Context, context.CancelFunc) {
		ctx, cancel := context.WithCancelCause(ctx)
		detach := context.AfterFunc(s.live, func() { cancel(context.Cause(s.live)) })
		ctx, unwatch := d.Auth.Watch(ctx, s.identity)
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

// sessionInfo is what the page needs before it can call anything.
type sessionInfo struct {
	SignedIn bool `json:"signedIn"`
	Provider bool `json:"provider"` // an identity provider is set up for login

	Name        string              `json:"name,omitempty"`
	Identity    string              `json:"identity,omitempty"` // as the audit log has it
	Permissions []access.Permission `json:"permissions,omitempty"`
	Operations  []string            `json:"operations,omitempty"` // those that the gate would allow
}

// describeSession tells the page whether it is signed in, and what it may do. It
// needs no permission. Having no session does not count as a failed login, since
// every visit begins with this request.
func (d *Dashboard) describeSession(w http.ResponseWriter, r *http.Request) error {
	if err := d.Gate.Precheck(w.Header(), r, d.precheck); err != nil {
		return err
	}
	info := sessionInfo{Provider: d.Auth.CanLogin()}
	if s, _ := d.sessionOf(r); s != nil {
		req, err := d.Gate.Admit(w.Header(), r, gate.Entrance{Precheck: d.precheck, Authenticate: d.sessionCaller})
		if err != nil {
			return err
		}
		defer req.Close()
		info.SignedIn, info.Name, info.Identity, info.Permissions = true, s.identity.Name, s.caller.Identity, s.caller.Grants.Expand()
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
