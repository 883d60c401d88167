//go:build linux

package faults

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// night gives the real Claude one job after another, and has a fault strike in the middle
// of each. Every command of a job adds a word of its own to a file.
type night struct {
	*desktop
	disk    smallDisk
	proxy   *sshhost.Proxy
	effects string
	want    []string // the words that must be in that file, in order
}

// A mishap is a fault, and perhaps a stop that the user asks for while it lasts.
type mishap struct{ team, fault, stop string }

var mishaps = []mishap{
	{"far", "cut link", ""},
	{"far", "silent link", ""},
	{"far", "paused daemon", ""},
	{"far", "full disk", ""},
	{"near", "killed daemon", ""},
	{"far", "silent link", "team sleep --force far"},
	{"far", "cut link", "daemon stop"},
	{"near", "killed daemon", "daemon stop"},

	// The short form ends here.
	{"far", "killed daemon", ""},
	{"far", "stranded link", ""},
	{"near", "paused daemon", ""},
	{"near", "full disk", ""},
	{"far", "silent link", "team cancel far"},
	{"far", "silent link", "daemon stop"},
	{"far", "stranded link", "team cancel far"},
	{"far", "stranded link", "team sleep --force far"},
	{"far", "cut link", "team cancel far"},
	{"far", "cut link", "team sleep --force far"},
	{"far", "killed daemon", "team cancel far"},
	{"far", "killed daemon", "daemon stop"},
	{"near", "killed daemon", "team sleep --force near"},
}

func TestFaultANightWithTheRealClaude(t *testing.T) {
	t.Parallel()
	disk := newSmallDisk(t)
	r := rig.Real(t)
	n := &night{desktop: &desktop{r, apiclient.New(r.IrisHome)}, disk: disk, effects: filepath.Join(r.Home, "effects")}
	n.moveTo(disk)
	host := n.SSH(sshhost.Options{Env: n.sessionTemp()})
	granted := rig.M{"grantPermission": "yes"}
	n.Local("team-near", granted)
	n.Remote("team-far", host, granted, rig.M{"remoteOptions": rig.M{"connectTimeout": "2s", "serverAliveInterval": 5}})
	n.proxy = n.Through("team-far", host)
	n.Run("daemon", "start")

	random := rand.New(rand.NewPCG(*seed, 2))
	list := slices.Repeat(mishaps[:size(8, len(mishaps))], size(1, 2))
	random.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	for i, m := range list {
		t.Logf("job %d: %+v", i, m)
		n.job(fmt.Sprint("job", i), m, 1+random.IntN(2))
	}
	n.Run("daemon", "stop")
	testbed.Eventually(t, "every Claude to end", func() bool { return len(n.strays(-1)) == 0 })
	rig.Equal(n.Rig, "what ran", strings.Join(n.ran(), " "), strings.Join(n.want, " "))
}

func (n *night) ran() []string {
	text, _ := os.ReadFile(n.effects)
	return strings.Fields(string(text))
}

// commands returns steps that each need a permission, and the words that they leave.
func (n *night) commands(prefix string, count int) (steps, words []string) {
	for i := range count {
		word := fmt.Sprint(prefix, i)
		words = append(words, word)
		steps = append(steps, model.Call("Bash", rig.M{"command": "echo " + word + " >>" + n.effects}))
	}
	return steps, words
}

// job runs that many commands, meets the mishap, and has as many still to run.
func (n *night) job(name string, m mishap, count int) {
	first, firstWords := n.commands(name+"-first", count)
	last, lastWords := n.commands(name+"-last", count)
	if m.fault == "full disk" { // nothing may run that can't be recorded
		last, lastWords = nil, nil
	}
	id := n.post("team-"+m.team, slices.Concat(first, []string{":hold " + name}, last, []string{":say " + name + " is finished"})...)
	n.Reaches(name, 1)
	n.want = append(n.want, firstWords...)
	mend := n.strike(m.fault)

	if m.stop != "" {
		n.stop(id, name, m, mend)
		return
	}
	n.Model.Release(name)
	n.want = append(n.want, lastWords...)
	testbed.Eventually(n.T, "granted work to finish meanwhile", func() bool { return len(n.ran()) >= len(n.want) })
	mend()
	rig.Contains(n.T, n.ends(id, wire.Done).Response, name+" is finished")
}

// stop lets the model go on at the moment that iris says that the job has stopped.
func (n *night) stop(id, name string, m mishap, mend func()) {
	out := n.Try(strings.Fields(m.stop)...)
	rig.Equal(n.Rig, "the exit status of "+out.String(), out.Code, 0)
	if !strings.Contains(out.Stdout+out.Stderr, "has not confirmed the stop") {
		n.Model.Release(name)
	}
	mend()
	n.Run("daemon", "start")
	if m.stop == "daemon stop" {
		n.ends(id, wire.Interrupted)
	} else {
		n.ends(id, wire.Cancelled)
	}
	testbed.Eventually(n.T, "the stop to be confirmed", func() bool { return n.team("team-"+m.team).UnconfirmedStops == 0 })
	n.Model.Release(name)
}

// strike begins a fault, and returns what ends it.
func (n *night) strike(fault string) (mend func()) {
	daemon := n.status().Daemon.PID
	kill := func(signal syscall.Signal) {
		n.Signal(daemon, signal)
		testbed.Eventually(n.T, "the daemon to end", func() bool { return !rig.Alive(daemon) })
	}
	switch fault {
	case "cut link":
		n.proxy.Blackhole()
		n.proxy.Cut()
		return n.proxy.Resume
	case "silent link":
		n.proxy.Blackhole()
		return n.proxy.Resume
	case "stranded link":
		n.proxy.Strand()
		return func() {}
	case "paused daemon":
		n.Signal(daemon, syscall.SIGSTOP)
		n.T.Cleanup(func() { n.resume(daemon) })
		return func() { n.resume(daemon) }
	case "killed daemon":
		kill(syscall.SIGKILL)
		return func() { n.Run("daemon", "start") }
	}
	n.disk.fill(n.T)
	return func() {
		testbed.Eventually(n.T, "the turn to end", func() bool {
			return !slices.ContainsFunc(n.status().Teams, func(t wire.TeamOverview) bool { return t.Busy > 0 })
		})
		kill(syscall.SIGTERM)
		n.disk.free(n.T)
		n.Run("daemon", "start")
	}
}

// resume continues a daemon that was paused, if it is still there.
func (d *desktop) resume(daemon int) {
	if strings.Contains(string(proc(daemon, "environ")), d.Home) {
		d.Signal(daemon, syscall.SIGCONT)
	}
}
