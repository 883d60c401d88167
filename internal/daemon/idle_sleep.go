package daemon

import (
	"context"
	"time"

	"github.com/iris-teams/iris/internal/daemon/idlesleep"
	"github.com/iris-teams/iris/pkg/team"
)

// keepMachineAwake holds off idle sleep whenever work needs that, until ctx ends.
func (d *daemon) keepMachineAwake(ctx context.Context) {
	keeper := idlesleep.Keeper{Bus: d.parts.Events, Log: d.log, Conversations: d.wakefulConversations}
	keeper.Run(ctx)
}

// wakefulConversations returns those that may keep the machine awake, which is none if the setting is off.
func (d *daemon) wakefulConversations() []idlesleep.Conversation {
	cfg := d.parts.Config()
	if !cfg.Settings.KeepMachineAwake {
		return nil
	}
	askingSince := map[team.ID]time.Time{}
	for _, request := range d.parts.Approvals.Pending() { // the oldest comes first
		id := team.ID{Caller: request.Caller, Team: request.Team}
		if askingSince[id].IsZero() {
			askingSince[id] = time.UnixMilli(request.CreatedAt)
		}
	}
	var list []idlesleep.Conversation
	for _, c := range d.parts.Teams.Conversations(func(team.ID) bool { return true }) {
		if c.State != team.Asleep {
			list = append(list, idlesleep.Conversation{
				Conversation: c, Config: cfg.Teams[c.Team], Tasks: d.parts.Teams.Tasks(c.ID), AskingSince: askingSince[c.ID],
			})
		}
	}
	return list
}
