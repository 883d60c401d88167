package checkup

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/upstream"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/certs"
	"github.com/iris-teams/iris/pkg/team"
)

const parallelProbes = 4

// Diagnose returns doctor's checks in order. It also passes each to found as soon
// as it is known, from several goroutines.
func (k *Checker) Diagnose(ctx context.Context, only string, found func(...wire.Check)) []wire.Check {
	cfg, cert := k.Config(), k.Certificate.Current()
	_, certErr := certs.Load(cfg.Settings.TLSCertPath, cfg.Settings.TLSKeyPath) // what the next start will find
	checks := []wire.Check{
		wire.CheckOf("config", k.ConfigPath, k.Daemon.ConfigErr()),
		wire.CheckOf("keychain", "keys are in the "+string(k.Keystore.Backend()), k.Keystore.Check(ctx)),
		wire.CheckOf("certificate", "valid until "+cert.NotAfter().Format(time.DateOnly), certErr),
		wire.CheckOf("audit log", "no write has failed", k.Audit.Err()),
	}
	for _, f := range append(k.Daemon.Health(), k.TeamFindings(only)...) {
		if f.Severity != health.Info && f.Code != "no_rules" && !slices.ContainsFunc(checks, func(c wire.Check) bool { return c.Status == "failed" && c.Hint == f.Hint }) {
			checks = append(checks, wire.Check{Name: f.Code, Team: f.Team, Status: "warning", Detail: f.Message, Hint: f.Hint})
		}
	}

	for _, s := range k.Safeguards(only) { // one that is failing has a finding as well
		checks = append(checks, wire.Check{Name: s.Name, Team: s.Team, Status: "ok", Detail: s.Detail})
	}
	found(checks...)

	teams := cfg.TeamNames()
	if only != "" {
		teams = []string{only}
	}
	var probes []func() []wire.Check
	for _, name := range teams {
		probes = append(probes, func() []wire.Check { return k.probeTeam(ctx, name, found) })
	}
	upstreams := slices.Sorted(maps.Keys(cfg.Upstreams))
	if only != "" {
		upstreams = slices.Sorted(slices.Values(k.Rules.Lenders(access.Chain{only})))
	}
	for _, name := range upstreams {
		probes = append(probes, func() []wire.Check {
			own := append([]wire.Check{k.probeUpstream(ctx, name)}, adviseOn(name, cfg.Upstreams[name])...)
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

	rules := k.checkRules(teams) // last, when the lent tools are known
	found(rules...)
	return slices.Concat(checks, slices.Concat(results...), rules)
}

func (k *Checker) probeTeam(ctx context.Context, name string, found func(...wire.Check)) (checks []wire.Check) {
	report := func(step, detail string, err error) {
		c := wire.CheckOf(step, detail, err)
		if c.Team = name; errors.As(err, new(host.Warning)) {
			c.Status = "warning"
		}
		checks = append(checks, c)
		found(c)
	}
	// A team that has been cut off is not contacted, and a probe ends if it is cut off meanwhile.
	withdrawn := k.Trust.Calls(name)
	if err := k.Policy.Allow(ctx, team.ID{Caller: access.Operator, Team: name}, ""); err != nil {
		report("access", "", err)
		return checks
	}
	cfg := k.Config()
	ctx, cancel := waits.WithLimit(ctx, cfg.Settings.SpawnTimeout.D()+cfg.Teams[name].SessionInitTimeout.D(), nil)
	defer cancel()
	defer context.AfterFunc(withdrawn, cancel)()
	k.Hosts.Probe(ctx, name, report)
	return checks
}

func adviseOn(name string, u config.Upstream) (checks []wire.Check) {
	for _, err := range upstream.Advise(name, u) {
		checks = append(checks, wire.Check{Name: "upstream " + name, Status: "warning", Detail: err.Error(), Hint: problem.Hint(err)})
	}
	return checks
}

func (k *Checker) probeUpstream(ctx context.Context, name string) wire.Check {
	lent, changed, err := k.Upstreams.Probe(ctx, name)
	c := wire.CheckOf("upstream "+name, fmt.Sprintf("%d tools", lent+changed), err)
	if changed > 0 {
		c.Status, c.Detail = "warning", c.Detail+", of which some have changed and are hidden"
		c.Hint = fmt.Sprintf("look with \"iris upstream tools %s\", then run \"iris upstream approve %[1]s\"", name)
	}
	return c
}
