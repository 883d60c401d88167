//go:build linux

package faults

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/daemon"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/keystore"
)

// A test can't move one process's clock. These move every stored time the other
// way instead, which shows a jump between two runs and not one during a run.

const year = 365 * 24 * time.Hour

// jump makes the state of a stopped daemon look as if the clock had since moved.
func (d *desktop) jump(by time.Duration) {
	d.T.Helper()
	db := d.state()
	defer func() { _ = db.Close() }()
	for table, columns := range map[string][]string{
		"team_access": {"key_issued_at", "revoked_at"}, "conversations": {"last_activity"},
		"messages": {"created_at", "expires_at", "completed_at"}, "transcript": {"at"},
		"api_keys": {"created_at", "expires_at", "revoked_at", "last_used_at"},
	} {
		for _, column := range columns {
			_, err := db.Exec(fmt.Sprintf(`UPDATE %s SET %[2]s = %[2]s - ? WHERE %[2]s > 0`, table, column), by.Milliseconds())
			rig.Must(d.T, err)
		}
	}
}

// beforeJump crashes a daemon that has a running message, a queued one, an idle
// team, a revoked team and a revoked operator key.
func beforeJump(t *testing.T) (d *desktop, queued string) {
	d = newDesktop(t)
	for _, name := range []string{"team-alpha", "team-beta", "team-idle"} {
		d.Local(name, unlimited()...)
	}
	d.Edit("team-alpha", rig.M{"detachTimeout": 0}) // so that its turn ends with the crash
	// The log's rows are signed, so it gets its entries from the wrong clock first.
	secrets, err := keystore.Open(t.Context(), d.IrisHome, keystore.File, keystore.Options{})
	rig.Must(t, err)
	log, err := audit.Open(t.Context(), daemon.AuditPath(d.IrisHome), secrets)
	rig.Must(t, err)
	rig.Must(t, log.Append(t.Context(), audit.Entry{Event: "from_ahead", Timestamp: time.Now().Add(year)}))
	rig.Must(t, log.Append(t.Context(), audit.Entry{Event: "from_behind", Timestamp: time.Now().Add(-year)}))
	rig.Must(t, log.Close())

	d.Run("daemon", "start")
	d.works("team-beta")
	d.revokes()
	d.works("team-idle")
	d.Run("key", "revoke", rig.JSON[wire.NewKey](d.Rig, "key", "generate", "revoked").ID)
	d.Run("key", "generate", "monthly", "--expires", "30")
	d.post("team-alpha", ":hold jump")
	queued = d.post("team-alpha", ":append "+filepath.Join(d.Home, "effects")+" queued")
	testbed.Eventually(t, "the message to run", func() bool { return d.Model.Holding("jump") == 1 })
	d.Crash()
	return d, queued
}

// afterJump checks what holds whichever way the clock went.
func (d *desktop) afterJump(activeKeys int) {
	d.T.Helper()
	d.staysRevoked()
	testbed.Eventually(d.T, "the team's key to be dated today", func() bool {
		issued := rows[int64](d, `SELECT key_issued_at FROM team_access WHERE team = 'team-alpha'`)[0]
		return time.Since(time.UnixMilli(issued)).Abs() < time.Hour
	})
	d.works("team-alpha")
	if keys := must(d, wire.ListKeys, wire.ListKeysArgs{Active: true}).Keys; len(keys) != activeKeys {
		d.T.Errorf("want %d active keys, got %+v", activeKeys, keys)
	}
	testbed.Eventually(d.T, "an idle team to fall asleep", func() bool { return d.team("team-idle").Status == "asleep" })
	testbed.Eventually(d.T, "an old entry to be purged from behind a future one", func() bool { return len(d.Audit("--event", "from_behind")) == 0 })
	d.Run("audit-verify")
}

func TestFaultClockJumpsAhead(t *testing.T) {
	t.Parallel()
	d, queued := beforeJump(t)
	d.jump(year)
	d.Run("daemon", "start")
	d.ends(queued, wire.Expired)
	d.afterJump(0)
	if ran := d.ReadFile("effects"); ran != "" {
		t.Fatal("an expired message ran")
	}
}

func TestFaultClockJumpsBack(t *testing.T) {
	t.Parallel()
	d, queued := beforeJump(t)
	d.jump(-year)
	d.Edit("team-idle", rig.M{"idleTimeout": "1s"})
	d.Run("daemon", "start")
	if reply := d.ends(queued, wire.Done); reply.Duration < 0 {
		t.Errorf("the message took %d ms", reply.Duration)
	}
	d.afterJump(1)
}
