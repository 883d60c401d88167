package dashboard

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/api/apiserver"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/auth"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
)

// Options are a Dashboard's parts.
type Options struct {
	API    *apiserver.Server
	Gate   *gate.Gate
	Auth   *auth.Authenticator
	Config func() *config.Config
	Links  *Links
	Log    zerolog.Logger
}

// Dashboard is the handler of the dashboard's ports. It keeps its logins in
// memory, so they end with the daemon.
type Dashboard struct {
	Options
	begun  secretTable[*auth.Login] // sign-ins that are under way at the provider
	logins secretTable[*login]

	forLogins, forOperators http.Handler
}

// New returns a Dashboard.
func New(o Options) *Dashboard {
	d := &Dashboard{
		Options: o,
		begun:   secretTable[*auth.Login]{limit: maxBegun},
		logins:  secretTable[*login]{limit: maxLogins, dropped: (*login).end},
	}
	d.forLogins = o.API.REST(gate.Entrance{Precheck: d.precheck, Authenticate: d.loginCaller})
	d.forOperators = o.API.REST(gate.Entrance{
		Precheck: d.precheckOperator, Authenticate: d.operatorCaller, Describe: o.Auth.AuditHeaders, Challenge: o.Auth.Challenge,
	})
	return d
}

func (d *Dashboard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	if strings.HasPrefix(r.URL.Path, "/api/") {
		d.serveAPI(w, r)
		return
	}
	var serve func(http.ResponseWriter, *http.Request) error
	switch r.Method + " " + r.URL.Path {
	case "GET /auth/session":
		serve = d.describeLogin
	case "POST /auth/link":
		serve = d.redeemLink
	case "POST /auth/begin":
		serve = d.beginSignIn
	case "POST /auth/finish":
		serve = d.finishSignIn
	case "POST /auth/logout":
		serve = d.logout
	default:
		serve = d.serveFile
	}
	if err := serve(w, r); err != nil {
		writeError(w, err)
	}
}

func (d *Dashboard) serveAPI(w http.ResponseWriter, r *http.Request) {
	// A proxy in front may add an Authorization header to the page's requests.
	if tokenOf(r) == "" && (r.Header.Get("Authorization") != "" || r.Header.Get("X-Api-Key") != "") {
		d.forOperators.ServeHTTP(w, r)
		return
	}
	if isUpgrade(r) && tokenOf(r) != "" { // a browser hangs up unless one of its protocols is picked
		w.Header().Set(protocolHeader, socketProtocol)
	}
	d.forLogins.ServeHTTP(w, r)
}

func (d *Dashboard) operatorCaller(r *http.Request) (*gate.Caller, error) {
	id, err := d.Auth.Authenticate(r)
	if err != nil {
		return nil, err
	}
	return apiserver.OperatorCaller(d.Auth, id), nil
}

func writeError(w http.ResponseWriter, err error) {
	status, body := int(problem.KindOf(err)), wire.ErrorBody{Error: problem.Public(err)}
	if e, ok := errors.AsType[*gate.Error](err); ok {
		status, body = e.Status, wire.ErrorBody{Error: e.Message, ErrorID: e.ID, Hint: e.Hint}
	}
	writeJSON(w, status, body)
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // it fails only once the client has gone
}
