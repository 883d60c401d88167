package ops

import (
	"context"

	"github.com/iris-teams/iris/internal/config/configedit"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
)

func regenerateCert(_ context.Context, env *Env, _ *gate.Call, _ *wire.None) (*wire.CertOutcome, error) {
	cfg := env.Config()
	if err := env.Certificate.Regenerate(cfg); err != nil {
		return nil, err
	}
	env.Daemon.AccessChanged()
	o := &wire.CertOutcome{Fingerprint: env.Certificate.Current().Fingerprint()}
	o.Message = "new certificate " + o.Fingerprint
	for _, name := range cfg.TeamNames() {
		if !env.Certificate.Pinned(name, cfg.Teams[name]) {
			o.Warn(name + " is pinned to the old one; run \"iris update-cert-fingerprint " + name + "\"")
		}
	}
	return o, nil
}

func updateCertFingerprint(_ context.Context, env *Env, _ *gate.Call, a *wire.OnTeam) (*wire.CertOutcome, error) {
	fingerprint := env.Certificate.Current().Fingerprint()
	err := reloadAfter(env, configedit.SetCertFingerprint(env.ConfigPath, env.Home, a.Team, fingerprint))
	if err == nil {
		err = env.Certificate.Pin(a.Team, true)
	}
	env.Daemon.AccessChanged()
	return &wire.CertOutcome{Outcome: wire.Outcome{Team: a.Team, Message: a.Team + ": pinned to " + fingerprint}, Fingerprint: fingerprint}, err
}
