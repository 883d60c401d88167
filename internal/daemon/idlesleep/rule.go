package idlesleep

import (
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// patience is how long something counts as work although it may be none: a background
// command, which may be a server; a wait for a person; and a wait for a lost host.
const patience = time.Hour

// backgroundCommand is Claude's word for that type of task.
const backgroundCommand = "local_bash"

// Conversation is what the rule knows of one.
type Conversation struct {
	team.Conversation
	Config config.Team
	Tasks  []team.Task
	// AskingSince is when its oldest open request to a person was made, if it has one.
	AskingSince time.Time
}

// needsMachine reports whether sleep would hold up the conversation's work.
func (c Conversation) needsMachine(now time.Time) bool {
	return c.working(now) && !c.worksAlone()
}

func (c Conversation) working(now time.Time) bool {
	recent := func(since time.Time) bool { return now.Sub(since) < patience }
	switch {
	case !c.AskingSince.IsZero() && !recent(c.AskingSince):
		return false
	case !c.UnattendedSince.IsZero():
		return recent(c.UnattendedSince)
	case c.State == team.Busy || c.State == team.Waking:
		return true
	}
	return slices.ContainsFunc(c.Tasks, func(t team.Task) bool { return t.Type != backgroundCommand || recent(t.StartedAt) })
}

// worksAlone reports whether the conversation can finish on another machine, with nothing
// from iris: no link, no call back, no decision and no further message.
func (c Conversation) worksAlone() bool {
	hostDecides := c.Config.GrantPermission != "ask" && access.IsOperator(c.Caller) && c.AskingSince.IsZero()
	return c.Config.IsRemote() && script.Detaches(c.Config) && !c.Config.HasDoor() && hostDecides && c.Queued == 0
}
