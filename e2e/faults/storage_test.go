//go:build linux

package faults

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/secretservice"
	"github.com/iris-teams/iris/internal/wire"
)

// smallDisk is a tmpfs that only a namespace of its own has mounted.
type smallDisk struct {
	inside, outside string // its path there, and from the test
	enter           string // runs a command there
}

func newSmallDisk(t *testing.T) smallDisk {
	dir, err := os.MkdirTemp("", "disk") // short, since a socket lives in it
	rig.Must(t, err)
	unshare, enter := "-m", "-m"
	if os.Getuid() != 0 {
		unshare, enter = "-Urm", "-U -m --preserve-credentials"
	}
	holder := exec.Command(testbed.Need(t, "unshare"), unshare, "sh", "-c", `mount -t tmpfs -o size=16m,mode=700 disk "$0" && echo ready && exec cat`, dir)
	input, _ := holder.StdinPipe()
	output, _ := holder.StdoutPipe()
	holder.Stderr = holder.Stdout
	rig.Must(t, holder.Start())
	t.Cleanup(func() { _, _, _ = input.Close(), holder.Wait(), os.Remove(dir) })
	if said, _ := bufio.NewReader(output).ReadString('\n'); said != "ready\n" && os.Getenv("CI") == "true" {
		t.Fatalf("cannot mount a tmpfs: %s", said)
	} else if said != "ready\n" {
		t.Skipf("cannot mount a tmpfs: %s", said)
	}
	pid := holder.Process.Pid
	return smallDisk{dir, fmt.Sprintf("/proc/%d/root%s", pid, dir), fmt.Sprintf("%s -t %d %s", testbed.Need(t, "nsenter"), pid, enter)}
}

