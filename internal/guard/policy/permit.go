package policy

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/guard/approval"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/guard/shape"
	"github.com/iris-teams/iris/internal/host/project"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// Allowances are the rules that a person has allowed for the rest of a conversation.
type Allowances interface {
	Of(session string) []string
}

// ApprovalTimeout returns how long a team's requests wait for a person.
func (p *Conversations) ApprovalTimeout(name string) time.Duration {
	cfg := p.Config()
	return cmp.Or(cfg.Teams[name].PermissionTimeout, cfg.Settings.PermissionTimeout).D()
}

// Allowed implements team.Approver. A person's rules are out of force while the
// caller is a guest, and while the team is set to refuse every request.
func (p *Conversations) Allowed(id team.ID, session string) (rules []string) {
	if p.IsGuest(id) {
		return nil
	}
	t := p.Config().Teams[id.Team]
	if t.GrantPermission != "no" {
		rules = slices.Clone(p.Allowances.Of(session))
	}
	if i := slices.Index(rules, approval.EditsRule); i >= 0 {
		rules[i] = "Edit(/" + claude.FolderToken + "/**)"
	}
	if p.Choices(id).Mode == "dontAsk" { // Claude refuses by itself, so Decide never hears of the inbox
		rules = append(rules, p.inboxRule(id, session))
	}
	return rules
}

// inboxRule lets a Claude read its own inbox unasked.
func (p *Conversations) inboxRule(id team.ID, session string) string {
	return "Read(//**/" + p.Inboxes.InboxName(id, session) + "/**)"
}

// Decide implements team.Approver. It answers a Claude's permission request as the
// team's grantPermission says. A guest's request goes to a person even if that
// says yes.
func (p *Conversations) Decide(ctx context.Context, use team.PermissionRequest) (json.RawMessage, error) {
	if p.readsInbox(ctx, use.ToolUse) {
		return nil, nil
	}
	id := use.Conversation
	t, exists := p.Config().Teams[id.Team]
	grant, guests := t.GrantPermission, p.untrustedCallers(id)
	request := consent.Request{
		Team: id.Team, Caller: id.Caller, MessageID: use.MessageID, Binding: use.Binding, Session: use.SessionID,
		Tool: use.Name, Input: use.Input, Reason: "grantPermission is " + grant, Folder: t.Path, Key: use.Key,
	}
	inFolder := use.EditInFolder && grant == "ask" && len(guests) == 0 && p.editsInside(ctx, use.ToolUse)
	switch {
	case use.Name == "AskUserQuestion":
		// A team that is meant to run unattended must not stop for a person who is not there.
		reachable := access.IsOperator(id.Caller) && (grant == "ask" || p.Approvals.Attended(id.Name()))
		if !reachable || consent.ViewOf(use.Name, use.Input).Kind != consent.KindQuestion {
			return nil, approval.ErrNoAnswer
		}
	case !exists:
		request.Reason = "the team is not in the config"
		return nil, p.Approvals.RecordDecision(ctx, request, problem.New(problem.Forbidden, "denied: %s was removed from the config", id.Team))
	case grant != "yes" && grant != "ask":
		return nil, p.Approvals.RecordDecision(ctx, request, refusalOf(id.Team))
	case len(guests) > 0:
		request.Reason = "it is working for the remote team " + strings.Join(guests, " and ")
		if use.Concern != "" {
			request.Reason += ", and " + use.Concern
		}
	case grant == "yes":
		return nil, p.Approvals.RecordDecision(ctx, request, nil)
	case inFolder && slices.Contains(p.Allowances.Of(use.SessionID), approval.EditsRule):
		// Claude has no rule for a folder of this name, or the path goes through a link to it.
		request.Reason = "edits in its folder are always allowed"
		return nil, p.Approvals.RecordDecision(ctx, request, nil)
	case inFolder:
		request.Always = approval.AlwaysEdits()
	default:
		request.Always = approval.AlwaysOf(use.Rules)
	}
	request.View = approval.ViewWithLoss(use.Name, use.Input, func(path string, limit int) project.Existing {
		return p.Hosts.Peek(ctx, id.Team, p.Folder(id), path, limit)
	})
	return p.Approvals.AskForAnswers(ctx, request, p.ApprovalTimeout(id.Team))
}

// editsInside reports whether an edit is to a file in the folder that Claude works in. It
// asks the host, because Claude also counts its additionalDirectories as the folder.
func (p *Conversations) editsInside(ctx context.Context, use team.ToolUse) bool {
	fields, err := shape.Split(use.Input)
	if err != nil {
		return false
	}
	key := "file_path"
	if use.Name == "NotebookEdit" {
		key = "notebook_path"
	}
	path := shape.Unquote(fields.Get(key))
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	id := use.Conversation
	folder := p.Folder(id)
	if use.Worktree != "" {
		if folder, err = p.Hosts.InWorktree(ctx, id.Team, folder, use.Worktree); err != nil {
			return false
		}
	}
	return path != "" && p.Hosts.Inside(ctx, id.Team, folder, path)
}
