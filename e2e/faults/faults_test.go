//go:build linux

// Package faults breaks things under the built binary: its process, its links,
// its disk, its keychain and its remote ends. The tests are short by default,
// and long with IRIS_SOAK=1. They watch the daemon through /proc.
package faults

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/wire"
)

var seed = flag.Uint64("seed", 1, "seeds the moments of kills and the bytes of damage")

func size(short, long int) int {
	if os.Getenv("IRIS_SOAK") == "1" {
		return long
	}
	return short
}

// unlimited lets a team call anything, as often as it likes.
func unlimited() []rig.M { return []rig.M{rig.Allow("*", "*"), rig.Rate(1_000_000, 60, 1)} }

// desktop is a Rig that is also called over its socket, which costs no process.
type desktop struct {
	*rig.Rig
	client *apiclient.Client
}

func newDesktop(t *testing.T) *desktop {
	r := rig.New(t)
	return &desktop{r, apiclient.New(r.IrisHome)}
}

// try runs an operation. It may be called from any goroutine.
func try[A, R any](d *desktop, op wire.Def[A, R], args A) (R, error) {
	ctx, cancel := context.WithTimeout(context.Background(), testbed.Patience)
	defer cancel()
	return apiclient.Call(ctx, d.client, op, args)
}

func must[A, R any](d *desktop, op wire.Def[A, R], args A) R {
	d.T.Helper()
	result, err := try(d, op, args)
	rig.Must(d.T, err)
	return result
}

func on(name string) wire.TeamArgs { return wire.TeamArgs{OnTeam: wire.OnTeam{Team: name}} }

func message(to string, timeout int64, steps ...string) wire.SendArgs {
	return wire.SendArgs{QuickArgs: wire.QuickArgs{Recipient: wire.Recipient{ToTeam: to}, Message: model.Script(steps...)}, Timeout: &timeout}
}

// ask returns the reply to a script.
func (d *desktop) ask(to string, steps ...string) string {
	d.T.Helper()
	return must(d, wire.SendMessage, message(to, wire.WaitForever, steps...)).Response
}

// post queues a script, and returns the message's id.
func (d *desktop) post(to string, steps ...string) string {
	d.T.Helper()
	return must(d, wire.SendMessage, message(to, wire.DoNotWait, steps...)).MessageID
}

// ends waits for a message, which must end in that way.
func (d *desktop) ends(id string, want wire.MessageStatus) *wire.Reply {
	d.T.Helper()
	reply := must(d, wire.MessageResult, wire.ResultArgs{MessageID: id, Timeout: new(wire.WaitForever)})
	if reply.Status != want {
		d.T.Fatalf("want a message that is %s, got %+v", want, reply)
	}
	return reply
}

// works fails the test unless a team answers, and can call back.
func (d *desktop) works(name string) {
	d.T.Helper()
	rig.Contains(d.T, d.ask(name, ":call get_date"), `"iso"`)
}

func (d *desktop) pidOf(name string) int {
	d.T.Helper()
	pid, err := strconv.Atoi(d.ask(name, ":pid"))
	rig.Must(d.T, err)
	return pid
}

func (d *desktop) status() *wire.Overview {
	d.T.Helper()
	return must(d, wire.Status, wire.StatusArgs{})
}

func (d *desktop) team(name string) wire.TeamOverview {
	d.T.Helper()
	return must(d, wire.Status, wire.StatusArgs{Team: name}).Teams[0]
}

func (d *desktop) warns(code string) bool {
	d.T.Helper()
	return slices.ContainsFunc(d.status().Health, func(f wire.Finding) bool { return f.Code == code })
}

// state opens iris.db beside the daemon. The caller closes it.
func (d *desktop) state() *sqlx.DB {
	d.T.Helper()
	db, err := sqlx.Open("sqlite", store.DSN(filepath.Join(d.IrisHome, "iris.db"), url.Values{"_pragma": {"busy_timeout(30000)"}}))
	rig.Must(d.T, err)
	return db
}

