package daemon

import (
	"context"
	"errors"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config/configedit"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/audit"
)

const (
	day = 24 * time.Hour
	// Timers stand still while a laptop sleeps, so due dates are looked at this often.
	upkeepEvery = time.Minute
	purgeEvery  = time.Hour
)

func days(n float64) time.Duration { return time.Duration(n * float64(day)) }

func (d *daemon) askForUpkeep() {
	select {
	case d.upkeepNow <- struct{}{}:
	default:
	}
}

// upkeep does what falls due with time.
func (d *daemon) upkeep(ctx context.Context) {
	var purged time.Time
	for {
		wait := min(upkeepEvery, d.rotateKeys(ctx))
		if purged.IsZero() || time.Since(purged) > purgeEvery {
			// If the audit log is unwritable, that has its own warning. Try again next round, without another.
			if err := d.purge(ctx); err == nil || d.parts.Audit.Err() == nil {
				purged = time.Now()
				d.setFailure("purge_failed", "", err)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-d.upkeepNow:
		case <-time.After(wait):
		}
		d.retryMoves(ctx)
		d.loadCertificate()
		d.renewCertificate(ctx)
		d.openPorts()
	}
}

// rotateKeys replaces the keys that have reached their age, and returns how
// long it is until the next could.
func (d *daemon) rotateKeys(ctx context.Context) time.Duration {
	cfg := d.parts.Config()
	maxAge := days(cfg.Settings.APIKeyMaxAgeDays)
	next, failures := maxAge, error(nil)
	if maxAge <= 0 {
		return upkeepEvery
	}
	for name := range cfg.Teams {
		s := d.parts.Trust.TeamAccess(name)
		if s.KeyIssuedAt == 0 || s.Revoked() {
			continue
		}
		// A key dated far ahead was made under a wrong clock, and would never age.
		if left := maxAge - time.Since(time.UnixMilli(s.KeyIssuedAt)); left > 0 && left < maxAge+day {
			next = min(next, left)
		} else if err := d.rotateKey(ctx, name); err != nil {
			failures = problem.Private(problem.Unavailable, "the key of %s is overdue, and could not be rotated: %w", name, err)
		}
	}
	d.setFailure("rotation_failed", "", failures)
	return max(next, 100*time.Millisecond)
}

func (d *daemon) rotateKey(ctx context.Context, name string) error {
	began := time.Now()
	intent, err := d.parts.Audit.Begin(ctx, audit.Entry{
		Event: "key_rotated", SourceTeam: "iris", TargetTeam: name, Detail: "it reached apiKeyMaxAgeDays", Authenticated: true, Authorized: true,
	})
	if err != nil {
		return err
	}
	if err := d.parts.Trust.Rotate(ctx, name, trust.Aged); err != nil {
		intent.Finish(audit.Failure, problem.Public(err), time.Since(began))
		return err
	}
	intent.Finish(audit.Success, "", time.Since(began))
	d.parts.Teams.Recheck()
	return nil
}

// loadCertificate picks up files that the user has replaced.
func (d *daemon) loadCertificate() {
	if changed, _ := d.parts.Certificate.Load(d.parts.Config().Settings); changed {
		d.reporter.record(context.Background(), "cert_changed", "", d.parts.Certificate.Current().Fingerprint())
		d.AccessChanged()
	}
}

func (d *daemon) renewCertificate(ctx context.Context) {
	renewed, pinnedInConfig, err := d.parts.Certificate.Renew(d.parts.Config())
	cert := d.parts.Certificate.Current()
	if err == nil && time.Until(cert.NotAfter()) < trust.RenewBefore {
		err = problem.New(problem.Unavailable, "the certificate that you supplied expires on %s", cert.NotAfter().Format(time.DateOnly)).
			WithHint("replace its files, or run \"iris regenerate-cert\"")
	}
	d.setFailure("certificate_expiring", "", err)
	if !renewed {
		return
	}
	for _, name := range pinnedInConfig {
		// The team's stored pin has already moved to the new certificate. This only updates the file.
		if err := configedit.SetCertFingerprint(d.ConfigPath, d.Home, name, cert.Fingerprint()); err != nil {
			d.log.Warn().Str("team", name).Err(err).Msg("the config still names the old certificate")
		}
	}
	d.log.Info().Str("fingerprint", cert.Fingerprint()).Msg("certificate renewed")
	d.reporter.record(ctx, "cert_renewed", "", cert.Fingerprint())
	d.AccessChanged()
}

// purge deletes what has passed its retention. It takes the time as the daemon's
// start plus the monotonic time since, so that a clock that jumps ahead can't make
// it delete what is recent.
func (d *daemon) purge(ctx context.Context) error {
	cfg, now := d.parts.Config(), d.started.Add(time.Since(d.started))
	var auditErr, transcriptErr error
	if keep := cfg.Audit.RetentionDays; keep > 0 {
		_, auditErr = d.parts.Audit.Purge(ctx, now.AddDate(0, 0, -keep))
	}
	_, transcriptErr = d.parts.Teams.Purge("", now.Add(-days(cfg.Settings.TranscriptRetentionDays)))
	return errors.Join(auditErr, transcriptErr, d.parts.EraseRemainsUnasked(ctx))
}
