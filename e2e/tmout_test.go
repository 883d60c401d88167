package e2e

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func TestAnApprovalOutwaitsAHostsTMOUT(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.Mac(sshhost.Options{}) // whose /bin/sh is bash
	rig.Must(t, host.WriteFile(".zshenv", "typeset -rx TMOUT=1\n"))
	r.Remote("far", host)
	link := r.Through("far", host)
	begun, release := filepath.Join(r.Home, "begun"), filepath.Join(r.Home, "release")
	id := r.Post("far", ":append "+begun+" x", ":hold "+release, useBash)
	testbed.Eventually(t, "the turn to begin", func() bool { return r.ReadFile("begun") != "" })

	link.Blackhole()
	rig.Must(t, os.WriteFile(release, nil, 0o600))
	time.Sleep(2 * time.Second) // past TMOUT
	link.Cut()
	link.Resume()
	r.Run("approvals", "allow", r.NextApproval().ID)
	rig.Contains(t, r.Ends(id, wire.Done).Response, "ran Bash")
}
