//go:build linux

package faults

import (
	"cmp"
	"flag"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

var cycleCount = flag.Int("cycles", 0, "wake, call and sleep this many times, instead of 60 or 10,000")

func TestFaultCyclesLeakNothing(t *testing.T) {
	t.Parallel()
	d := newDesktop(t)
	host := d.SSH(sshhost.Options{Env: d.sessionTemp()})
	teams := []string{"team-near-1", "team-near-2", "team-far-1", "team-far-2"}
	for _, name := range teams[:2] {
		d.Local(name, unlimited()...)
	}
	for _, name := range teams[2:] {
		d.Remote(name, host, unlimited()...)
	}
	d.Run("daemon", "start")
	d.cycle(teams, len(teams))
	d.tidy()
	before := d.footprint()

	cycles := cmp.Or(*cycleCount, size(60, 10_000))
	d.cycle(teams, cycles)
	d.tidy()
	d.returnsTo(before, 24)
	t.Log("cycles:", rows[string](d, `SELECT team || ' ' || (count(*) - 1) FROM messages GROUP BY team`))

	// Messages are kept on purpose, until they are cleared. Nothing else may grow.
	if kept := len(rows[string](d, `SELECT id FROM messages WHERE status = 'done'`)); kept != cycles+len(teams) {
		t.Errorf("%d messages are on record after %d cycles", kept, cycles+len(teams))
	}
	must(d, wire.ClearTranscripts, wire.AnyTeam{})
	for _, table := range rows[string](d, `SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'goose%'`) {
		if n := rows[int](d, `SELECT count(*) FROM `+table)[0]; n > 2*len(teams) {
			t.Errorf("the table %s has %d rows", table, n)
		}
	}
	d.Run("audit-verify")
}

// cycle has the teams share n cycles, each taking at least one.
func (d *desktop) cycle(teams []string, n int) {
	var left atomic.Int64
	left.Store(int64(n - len(teams)))
	var workers sync.WaitGroup
	for _, name := range teams {
		workers.Go(func() {
			for more := true; more; more = left.Add(-1) >= 0 && !d.T.Failed() {
				if err := d.wakeCallSleep(name); err != nil {
					d.T.Errorf("%s: %v", name, err)
				}
			}
		})
	}
	if workers.Wait(); d.T.Failed() {
		d.T.FailNow()
	}
}

func (d *desktop) wakeCallSleep(name string) error {
	woken, err := try(d, wire.TeamWake, on(name))
	if err != nil {
		return err
	}
	reply, err := try(d, wire.SendMessage, message(name, wire.WaitForever, ":call get_date"))
	if err != nil {
		return err
	}
	slept, err := try(d, wire.TeamSleep, wire.SleepArgs{TeamArgs: on(name)})
	if err == nil && (woken.AlreadyAwake || !strings.Contains(reply.Response, `"iso"`) || slept.Status != "asleep") {
		return fmt.Errorf("not a whole cycle: %+v, %+v, %+v", woken, reply, slept)
	}
	return err
}