func rows[T any](d *desktop, query string, args ...any) (list []T) {
	d.T.Helper()
	db := d.state()
	defer func() { _ = db.Close() }()
	rig.Must(d.T, db.Select(&list, query, args...))
	return list
}

// settles waits until what returns "", and fails with its last words otherwise.
func settles(t testing.TB, what func() string) {
	t.Helper()
	for deadline := time.Now().Add(testbed.Patience); ; time.Sleep(50 * time.Millisecond) {
		amiss := what()
		if amiss == "" {
			return
		}
		if time.Now().After(deadline) {
			t.Fatal(amiss)
		}
	}
}

func proc(pid int, name string) []byte {
	data, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, name))
	return data
}

// procNumber reads a field of /proc/PID/status.
func procNumber(pid int, field string) (n int) {
	_, rest, _ := strings.Cut(string(proc(pid, "status")), "\n"+field+":")
	_, _ = fmt.Sscan(rest, &n)
	return n
}

// strays describes the processes that the daemon has started, here or over SSH,
// and its children that nobody has waited for.
func (d *desktop) strays(daemon int) (found []string) {
	mark := []byte("ANTHROPIC_BASE_URL=" + d.Model.URL + "\x00")
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err == nil && pid != daemon && (bytes.Contains(proc(pid, "environ"), mark) || procNumber(pid, "PPid") == daemon) {
			found = append(found, fmt.Sprintf("%d %.80q", pid, proc(pid, "cmdline")))
		}
	}
	return found
}

// sessionTemp makes a host's sessions share the desktop's temporary folder.
func (d *desktop) sessionTemp() []string { return []string{"TMPDIR=" + d.Mkdir("tmp")} }

// tidy waits until a daemon whose teams all sleep has no process, no record of
// one, no temporary file and no connection.
func (d *desktop) tidy() {
	d.T.Helper()
	d.Configure() // a reload closes the connections that are kept after a sleep
	daemon := d.status().Daemon.PID
	settles(d.T, func() string {
		files, _ := filepath.Glob(filepath.Join(d.Home, "tmp", "*"))
		left := slices.Concat(d.strays(daemon), files, rows[string](d, `SELECT team || ' ' || handle FROM processes`))
		if len(left) > 0 {
			return "left behind:\n" + strings.Join(left, "\n")
		}
		return ""
	})
}

func (d *desktop) sleepAll() {
	d.T.Helper()
	for _, t := range d.status().Teams {
		must(d, wire.TeamSleep, wire.SleepArgs{TeamArgs: on(t.Name), Force: true})
	}
	d.tidy()
}

// footprint is what a daemon holds.
type footprint struct{ pid, goroutines, descriptors, peakMB int }

func (d *desktop) footprint() footprint {
	d.T.Helper()
	d.client.HTTP.CloseIdleConnections()
	info := d.status().Daemon
	open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", info.PID))
	rig.Must(d.T, err)
	return footprint{info.PID, info.Goroutines, len(open), procNumber(info.PID, "VmHWM") >> 10}
}

// returnsTo fails unless the daemon comes back to an earlier footprint, and its
// memory never rose by more than allowedMB. The slack is for the database's
// pool of connections, and for requests that are just ending.
func (d *desktop) returnsTo(before footprint, allowedMB int) {
	d.T.Helper()
	const goroutineSlack, descriptorSlack = 3, 10
	var now footprint
	settles(d.T, func() string {
		now = d.footprint()
		if now.goroutines > before.goroutines+goroutineSlack || now.descriptors > before.descriptors+descriptorSlack {
			return fmt.Sprintf("the daemon went from %+v to %+v", before, now)
		}
		return ""
	})
	d.T.Logf("the daemon went from %+v to %+v", before, now)
	shadowed := os.Getenv("IRIS_RACE") != "" // the detector's own memory dwarfs the daemon's
	if now.pid != before.pid || (now.peakMB > before.peakMB+allowedMB && !shadowed) {
		d.T.Fatalf("want the same daemon, and its peak at most %d MB higher", allowedMB)
	}
}
