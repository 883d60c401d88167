package daemon

import (
	"context"
	"database/sql"
	"errors"
	"io/fs"
	"net/url"
	"os"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/host/child"
	"github.com/iris-teams/iris/internal/host/lineage"
)

// RefuseTeams returns an error if this process descends from one of the home's Claudes.
// Those outlive the daemon, and with it the socket that refuses them. One that started
// the next daemon would choose its config and its environment.
func RefuseTeams(ctx context.Context, home string) error {
	team := teamAbove(ctx, home)
	if team == "" {
		return nil
	}
	return problem.New(problem.Forbidden, "this runs under the Claude of %s, which may reach iris only through its own iris tools", team)
}

// teamAbove changes nothing in the home. If iris.db can't be read it goes by the
// environment, since the operator must still be able to withdraw access then.
func teamAbove(ctx context.Context, home string) string {
	if _, err := os.Stat(statePath(home)); errors.Is(err, fs.ErrNotExist) {
		return "" // a new home has no Claudes
	}
	db, err := sql.Open("sqlite", store.DSN(statePath(home), url.Values{"mode": {"ro"}, "_pragma": {"busy_timeout(500)"}}))
	if err != nil {
		return os.Getenv(child.TeamVariable)
	}
	defer func() { _ = db.Close() }()
	var claudes lineage.Claudes
	if err := claudes.Load(ctx, db); err != nil {
		return os.Getenv(child.TeamVariable)
	}
	team, _ := claudes.TeamOf(os.Getpid())
	return team
}
