package bench

import (
	"fmt"
	"os/exec"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/kballard/go-shellquote"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

// BenchmarkSecondJob makes a job on a team that is awake, and wakes its real Claude Code, at a
// round trip of 100 ms. The baseline is "ssh host 'git worktree add … && claude'" answering initialize.
func BenchmarkSecondJob(b *testing.B) {
	measureSecondJob(b, "a second job on an awake team at 100 ms, p50", rig.M{})
	measureSecondJob(b, "the same with a door", rig.Allow("send_message", "team-*"))
}

func measureSecondJob(b *testing.B, what string, team rig.M) {
	r := newRig(b, rig.Real)
	host := r.SSH(sshhost.Options{})
	dir := r.Remote("team-remote", host, team)
	relay := r.Through("team-remote", host)
	relay.Delay(distance)
	_, err := relay.WriteClient(r.Home, "baseline")
	rig.Must(b, err)
	fill := exec.Command("/bin/sh", "-ec", `git init -q; for n in $(seq 200); do seq "$n" >"file$n"; done; git add .; git -c user.name=n -c user.email=n@example.com commit -qm files`)
	fill.Dir, fill.Env = dir, r.Env
	rig.Must(b, fill.Run())
	r.Run("job", "new", "team-remote/first")
	r.Run("team", "wake", "team-remote/first")

	var ours, plain samples
	for round := range 10 {
		job := fmt.Sprintf("team-remote/job%d", round)
		took := timed(func() {
			r.Run("job", "new", job)
			r.Run("team", "wake", job)
		})
		r.Run("job", "remove", job)
		worktree := shellquote.Join(dir + "-" + uuid.NewString())
		direct := plainStartAfter(b, r, "cd "+shellquote.Join(dir)+" && git worktree add -q "+worktree+" && cd "+worktree)
		if round > 0 {
			ours, plain = append(ours, took), append(plain, direct)
		}
	}
	got, want := ours.quantile(0.5), plain.quantile(0.5)
	atMost(what, ratio(got, want), 1, "x",
		fmt.Sprintf("%s against %s", got.Round(time.Millisecond), want.Round(time.Millisecond)))
}
