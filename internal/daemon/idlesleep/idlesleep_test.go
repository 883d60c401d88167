package idlesleep

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

func TestWhichWorkNeedsTheMachine(t *testing.T) {
	now := time.Now()
	lately, longAgo := now.Add(-time.Minute), now.Add(-2*patience)
	type change = func(*Conversation)
	remote := func(c *Conversation) { c.Config.Remote = "devbox" }
	asks := func(c *Conversation) { c.Config.GrantPermission = "ask" }
	in := func(s team.State) change { return func(c *Conversation) { c.State = s } }
	task := func(kind string, since time.Time) change {
		return func(c *Conversation) { c.Tasks = append(c.Tasks, team.Task{Type: kind, StartedAt: since}) }
	}
	asking := func(since time.Time) change { return func(c *Conversation) { c.AskingSince = since } }
	away := func(since time.Time) change { return func(c *Conversation) { c.UnattendedSince = since } }
	for name, c := range map[string]struct {
		changes []change // to a local turn of the operator's, with everything granted
		want    bool
	}{
		"a local turn":                     {nil, true},
		"an idle Claude":                   {[]change{in(team.Idle)}, false},
		"a person's own screen":            {[]change{in(team.Opened)}, false},
		"a subagent, all night":            {[]change{in(team.Idle), task("local_agent", longAgo)}, true},
		"a new background command":         {[]change{in(team.Idle), task(backgroundCommand, lately)}, true},
		"a server, all night":              {[]change{in(team.Idle), task(backgroundCommand, longAgo)}, false},
		"a new approval":                   {[]change{asking(lately)}, true},
		"an approval that nobody answers":  {[]change{asking(longAgo)}, false},
		"a remote turn that is granted":    {[]change{remote}, false},
		"one that asks":                    {[]change{remote, asks}, true},
		"one with a question for a person": {[]change{remote, asking(lately)}, true},
		"one with no spool":                {[]change{remote, func(c *Conversation) { c.Config.DetachTimeout = 0 }}, true},
		"one with a door":                  {[]change{remote, func(c *Conversation) { c.Config.EnableReverseMCP = new(true) }}, true},
		"one for another team":             {[]change{remote, func(c *Conversation) { c.Caller = "inanna" }}, true},
		"one with a message behind it":     {[]change{remote, func(c *Conversation) { c.Queued = 1 }}, true},
		"a host that was just lost":        {[]change{remote, asks, in(team.Offline), away(lately)}, true},
		"another try of a long lost host":  {[]change{remote, asks, in(team.Waking), away(longAgo)}, false},
	} {
		conversation := Conversation{
			Conversation: team.Conversation{ID: team.ID{Caller: access.Operator, Team: "alpha"}, State: team.Busy},
			Config:       config.Team{GrantPermission: "yes", DetachTimeout: config.Duration(time.Hour)},
		}
		for _, apply := range c.changes {
			apply(&conversation)
		}
		if got := conversation.needsMachine(now); got != c.want {
			t.Errorf("%s: needs the machine is %v", name, got)
		}
	}
}

// running starts a Keeper of one local conversation. pass sets that one's state, and lets time pass.
func running(t *testing.T, log zerolog.Logger, hold holdFunc) (pass func(team.State, time.Duration), stop func()) {
	var state atomic.Value
	state.Store(team.Asleep)
	k := &Keeper{Bus: &events.Bus{}, Log: log, Conversations: func() []Conversation {
		return []Conversation{{Conversation: team.Conversation{State: state.Load().(team.State)}}}
	}}
	ctx, cancel := context.WithCancel(t.Context())
	go k.run(ctx, hold)
	pass = func(s team.State, d time.Duration) {
		state.Store(s)
		k.Bus.Publish(events.Event{Type: events.Conversation}, nil)
		time.Sleep(d)
		synctest.Wait()
	}
	return pass, func() { cancel(); synctest.Wait() }
}

func TestAHoldSpansTheWorkAndEndsWithIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var taken, released atomic.Int32
		pass, stop := running(t, zerolog.Nop(), func(context.Context) (func(), error) {
			taken.Add(1)
			return func() { released.Add(1) }, nil
		})
		want := func(when string, takes, releases int32) {
			t.Helper()
			if taken.Load() != takes || released.Load() != releases {
				t.Errorf("%s: taken %d times and released %d, want %d and %d", when, taken.Load(), released.Load(), takes, releases)
			}
		}
		pass(team.Asleep, time.Hour)
		want("asleep", 0, 0)
		pass(team.Busy, time.Hour)
		pass(team.Idle, checkEvery)
		pass(team.Busy, time.Hour)
		want("through two messages", 1, 0)
		pass(team.Idle, 2*checkEvery)
		want("idle", 1, 1)
		pass(team.Busy, checkEvery)
		stop()
		want("after the daemon's stop", 2, 2)
	})
}

func TestAMachineWithNoHoldGetsOneLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		tries := 0
		pass, stop := running(t, zerolog.New(&log), func(context.Context) (func(), error) {
			tries++
			return nil, errors.New("no logind")
		})
		for range 3 {
			pass(team.Busy, time.Minute)
			pass(team.Asleep, time.Minute)
		}
		stop()
		if tries != 3 || strings.Count(log.String(), "\n") != 1 {
			t.Errorf("after %d tries the log has:\n%s", tries, &log)
		}
	})
}
