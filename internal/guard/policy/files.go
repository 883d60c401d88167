package policy

import (
	"context"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// Inboxes are where the files of messages land.
type Inboxes interface {
	Enclose(ctx context.Context, id team.ID, messageID string) (team.Enclosure, error)
	InInbox(ctx context.Context, id team.ID, path string) bool
	InboxName(id team.ID, session string) string
}

// MayPassFiles returns an error unless files may pass, in either direction,
// between the last team of a chain and its caller. Every remote team in the chain
// needs allowFiles. A chain of one works for the operator, with whom files may
// always pass.
func (r Rules) MayPassFiles(chain access.Chain) error {
	if len(chain) < 2 {
		return nil
	}
	for _, name := range chain {
		if r.isRemote(name) && !r.Member(name).Rules.AllowFiles {
			return problem.New(problem.Forbidden, "%s may not exchange files with other teams, since its rules lack allowFiles: true", name).
				WithHint(`to allow it, add that to its reverseMcpPermissions with "iris config edit"`)
		}
	}
	return nil
}

// Enclose implements team.Courier.
func (p *Conversations) Enclose(ctx context.Context, id team.ID, messageID string) (team.Enclosure, error) {
	return p.Inboxes.Enclose(ctx, id, messageID)
}

// readsInbox reports a tool that only looks at the conversation's own inbox.
func (p *Conversations) readsInbox(ctx context.Context, use team.ToolUse) bool {
	path, ok := readPath(use.Name, use.Input)
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	return ok && p.Inboxes.InInbox(ctx, use.Conversation, path)
}