func (s smallDisk) fill(t testing.TB) {
	f, err := os.OpenFile(filepath.Join(s.outside, "ballast"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	rig.Must(t, err)
	defer func() { _ = f.Close() }()
	if _, err := f.Write(make([]byte, 16<<20)); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the disk did not fill: %v", err)
	}
}

func (s smallDisk) free(t testing.TB) { rig.Must(t, os.Remove(filepath.Join(s.outside, "ballast"))) }

// moveTo puts the iris home on a disk, which must have been made first, so that it outlasts the daemon.
func (d *desktop) moveTo(disk smallDisk) {
	t := d.T
	wrapper := filepath.Join(d.Home, "iris")
	writeScript(t, wrapper, "exec "+disk.enter+" "+d.Bin+` "$@"`)
	d.Bin, d.client = wrapper, apiclient.New(disk.outside)
	d.Env = append(d.Env, "IRIS_HOME="+disk.inside, "IRIS_CONFIG_PATH="+d.ConfigPath())
	rig.Must(t, os.Symlink(filepath.Join(disk.outside, "logs"), filepath.Join(d.IrisHome, "logs")))
}

func onSmallDisk(t *testing.T) (*desktop, smallDisk) {
	disk := newSmallDisk(t)
	d := newDesktop(t)
	d.moveTo(disk)
	d.Local("team-alpha", unlimited()...)
	d.Local("team-beta", unlimited()...)
	d.Run("daemon", "start")
	return d, disk
}

// staysRevoked checks a revocation of team-beta that was made during a fault.
func (d *desktop) staysRevoked() {
	d.T.Helper()
	rig.Contains(d.T, d.Fail("team", "wake", "beta"), "key of team-beta is revoked")
	testbed.Eventually(d.T, "the revocation to be on record", func() bool { return len(d.Audit("--event", "key_revoked", "--target", "beta")) == 1 })
	d.works("team-alpha")
	d.Run("audit-verify")
}

// revokes revokes team-beta's key, which must work, and returns all that was said.
func (d *desktop) revokes() string {
	d.T.Helper()
	out := d.Try("revoke-key", "beta")
	if out.Code != 0 {
		d.T.Fatalf("revoke-key: %s", out)
	}
	return out.Stdout + out.Stderr
}

func TestFaultDiskFills(t *testing.T) {
	t.Parallel()
	d, disk := onSmallDisk(t)
	alpha, beta := d.Door("team-alpha"), d.Door("team-beta")
	effect := ":append " + filepath.Join(d.Home, "effects")
	running := d.post("team-alpha", effect+" running", ":hold full", ":say finished")
	queued := d.post("team-alpha", effect+" queued")
	testbed.Eventually(t, "the message to run", func() bool { return d.Model.Holding("full") == 1 })

	disk.fill(t)
	testbed.Eventually(t, "calls to be refused", func() bool { return alpha.Call("get_date", "{}").Status == http.StatusServiceUnavailable })
	rig.Contains(t, d.Fail("team", "tell", "alpha", effect+" refused"), "audit log", "hint:", "space")
	if !d.warns("audit_unwritable") {
		t.Fatal("status does not say what is wrong")
	}
	rig.Contains(t, d.revokes(), "cannot record it yet")
	beta.Want(beta.Call("get_date", "{}"), http.StatusUnauthorized)
	d.Model.Release("full")
	// A read is refused only once it has its answer, so the turn has then ended.
	_, err := try(d, wire.MessageResult, wire.ResultArgs{MessageID: running, Timeout: new(wire.WaitForever)})
	rig.Contains(t, fmt.Sprint(err), "audit log")

	disk.free(t)
	testbed.Eventually(t, "the warning to clear", func() bool { return !d.warns("audit_unwritable") })
	rig.Contains(t, d.ends(running, wire.Done).Response, "finished")
	d.ends(queued, wire.Done)
	d.staysRevoked()

	d.Run("daemon", "stop")
	d.staysRevoked()
	rig.Contains(t, d.ends(running, wire.Done).Response, "finished")
	if ran := d.ReadFile("effects"); ran != "running\nqueued\n" {
		t.Fatalf("ran %q", ran)
	}
}

func TestFaultDiskIsFullAcrossARestart(t *testing.T) {
	t.Parallel()
	for _, daemon := range []string{"running", "stopped"} {
		t.Run(daemon, func(t *testing.T) {
			d, disk := onSmallDisk(t)
			d.works("team-beta")
			if daemon == "stopped" {
				d.Run("daemon", "stop")
			}
			disk.fill(t)
			rig.Contains(t, d.revokes(), "cannot record it yet")
			if daemon == "running" {
				d.Crash()
			}
			disk.fill(t)
			rig.Contains(t, d.Fail("team", "tell", "alpha", "hello"), "hint:", "space")
			disk.free(t)
			d.Run("daemon", "start")
			d.staysRevoked()
		})
	}
}

func TestFaultKeychainLocks(t *testing.T) {
	t.Parallel()
	keychain := secretservice.Start(t)
	d := newDesktop(t)
	d.Env = append(d.Env, keychain.Env()...)
	d.Settings(rig.M{"keystore": "auto"})
	for _, name := range []string{"team-alpha", "team-beta", "team-new"} {
		d.Local(name, unlimited()...)
	}
	d.Run("daemon", "start")
	d.works("team-alpha")
	d.works("team-beta")
	secrets := keychain.Secrets()

	keychain.Lock()
	d.works("team-alpha") // its key is in memory
	rig.Contains(t, d.Fail("team", "wake", "new"), "locked", "hint:")
	rig.Contains(t, d.Fail("rotate-key", "alpha"), "locked", "hint:")
	d.works("team-alpha")

	// After a restart the audit log's key is out of reach too.
	d.Run("daemon", "stop")
	rig.Contains(t, d.Fail("team", "wake", "alpha"), "locked", "hint:")
	rig.Contains(t, d.revokes(), "cannot record it yet")

	keychain.Unlock()
	d.staysRevoked()
	if backend := d.status().Daemon.Keystore; backend != "keychain" || !maps.Equal(keychain.Secrets(), secrets) {
		t.Fatalf("the keys were replaced, or moved to %q", backend)
	}
	d.works("team-new")
}

const pageSize = 4096

// damages turn a database into what a bad disk or a bad copy leaves.
var damages = map[string]func(file []byte, noise *rand.ChaCha8) []byte{
	"header":    func(f []byte, noise *rand.ChaCha8) []byte { _, _ = noise.Read(f[:100]); return f },
	"pages":     func(f []byte, noise *rand.ChaCha8) []byte { _, _ = noise.Read(f[pageSize:]); return f },
	"cut short": func(f []byte, _ *rand.ChaCha8) []byte { return f[:len(f)/2] },
	"emptied":   func([]byte, *rand.ChaCha8) []byte { return nil },
}

func TestFaultDatabaseIsDamaged(t *testing.T) {
	t.Parallel()
	for _, file := range []string{"iris.db", "audit.db"} {
		for name, damage := range damages {
			t.Run(file+"/"+name, func(t *testing.T) {
				d := newDesktop(t)
				d.Local("team-alpha", unlimited()...)
				d.Local("team-beta", unlimited()...)
				d.Tell("beta", "hello")
				d.Run("daemon", "stop")
				path := filepath.Join(d.IrisHome, file)
				backup, err := os.ReadFile(path)
				rig.Must(t, err)
				damaged := damage(slices.Clone(backup), rand.NewChaCha8([32]byte{byte(*seed)}))
				rig.Must(t, os.WriteFile(path, damaged, 0o600))

				rig.Contains(t, d.Fail("team", "tell", "alpha", "hello"), file, "hint:", "damaged", "restore a backup")
				d.revokes()
				if now, _ := os.ReadFile(path); !bytes.Equal(now, damaged) {
					t.Fatal("the damaged file was changed")
				}

				rig.Must(t, os.WriteFile(path, backup, 0o600))
				d.staysRevoked()
			})
		}
	}
}
