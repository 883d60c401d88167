package bench

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

// pullRace has a team's repository and two clones of it: one for iris, and one for "git fetch" over ssh.
type pullRace struct {
	b   *testing.B
	r   *rig.Rig
	dir string
}

func newPullRace(b *testing.B, roundTrip time.Duration) pullRace {
	r := newRig(b, rig.New)
	host := r.SSH(sshhost.Options{})
	dir := r.Remote("build", host)
	writeClient := host.WriteClient
	if roundTrip > 0 {
		relay := r.Through("build", host)
		relay.Delay(roundTrip)
		writeClient = relay.WriteClient
	}
	_, err := writeClient(r.Home, "baseline")
	rig.Must(b, err)
	r.Git(dir, "git init -q -b main; for i in $(seq 500); do seq $i >file$i; done; save first")
	p := pullRace{b, r, dir}
	p.clone()
	r.Status()
	return p
}

func (p pullRace) clone() {
	p.r.Git(p.r.Home, "for c in ours theirs; do rm -rf $c; git clone -q --no-local --single-branch -b main '"+p.dir+"' $c; done")
}

func (p pullRace) pull() time.Duration {
	return timed(func() {
		out := p.r.TryIn(filepath.Join(p.r.Home, "ours"), "job", "pull", "build")
		rig.Contains(p.b, out.String(), "exit 0", "pulled 1 commit")
	})
}

func (p pullRace) fetch() time.Duration {
	cmd := exec.CommandContext(p.b.Context(), testbed.Need(p.b, "git"), "-c", "core.sshCommand=ssh -F "+filepath.Join(p.r.Home, ".ssh", "config"),
		"fetch", "-q", "baseline:"+p.dir, "+HEAD:refs/heads/fetched")
	cmd.Dir = filepath.Join(p.r.Home, "theirs")
	cmd.Env = p.r.Env
	return timed(func() { rig.Must(p.b, cmd.Run()) })
}

func reportRace(what string, ours, theirs samples, target float64) {
	got, want := ours.quantile(0.5), theirs.quantile(0.5)
	atMost(what, ratio(got, want), target, "x", fmt.Sprintf("%s against %s", got.Round(time.Millisecond), want.Round(time.Millisecond)))
}

// BenchmarkSmallPull pulls one small commit through a relay that adds a round trip of 100 ms.
func BenchmarkSmallPull(b *testing.B) {
	p := newPullRace(b, distance)
	race := func(what string, before func(round int)) {
		var ours, theirs samples
		for round := range rounds {
			p.r.Git(p.dir, "echo more >>file100; save more")
			before(round)
			ours = append(ours, p.pull())
			theirs = append(theirs, p.fetch())
		}
		reportRace(what, ours, theirs, 1)
	}
	race("a small pull at 100 ms, with no link open", func(round int) {
		p.r.Settings(rig.M{"maxProcesses": 10 + round}) // any change closes the link that was kept
		p.r.Status()
	})
	p.r.Run("team", "wake", "build")
	race("a small pull at 100 ms, from an awake team", func(int) {})
}

// BenchmarkLargePull pulls one commit of 200 MB that does not compress, on loopback.
func BenchmarkLargePull(b *testing.B) {
	p := newPullRace(b, 0)
	commit := func(megabytes int) {
		p.r.Git(p.dir, fmt.Sprintf(`git checkout -q --detach main; for i in $(seq %d); do head -c 1048576 /dev/urandom >data$i; done; save data; git repack -qd`, megabytes))
	}
	commit(20)
	p.pull()
	pid := p.r.PID()
	peakAfterSmall := megabytes(b, pid, "VmHWM")
	commit(200)
	var ours, theirs samples
	for range 3 {
		p.clone()
		ours = append(ours, p.pull())
		theirs = append(theirs, p.fetch())
	}
	reportRace("a pull of 200 MB, against git fetch", ours, theirs, 1.3)
	peak := megabytes(b, pid, "VmHWM")
	atMost("peak memory, pulling 200 MB against 20 MB", peak/peakAfterSmall, 1.2, "x", fmt.Sprintf("%.0f MB against %.0f MB", peak, peakAfterSmall))
}
