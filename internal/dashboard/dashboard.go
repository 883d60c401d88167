// Package dashboard serves the web page, and signs its users in.
package dashboard

import (
	"net/http"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/api"
	"github.com/iris-teams/iris/internal/auth"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/gate"
)

// Options are a Dashboard's parts.
type Options struct {
	API    *api.Server
	Gate   *gate.Gate
	Auth   *auth.Authenticator
	Config func() *config.Config
	Log    zerolog.Logger
}

// Dashboard is the handler of the dashboard's ports.
type Dashboard struct{ Options }

// New returns a Dashboard.
func New(o Options) *Dashboard { return &Dashboard{o} }

func (d *Dashboard) ServeHTTP(w http.ResponseWriter, r *http.Request) { http.NotFound(w, r) }

// Link returns a single-use sign-in address under base.
func (d *Dashboard) Link(base string) string { return base }
