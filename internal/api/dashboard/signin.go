package dashboard

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/json"
	"net/http"
	"time"

	"github.com/iris-teams/iris/internal/api/apiserver"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/auth"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
)

const (
	maxBegun = 1024

	linkIdentity = "dashboard:link"
	callbackPath = "/auth/callback"
)

// A sign-in's secrets travel in headers, because the gate reads no body before it
// knows the caller.
const (
	linkHeader   = "X-Iris-Link"
	ticketHeader = "X-Iris-Ticket"
	stateHeader  = "X-Iris-State"
	codeHeader   = "X-Iris-Code"
)

func (d *Dashboard) redeemLink(w http.ResponseWriter, r *http.Request) error {
	return d.signIn(w, r, func() (*login, error) {
		if !d.Links.spend(r.Header.Get(linkHeader)) {
			return nil, problem.New(problem.Unauthenticated, "this link has been used or has expired")
		}
		return &login{
			identity: &auth.Identity{Name: "Local user"},
			caller:   gate.Caller{Identity: linkIdentity, RateKey: linkIdentity, Grants: access.Grants{string(access.Admin)}, Owner: true},
		}, nil
	})
}

// beginSignIn gives the page the provider's address, and a ticket to keep in its
// tab. The ticket ties the sign-in to that tab, as a cookie could not on localhost.
func (d *Dashboard) beginSignIn(w http.ResponseWriter, r *http.Request) error {
	if err := d.Gate.Precheck(w.Header(), r, d.precheckSignIn); err != nil {
		return err
	}
	type begin struct {
		URL    string `json:"url"`
		Ticket string `json:"ticket"`
	}
	callback := auth.OriginOf(r) + callbackPath
	if fixed := d.Auth.RedirectURI(); fixed != nil {
		callback = fixed.String()
		// The ticket stays with the page's origin, so the sign-in must begin where it will end.
		if origin := fixed.Scheme + "://" + fixed.Host; !auth.SameOrigin(origin, auth.OriginOf(r)) {
			writeJSON(w, http.StatusOK, begin{URL: origin + "/#login"})
			return nil
		}
	}
	address, pending, err := d.Auth.BeginLogin(r.Context(), callback)
	if err != nil {
		d.Log.Warn().Err(err).Msg("a dashboard login could not begin")
		return err
	}
	writeJSON(w, http.StatusOK, begin{address, d.begun.put(pending, auth.LoginLifetime)})
	return nil
}

func (d *Dashboard) finishSignIn(w http.ResponseWriter, r *http.Request) error {
	return d.signIn(w, r, func() (*login, error) {
		pending, ok := d.begun.take(r.Header.Get(ticketHeader))
		if !ok || subtle.ConstantTimeCompare([]byte(pending.State), []byte(r.Header.Get(stateHeader))) != 1 {
			return nil, problem.New(problem.Unauthenticated, "this login has expired, or was begun in another tab; start again")
		}
		code := r.Header.Get(codeHeader)
		if code == "" {
			return nil, problem.New(problem.Unauthenticated, "the identity provider did not sign you in")
		}
		id, err := d.Auth.FinishLogin(r.Context(), pending, code)
		if err != nil {
			d.Log.Warn().Err(err).Msg("a dashboard login failed")
			return nil, err
		}
		return &login{identity: id, caller: *apiserver.OperatorCaller(d.Auth, id)}, nil
	})
}

// signIn opens the login that prove returns, once the audit log has it on
// record. It takes the place of the login that the browser had.
func (d *Dashboard) signIn(w http.ResponseWriter, r *http.Request, prove func() (*login, error)) error {
	return d.record(w, r, "dashboard_login", access.Changes, prove, func(l *login) {
		d.endLogin(r)
		if latest := time.Now().Round(0).Add(loginLifetime); l.identity.ExpiresAt.IsZero() || l.identity.ExpiresAt.After(latest) {
			l.identity.ExpiresAt = latest
		}
		l.token, l.caller.RequestsPerMinute = rand.Text(), requestsPerMinute
		l.live, l.stop = context.WithCancelCause(context.Background())
		lifetime := time.Until(l.identity.ExpiresAt)
		setCookie(w, r, d.logins.put(l, lifetime), lifetime)
		w.Header().Set(tokenHeader, l.token)
	})
}

func (d *Dashboard) logout(w http.ResponseWriter, r *http.Request) error {
	prove := func() (*login, error) {
		if l, _ := d.loginOf(r); l != nil {
			return l, nil
		}
		return nil, errNoLogin()
	}
	return d.record(w, r, "dashboard_logout", access.Withdraws, prove, func(*login) {
		d.endLogin(r)
		setCookie(w, r, "", -time.Second)
	})
}

// record takes a sign-in or sign-out through the gate, which audits it or its
// refusal. It needs no permission, and has a rate limit apart from the login's.
func (d *Dashboard) record(w http.ResponseWriter, r *http.Request, event string, effect access.Effect, prove func() (*login, error), act func(*login)) error {
	var l *login
	req, err := d.Gate.Admit(w.Header(), r, gate.Entrance{
		Precheck: d.precheckSignIn,
		Describe: func(r *http.Request) string { return "dashboard " + r.URL.Path },
		Authenticate: func(*http.Request) (_ *gate.Caller, err error) {
			if l, err = prove(); err != nil {
				return nil, err
			}
			return &gate.Caller{Identity: l.caller.Identity, RateKey: event + ":" + l.caller.RateKey, RequestsPerMinute: requestsPerMinute}, nil
		},
	})
	if err != nil {
		return err
	}
	defer req.Close()
	_, err = req.Do(req.Context(), gate.Invocation{Op: &gate.Op{
		Name: event, Event: event, Effect: effect,
		Decode: func(json.RawMessage) (any, error) { return struct{}{}, nil },
		Run: func(context.Context, *gate.Call, any) (any, error) {
			act(l)
			return struct{}{}, nil
		},
	}})
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}
