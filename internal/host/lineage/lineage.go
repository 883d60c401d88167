// Package lineage tells whether a process on this machine descends from a team's Claude.
// Such a process runs as the user, but must not get the operator's rights.
//
// It knows nothing on systems other than Linux and macOS.
package lineage

import (
	"context"
	"database/sql"
	"maps"
	"sync"

	"github.com/iris-teams/iris/internal/host/script"
)

// maxAncestors only guards against a loop, which ids that are reused during a walk could make.
const maxAncestors = 1 << 16

// process is one that runs now. Its stamp tells it from any other that has had its id.
type process struct {
	parent int
	stamp  string // as in a script.Handle
}

// Claudes are the teams' Claudes on this machine. One counts for as long as it runs,
// whether iris is attached to it, has yet to attach, or has given it up. The zero value has none.
type Claudes struct {
	mu    sync.Mutex
	byPID map[int]claude
}

type claude struct{ team, stamp string }

// Load adds the Claudes that are on record in iris.db.
func (c *Claudes) Load(ctx context.Context, db *sql.DB) error {
	// A place begins with the team's remote, which a local team lacks.
	rows, err := db.QueryContext(ctx, `SELECT team, handle FROM processes WHERE place LIKE ' %'`)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		var team, text string
		if err := rows.Scan(&team, &text); err != nil {
			return err
		}
		if handle, ok := script.ParseHandle(text); ok {
			c.Add(team, handle)
		}
	}
	return rows.Err()
}

// Add lists a team's Claude, unless it has ended. It also drops the others that have.
func (c *Claudes) Add(team string, handle script.Handle) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byPID == nil {
		c.byPID = map[int]claude{}
	}
	maps.DeleteFunc(c.byPID, func(pid int, listed claude) bool {
		p, running := inspect(pid)
		return !running || p.stamp != listed.stamp
	})
	p, running := inspect(handle.PID)
	// A launch that could not read the stamp leaves it empty. The id alone must do then.
	if running && (handle.Stamp() == p.stamp || handle.Stamp() == "") {
		c.byPID[handle.PID] = claude{team, p.stamp}
	}
}

// TeamOf returns the team whose Claude is that process, or one of its ancestors.
func (c *Claudes) TeamOf(pid int) (team string, found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.byPID) == 0 {
		return "", false
	}
	for range maxAncestors {
		p, running := inspect(pid)
		if !running {
			break
		}
		if listed, ok := c.byPID[pid]; ok && listed.stamp == p.stamp {
			return listed.team, true
		}
		pid = p.parent
	}
	return "", false
}
