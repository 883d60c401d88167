package ops

import (
	"context"

	"github.com/iris-teams/iris/internal/config/configedit"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
)

// CertOutcome is an Outcome about the certificate.
type CertOutcome struct {
	Outcome
	Fingerprint string `json:"fingerprint"`
}

// RegenerateCert replaces the certificate.
var RegenerateCert = define(Spec{
	Name: "regenerate_cert", Title: "Make a new certificate",
	Description: "Replace the certificate and its private key. Running conversations move to it when idle. A team whose config names a fingerprint waits until that is updated.",
	Route:       "POST /api/security/regenerate-cert", Permission: access.Admin, Event: "cert_regenerated", Offline: true,
}, func(_ context.Context, env *Env, _ *gate.Call, _ *None) (*CertOutcome, error) {
	cfg := env.Config()
	if err := env.Certificate.Regenerate(cfg); err != nil {
		return nil, err
	}
	env.Daemon.AccessChanged()
	o := &CertOutcome{Fingerprint: env.Certificate.Current().Fingerprint()}
	o.Message = "new certificate " + o.Fingerprint
	for _, name := range cfg.TeamNames() {
		if !env.Certificate.Pinned(name, cfg.Teams[name]) {
			o.Warn(name + " is pinned to the old one; run \"iris update-cert-fingerprint " + name + "\"")
		}
	}
	return o, nil
})

// UpdateCertFingerprint pins a team to the certificate.
var UpdateCertFingerprint = define(Spec{
	Name: "update_cert_fingerprint", Title: "Pin a team to the certificate",
	Description: "Write the current certificate's fingerprint into the team's config.",
	Route:       "POST /api/security/update-cert-fingerprint", Permission: access.Admin, Event: "cert_pinned", EditsConfig: true,
}, func(_ context.Context, env *Env, _ *gate.Call, a *OnTeam) (*CertOutcome, error) {
	fingerprint := env.Certificate.Current().Fingerprint()
	err := reloadAfter(env, configedit.SetCertFingerprint(env.ConfigPath, env.Home, a.Team, fingerprint))
	if err == nil {
		err = env.Certificate.Pin(a.Team, true)
	}
	env.Daemon.AccessChanged()
	return &CertOutcome{Outcome{Team: a.Team, Message: a.Team + ": pinned to " + fingerprint}, fingerprint}, err
})
