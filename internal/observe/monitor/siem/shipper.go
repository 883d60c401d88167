package siem

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/monitor/loop"
	"github.com/iris-teams/iris/internal/observe/monitor/outbound"
	"github.com/iris-teams/iris/pkg/audit"
)

const (
	// readDelay is how long a shipper waits after a commit, so that it reads many
	// entries at once.
	readDelay = 200 * time.Millisecond
	// saveEvery spaces out the cursor's synced writes while a backlog is sent.
	saveEvery = time.Second
)

// shipper follows the log for one destination.
type shipper struct {
	cfg      config.Export
	follower string
	endpoint *outbound.Endpoint
	db       *sqlx.DB
	audit    *audit.Log
	log      zerolog.Logger
	failure  atomic.Pointer[problem.Error]

	// The rest belongs to Run.
	loaded    bool
	limit     int // entries in a batch; shrinks if the destination says 413
	failures  int
	batch     []audit.Entry
	read      int64     // the cursor after the batch
	accepted  int64     // the cursor before it
	saved     int64     // the cursor in the database
	saveAfter time.Time // the earliest time for the next save during a backlog
	due       time.Time // when the batch goes even if it is not full
}

func (e *Exporter) newShipper(cfg config.Export) *shipper {
	return &shipper{
		cfg: cfg, follower: follower(cfg), db: e.db, audit: e.audit, limit: cfg.BatchSize,
		endpoint: &outbound.Endpoint{URL: cfg.URL, Headers: headers(cfg), CAFile: cfg.CAFile},
		log:      e.log.With().Str("export", cfg.Name).Logger(),
	}
}

// follower names a destination's cursor. The address is part of it, so that one
// destination never inherits another's position; credentials are not, so that
// changing them sends nothing twice.
func follower(cfg config.Export) string {
	address := cfg.URL
	if u, err := url.Parse(cfg.URL); err == nil {
		address = u.Host + u.Path
	}
	return fmt.Sprintf("export:%s:%x", cfg.Name, sha256.Sum256([]byte(address)))
}

// Run ships entries until ctx ends. It retries a failed batch for ever, whatever the
// destination answers.
func (s *shipper) Run(ctx context.Context) {
	defer s.stop(ctx)
	for ctx.Err() == nil {
		err := s.step(ctx)
		switch {
		case ctx.Err() != nil:
		case err != nil:
			s.failures++
			s.log.Warn().Err(err).Int("failures", s.failures).Msg("cannot ship audit entries yet")
			s.failure.Store(problem.Private(problem.Failed, "audit export %s is failing: %w", s.cfg.Name, err).
				WithHint("%s; entries wait in the audit log meanwhile", cmp.Or(problem.Hint(err), "check the free space and iris's databases")))
			loop.Sleep(ctx, outbound.Pause(err, s.failures))
		}
	}
}

func (s *shipper) stop(ctx context.Context) {
	s.endpoint.Close()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if err := s.save(ctx); err != nil {
		s.log.Warn().Err(err).Msg("cannot save the export's place; some entries will be shipped again")
	}
}

// step tops up the batch, then sends it or waits for a reason to look again.
func (s *shipper) step(ctx context.Context) error {
	changed := s.audit.Changed() // before reading, so that no commit is missed
	caughtUp, err := s.fill(ctx)
	switch {
	case err != nil:
		return err
	case len(s.batch) >= s.limit, len(s.batch) > 0 && caughtUp && !time.Now().Before(s.due):
		return s.ship(ctx)
	case !caughtUp:
		return nil
	}
	if err := s.save(ctx); err != nil {
		return err
	}
	s.recovered()
	if len(s.batch) == 0 {
		s.due = time.Time{}
	}
	if loop.Wait(ctx, changed, s.due) {
		loop.Wait(ctx, nil, loop.Earliest(s.due, time.Now().Add(min(readDelay, s.cfg.FlushInterval.D()))))
	}
	return nil
}

func (s *shipper) fill(ctx context.Context) (caughtUp bool, err error) {
	if !s.loaded {
		cursor, err := loop.LoadCursor(ctx, s.db, s.audit.Reader(), s.follower)
		if err != nil {
			return false, err
		}
		s.loaded, s.read, s.accepted, s.saved = true, cursor, cursor, cursor
		s.due = time.Now() // send entries from before the restart at once
	}
	if len(s.batch) >= s.limit {
		return false, nil
	}
	// Read only up to the present end of the log, since a busy log keeps growing.
	head, err := s.audit.Reader().Head(ctx)
	if err != nil {
		return false, err
	}
	entries, next, err := s.audit.Reader().Settled(ctx, s.read, s.limit-len(s.batch))
	if err != nil {
		return false, err
	}
	if len(entries) > 0 && s.due.IsZero() {
		s.due = time.Now().Add(s.cfg.FlushInterval.D())
	}
	caughtUp = next >= head || next == s.read
	s.batch, s.read = append(s.batch, entries...), next
	return caughtUp, nil
}

func (s *shipper) ship(ctx context.Context) error {
	body, err := encode(s.cfg, s.batch)
	if err != nil {
		return err
	}
	err = s.endpoint.Post(ctx, body)
	if e, ok := errors.AsType[*outbound.Error](err); ok && e.Status == http.StatusRequestEntityTooLarge && len(s.batch) > 1 {
		s.limit, s.batch, s.read = len(s.batch)/2, nil, s.accepted
		s.log.Warn().Int("batchSize", s.limit).Msg("the destination wants smaller batches")
		return nil
	}
	if err != nil {
		return err
	}
	s.recovered()
	if len(s.batch) < s.limit {
		s.due = time.Time{}
	}
	s.batch, s.accepted = nil, s.read
	if time.Now().Before(s.saveAfter) {
		return nil
	}
	return s.save(ctx)
}

func (s *shipper) save(ctx context.Context) error {
	if s.saved == s.accepted {
		return nil
	}
	if err := loop.SaveCursor(ctx, s.db, s.follower, s.accepted); err != nil {
		return err
	}
	s.saved, s.saveAfter = s.accepted, time.Now().Add(saveEvery)
	return nil
}

func (s *shipper) recovered() {
	s.failures = 0
	if s.failure.Swap(nil) != nil {
		s.log.Info().Msg("shipping audit entries again")
	}
}
