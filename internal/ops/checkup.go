package ops

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"sync"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/ops/checkup"
	"github.com/iris-teams/iris/internal/wire"
)

func (env *Env) checker() *checkup.Checker {
	return &checkup.Checker{
		Daemon: env.Daemon, Config: env.Config, ConfigPath: env.ConfigPath, Collector: env.Tracer.Collector(),
		Rules: env.Rules, Policy: env.Policy, Gate: env.Gate, Trust: env.Trust, Certificate: env.Certificate, Hosts: env.Hosts,
		Upstreams: env.Upstreams, Audit: env.Audit, Keystore: env.Keystore, Keys: env.Keys, Monitor: env.Monitor,
	}
}

func doctor(ctx context.Context, env *Env, _ *gate.Call, a *wire.AnyTeam) (*wire.Diagnosis, error) {
	checks := env.checker().Diagnose(ctx, a.Team, func(...wire.Check) {})
	return &wire.Diagnosis{OK: !slices.ContainsFunc(checks, func(c wire.Check) bool { return c.Status == "failed" }), Checks: checks}, nil
}

func doctorSteps(_ context.Context, env *Env, _ *gate.Call, a *wire.AnyTeam) (*wire.Download, error) {
	return &wire.Download{ContentType: "application/x-ndjson", Write: func(ctx context.Context, w io.Writer) error {
		var mu sync.Mutex
		env.checker().Diagnose(ctx, a.Team, func(checks ...wire.Check) {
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

func reportSecurity(ctx context.Context, env *Env, _ *gate.Call, a *wire.SecurityReportArgs) (*wire.SecurityReport, error) {
	checker := env.checker()
	name := env.fullName(a.Team)
	if name != "" && !checker.IsTeam(name) {
		name = "team-" + name
		if !env.Trust.Knows(name) {
			return nil, gate.NoSuchTeam(a.Team)
		}
	}
	report := &wire.SecurityReport{Hardening: orEmpty(checker.Safeguards(name))}
	if a.Team != "" || a.Since != "" {
		review, timeline, err := checker.Review(ctx, name, a.Since)
		if err != nil {
			return nil, err
		}
		review.Timeline = convertAll(timeline, auditEntryOf)
		review.Reached = orEmpty(review.Reached)
		review.OpenAlerts = orEmpty(review.OpenAlerts)
		review.InForce = orEmpty(review.InForce)
		report.Review = review
	}
	report.Checks = checker.Checklists(ctx, name)
	report.OK = !slices.ContainsFunc(report.Checks, func(item wire.ChecklistItem) bool { return item.Status == wire.Fail })
	return report, nil
}
