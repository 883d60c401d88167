package ops

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/upstream"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/certs"
)

const parallelProbes = 4

func doctor(ctx context.Context, env *Env, call *gate.Call, a *wire.AnyTeam) (*wire.Diagnosis, error) {
	checks := diagnose(ctx, env, call, a, func(...wire.Check) {})
	return &wire.Diagnosis{OK: !slices.ContainsFunc(checks, func(c wire.Check) bool { return c.Status == "failed" }), Checks: checks}, nil
}

func doctorSteps(_ context.Context, env *Env, call *gate.Call, a *wire.AnyTeam) (*wire.Download, error) {
	return &wire.Download{ContentType: "application/x-ndjson", Write: func(ctx context.Context, w io.Writer) error {
		var mu sync.Mutex
		diagnose(ctx, env, call, a, func(checks ...wire.Check) {
			mu.Lock()
			defer mu.Unlock()
			for _, c := range checks {
				_ = json.NewEncoder(w).Encode(c) // ctx ends if the reader has gone
			}
			if f, ok := w.(http.Flusher); ok {
				f.Flush()
			}
		})
		return ctx.Err()
	}}, nil
}

// diagnose returns every check in order. It also passes each to found as soon
// as it is known, from several goroutines.
func diagnose(ctx context.Context, env *Env, call *gate.Call, a *wire.AnyTeam, found func(...wire.Check)) []wire.Check {
	cfg, cert := env.Config(), env.Certificate.Current()
	_, certErr := certs.Load(cfg.Settings.TLSCertPath, cfg.Settings.TLSKeyPath) // what the next start will find
	checks := []wire.Check{
		wire.CheckOf("config", env.ConfigPath, env.Daemon.ConfigErr()),
		wire.CheckOf("keychain", "keys are in the "+string(env.Keystore.Backend()), env.Keystore.Check(ctx)),
		wire.CheckOf("certificate", "valid until "+cert.NotAfter().Format(time.DateOnly), certErr),
		wire.CheckOf("audit log", "no write has failed", env.Audit.Err()),
	}
	for _, f := range append(env.Daemon.Health(), teamFindings(env, a.Team)...) {
		if f.Severity != health.Info && f.Code != "no_rules" && !slices.ContainsFunc(checks, func(c wire.Check) bool { return c.Status == "failed" && c.Hint == f.Hint }) {
			checks = append(checks, wire.Check{Name: f.Code, Team: f.Team, Status: "warning", Detail: f.Message, Hint: f.Hint})
		}
	}

	checks = append(checks, safeguardChecks(env, a.Team)...)

	found(checks...)

	var probes []func() []wire.Check
	for _, name := range reachable(env, call, a.Team) {
		probes = append(probes, func() []wire.Check { return probeTeam(ctx, env, call, name, found) })
	}
	upstreams := slices.Sorted(maps.Keys(cfg.Upstreams))
	if a.Team != "" {
		upstreams = slices.Sorted(slices.Values(env.Lenders(access.Chain{a.Team})))
	}
	for _, name := range upstreams {
		probes = append(probes, func() []wire.Check {
			own := append([]wire.Check{probeUpstream(ctx, env, name)}, adviseOn(name, cfg.Upstreams[name])...)
			found(own...)
			return own
		})
	}
	results, slots := make([][]wire.Check, len(probes)), make(chan struct{}, parallelProbes)
	var wg sync.WaitGroup
	for i, probe := range probes {
		slots <- struct{}{}
		wg.Go(func() { results[i] = probe(); <-slots })
	}
	wg.Wait()

	rules := checkRules(env, reachable(env, call, a.Team)) // last, when the lent tools are known
	found(rules...)
	return slices.Concat(checks, slices.Concat(results...), rules)
}

func probeTeam(ctx context.Context, env *Env, call *gate.Call, name string, found func(...wire.Check)) (checks []wire.Check) {
	report := func(step, detail string, err error) {
		c := wire.CheckOf(step, detail, err)
		if c.Team = name; errors.As(err, new(host.Warning)) {
			c.Status = "warning"
		}
		checks = append(checks, c)
		found(c)
	}
	// A team that has been cut off is not contacted, and a probe ends if it is cut off meanwhile.
	withdrawn := env.Trust.Calls(name)
	if err := env.Allow(ctx, ownConversation(call, name), ""); err != nil {
		report("access", "", err)
		return checks
	}
	cfg := env.Config()
	ctx, cancel := waits.WithLimit(ctx, cfg.Settings.SpawnTimeout.D()+cfg.Teams[name].SessionInitTimeout.D(), nil)
	defer cancel()
	defer context.AfterFunc(withdrawn, cancel)()
	env.Hosts.Probe(ctx, name, report)
	return checks
}

func adviseOn(name string, u config.Upstream) (checks []wire.Check) {
	for _, err := range upstream.Advise(name, u) {
		checks = append(checks, wire.Check{Name: "upstream " + name, Status: "warning", Detail: err.Error(), Hint: problem.Hint(err)})
	}
	return checks
}

func probeUpstream(ctx context.Context, env *Env, name string) wire.Check {
	lent, held, err := env.Upstreams.Probe(ctx, name)
	c := wire.CheckOf("upstream "+name, fmt.Sprintf("%d tools", lent+held), err)
	if held > 0 {
		c.Status, c.Detail = "warning", c.Detail+", of which some have changed and are hidden"
		c.Hint = fmt.Sprintf("look with \"iris upstream tools %s\", then run \"iris upstream approve %[1]s\"", name)
	}
	return c
}
