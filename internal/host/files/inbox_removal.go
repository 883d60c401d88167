package files

import (
	"context"

	"github.com/iris-teams/iris/pkg/team"
)

// RemoveInbox deletes from its host the files of a conversation's messages, and so its
// inbox. The messages keep their files here. It contacts no host that has none.
func (p *Mover) RemoveInbox(ctx context.Context, id team.ID) error {
	var folders []string
	err := p.db.SelectContext(ctx, &folders, `SELECT inbox || '/' || message_id FROM inbox_folders
		WHERE team = ?1 AND (inbox = ?3 OR message_id IN (SELECT id FROM messages WHERE team = ?1 AND caller = ?2))`,
		id.Team, id.Caller, p.InboxName(id, p.Session(id)))
	if err != nil || len(folders) == 0 {
		return err
	}
	return p.removeFolders(ctx, id.Team, p.Config().Teams[id.Team], folders)
}
