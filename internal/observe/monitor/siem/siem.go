// Package siem ships the audit log to HTTP collectors and to Splunk.
//
// The log itself is the queue: each destination reads it from a durable cursor
// that moves only once the destination has accepted a batch. So delivery is at
// least once, and no call ever waits for a destination.
package siem

import (
	"context"
	"reflect"
	"slices"

	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/monitor/loop"
	"github.com/iris-teams/iris/pkg/audit"
)

// Exporter runs one shipper for each destination.
type Exporter struct {
	db      *sqlx.DB
	audit   *audit.Log
	log     zerolog.Logger
	workers *loop.WorkerSet[*shipper]
}

// New returns an exporter with no destinations.
func New(db *sqlx.DB, auditLog *audit.Log, log zerolog.Logger) *Exporter {
	return &Exporter{db: db, audit: auditLog, log: log, workers: loop.NewWorkerSet[*shipper]()}
}

// Configure sets the destinations. One whose settings changed starts again
// from its cursor. Calls must not overlap.
func (e *Exporter) Configure(exports []config.Export) {
	old := e.workers.Members()
	var members []*shipper
	for _, cfg := range exports {
		if i := slices.IndexFunc(old, func(s *shipper) bool { return reflect.DeepEqual(s.cfg, cfg) }); i >= 0 {
			members = append(members, old[i])
		} else {
			members = append(members, e.newShipper(cfg))
		}
	}
	e.workers.Set(members)
}

// Run ships until ctx ends.
func (e *Exporter) Run(ctx context.Context) { e.workers.Run(ctx) }

// Problems returns an error for each destination that is failing.
func (e *Exporter) Problems() []error {
	var problems []error
	for _, s := range e.workers.Members() {
		if err := s.failure.Load(); err != nil {
			problems = append(problems, err)
		}
	}
	return problems
}
