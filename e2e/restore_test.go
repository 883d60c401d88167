package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
)

func TestSecurityLockdownTellsTheTruthWhenFilesAreLost(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		loses    string // a script, run in the user's home
		recovers bool
	}{
		"the home is swapped for a backup": {"cp -a backup new && mv .iris old && mv new .iris", false},
		"a backup is copied over the home": {"rm -r .iris/withdrawn && cp -a backup/*.sock backup/*.json .iris/", true},
		"the small files go":               {"cd .iris && rm -r iris.sock iris.lock keystore secrets.json certs", true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, host := doorRig(t)
			admin, id := r.Operator("--role", "admin")
			door, pid, fingerprint := r.Door("inanna"), r.PID(), r.Status().Certificate.Fingerprint
			copyHome(t, r, "backup")
			r.Run("key", "revoke", id)
			r.Run("revoke-key", "alpha")

			runOutside(t, r.Env, r.Home, "/bin/sh", "-c", c.loses)
			rig.Contains(t, r.Run("lockdown", "inanna"), "locked down")
			if a := door.Call("get_date", "{}"); a.Err == nil {
				t.Fatalf("the door still answers: %d", a.Status)
			}
			testbed.Eventually(t, "the host's processes to end", func() bool { return len(host.Processes()) == 0 })
			rig.Equal(r, "whether the daemon lives on", r.PID() == pid, c.recovers)
			testbed.Eventually(t, "the marks to be written again", func() bool {
				_, err := os.Stat(filepath.Join(r.IrisHome, "withdrawn", "team-alpha.revoked"))
				return err == nil
			})

			// What was withdrawn after the backup stays so, with the backup's database too.
			r.Run("daemon", "stop")
			runOutside(t, r.Env, r.Home, "/bin/sh", "-c", "rm -f .iris/iris.db* && cp backup/iris.db* .iris/")
			wantLockedDown(r, "inanna")
			rig.Equal(r, "the certificate", r.Status().Certificate.Fingerprint, fingerprint)
			if c.recovers {
				r.Run("audit-verify")
			}
			rig.Equal(r, "whether alpha is revoked", r.Team("alpha").Revoked, true)
			admin = r.Stranger().With("Authorization", admin.Header.Get("Authorization"))
			admin.Want(admin.Fetch("/api/status"), http.StatusUnauthorized, "revoked")
		})
	}
}
