package monitor

import (
	"context"
	"time"

	"github.com/jmoiron/sqlx"
)

func loadAlerts(ctx context.Context, db *sqlx.DB) ([]Alert, error) {
	var rows []struct {
		Name, Team, Summary string
		Severity            Severity
		Since               int64
	}
	err := db.SelectContext(ctx, &rows, "SELECT name, team, severity, summary, since FROM open_alerts")
	alerts := make([]Alert, len(rows))
	for i, r := range rows {
		alerts[i] = Alert{Name: r.Name, Team: r.Team, Severity: r.Severity, Summary: r.Summary, Since: time.UnixMilli(r.Since).UTC()}
	}
	return alerts, err
}

// saveAlerts replaces what is stored.
func saveAlerts(ctx context.Context, db *sqlx.DB, alerts []Alert) error {
	tx, err := db.BeginTxx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if _, err := tx.ExecContext(ctx, "DELETE FROM open_alerts"); err != nil {
		return err
	}
	for _, a := range alerts {
		_, err := tx.ExecContext(ctx, "INSERT INTO open_alerts (name, team, severity, summary, since) VALUES (?, ?, ?, ?, ?)",
			a.Name, a.Team, string(a.Severity), a.Summary, a.Since.UnixMilli())
		if err != nil {
			return err
		}
	}
	return tx.Commit()
}
