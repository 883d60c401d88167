//go:build unix

package e2e

import (
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func wakeup(prompt string) string {
	return model.Call("ScheduleWakeup", rig.M{"delaySeconds": 60, "reason": "check the build", "prompt": prompt, "noop": false})
}

func TestSchedulesAreTasks(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Remote("team-alpha", r.SSH(sshhost.Options{}), rig.M{"grantPermission": "yes", "idleTimeout": "1s"})
	yearly := model.Call("CronCreate", rig.M{"cron": "7 3 1 7 *", "prompt": ":say tick"})
	r.Tell("alpha", yearly, wakeup(":say woke"))
	r.Run("daemon", "restart")
	r.Becomes("alpha", "awake")
	rig.Contains(t, r.Run("team", "status", "alpha"), "2 tasks", "cron", ":say tick", "wakeup", "check the build")
	r.Run("team", "cancel", "alpha")
	r.Becomes("alpha", "asleep")

	// Claude would start the cron again from the session's history.
	id := r.Post("alpha", model.Call("CronList", rig.M{}), yearly)
	rig.Contains(t, r.Ends(id, wire.Done).Response, "No scheduled jobs")
	r.Run("team", "sleep", "alpha")
	rig.Contains(t, followUps(r, id)[0].Notice, "will not fire again")

	// The same holds for a cron that iris has no record of.
	r.Run("daemon", "stop")
	_, err := r.SQLite("iris.db").Exec(`UPDATE conversations SET remains = '{}'`)
	testbed.Must(t, err)
	rig.Contains(t, r.Tell("alpha", model.Call("CronList", rig.M{})), "No scheduled jobs")
}

// Claude fires nothing sooner than the next full minute.
func TestFaultSchedulesFireWhileIrisIsAway(t *testing.T) {
	if os.Getenv("IRIS_SOAK") == "" {
		t.Skip("takes two minutes: make soak runs it")
	}
	t.Parallel()
	r := rig.Real(t)
	r.Remote("team-alpha", r.SSH(sshhost.Options{}), rig.M{"grantPermission": "yes", "idleTimeout": "1s"})
	woken := r.Post("alpha", wakeup(":say woke"))
	once := r.Post("alpha", model.Call("CronCreate", rig.M{"cron": "* * * * *", "recurring": false, "prompt": ":say once"}))
	r.Ends(once, wire.Done)
	r.Crash()
	asked := r.Model.Count()
	for giveUp := time.Now().Add(4 * time.Minute); r.Model.Count() < asked+2 && time.Now().Before(giveUp); {
		time.Sleep(time.Second)
	}
	rig.Equal(r, "the wakeup's follow-up", followUps(r, woken)[0].Response, "woke")
	rig.Equal(r, "the cron's follow-up", followUps(r, once)[0].Response, "once")
	r.Becomes("alpha", "asleep")
}

func TestFaultDaemonIsPausedPastBackgroundTimeout(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Remote("team-alpha", r.SSH(sshhost.Options{}), rig.M{"grantPermission": "yes", "backgroundTimeout": "8s"})
	daemon := r.Status().Daemon.PID
	id := r.Post("alpha", subagent(":hold research", ":say 42"))
	r.Reaches("research", 1)
	r.Signal(daemon, syscall.SIGSTOP)
	t.Cleanup(func() { r.Signal(daemon, syscall.SIGCONT) })
	time.Sleep(9 * time.Second) // the fault itself
	r.Signal(daemon, syscall.SIGCONT)
	rig.Contains(t, r.Fail("team", "result", "--timeout", "1s", id), "background tasks running: 1")
	r.Model.Release("research")
	rig.Equal(r, "the reply", r.Ends(id, wire.Done).Response, "finished: 42")
}

func TestAnInterruptedTurnIsCountedOnce(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Remote("team-alpha", r.SSH(sshhost.Options{}), rig.M{"grantPermission": "yes"})
	counted := func(answers int64) wire.Usage {
		t.Helper()
		testbed.Eventually(t, "the tokens", func() bool { return r.Team("alpha").Usage.OutputTokens >= answers*model.OutputTokens })
		u := r.Team("alpha").Usage
		rig.Equal(r, "the tokens", [2]int64{u.InputTokens, u.OutputTokens}, [2]int64{answers * model.InputTokens, answers * model.OutputTokens})
		return u
	}
	r.Tell("alpha", ":say hello")
	each := counted(1).CostUSD
	for i, stop := range [][]string{{"team", "cancel", "alpha"}, {"team", "sleep", "--force", "alpha"}, {"daemon", "stop"}} {
		command := newGatedCommand(t)
		r.Post("alpha", command.step(false))
		command.pid()
		counted(int64(i) + 2)
		r.Run(stop...)
	}
	r.Tell("alpha", ":say hello")
	rig.Equal(r, "the answers that are paid for", int(counted(5).CostUSD/each+0.5), 5)
}
