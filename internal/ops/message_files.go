package ops

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/transfer"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host/files"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/team"
)

// encloseFiles ties files to a message that is about to be sent. Unless it fails,
// settleFiles must follow.
func encloseFiles(ctx context.Context, env *Env, call *gate.Call, to team.ID, messageID string, names []string) ([]files.File, error) {
	if len(names) == 0 {
		return nil, nil
	}
	list, err := takeFiles(ctx, env, call, to, names)
	if err != nil {
		return nil, err
	}
	if err := addToMessage(ctx, env, call, to.Team, messageID, false, list); err != nil {
		env.Files.Unstage(list...)
		return nil, err
	}
	return list, nil
}

// settleFiles leaves the files to their message if that was sent, and otherwise deletes them.
func settleFiles(env *Env, list []files.File, sent bool) {
	if len(list) == 0 {
		return
	}
	if !sent {
		env.Files.Detach(list...)
	}
	env.Files.Unstage(list...)
}

// takeFiles stages a message's files. The operator names uploads, and a team names
// paths on its host.
func takeFiles(ctx context.Context, env *Env, call *gate.Call, to team.ID, names []string) ([]files.File, error) {
	if err := transfer.CheckCount(env.Config().Settings.Limits.FilesPerMessage, len(names)); err != nil {
		return nil, err
	}
	if err := env.Rules.MayPassFiles(to.Chain()); err != nil {
		return nil, err
	}
	if call.IsOperator() {
		return env.Files.Take(names)
	}
	if err := env.Policy.Allow(ctx, to, ""); err != nil {
		return nil, err
	}
	return fetchFiles(ctx, env, call, to.Team, names...)
}

// fetchFiles stages the files that a team's Claude sends to another team, or to the
// operator if to is "". Unstage must follow.
func fetchFiles(ctx context.Context, env *Env, call *gate.Call, to string, paths ...string) ([]files.File, error) {
	// A call can overtake the output that tells of a move. Claude's answer to the check cannot.
	worktree := env.Teams.Worktree(call.Conversation)
	folder, err := checkedFolder(ctx, env, call, to, paths)
	if env.Teams.Worktree(call.Conversation) != worktree {
		folder, err = checkedFolder(ctx, env, call, to, paths)
	}
	if err != nil {
		return nil, err
	}
	return env.Files.Fetch(ctx, call.Conversation, folder, env.Rules.Payer(call.Chain).String(), paths...)
}

// checkedFolder returns the folder that a Claude works in, if it may send those files from there.
func checkedFolder(ctx context.Context, env *Env, call *gate.Call, to string, paths []string) (string, error) {
	folder, err := workFolder(ctx, env, call.Conversation, call.Folder)
	if err != nil {
		return "", err
	}
	for _, path := range paths {
		if err := checkSending(ctx, env, call, to, folder, path); err != nil {
			return "", err
		}
	}
	return folder, nil
}

// checkSending keeps a Claude from sending a file of its project that it could not read.
func checkSending(ctx context.Context, env *Env, call *gate.Call, to, folder, path string) error {
	from := call.Conversation
	names, err := env.Files.Locate(ctx, from, folder, path)
	if err != nil {
		return err
	}
	for _, name := range names {
		allowed, err := env.Teams.MayRead(ctx, from, name)
		if err != nil {
			return problem.Private(problem.Failed, "cannot check the permission rules of %s: %w", from.Team, err).
				Saying("cannot check whether %.200q may be sent; try again", path)
		}
		if !allowed {
			return problem.New(problem.Invalid, "%.200q was not sent, because Claude's permission rules in %s do not let it read that file", path, from.Team).
				WithHint("the operator can change the Read rules in Claude's settings, or the team's disallowedTools")
		}
	}
	input, _ := json.Marshal(sending{Path: path, To: to}) // strings always encode
	use := team.ToolUse{Conversation: from, MessageID: env.Teams.Answering(call.Binding), Binding: call.Binding, Name: call.Op.Name, Input: input}
	return env.Policy.PermitSending(ctx, use, names...)
}

// sending is what a person is shown when a guest's Claude would send a private file.
type sending struct {
	Path string `json:"path"`
	To   string `json:"to,omitempty"`
}

// addToMessage records each file in the audit log, and ties them to the message.
// returned says that they are the reply's.
func addToMessage(ctx context.Context, env *Env, call *gate.Call, to, messageID string, returned bool, list []files.File) error {
	event := "file_sent"
	if returned {
		event = "file_returned"
	}
	err := env.Files.Attach(ctx, messageID, returned, list, func(f files.File) error {
		e := audit.Entry{
			Event: event, SourceTeam: call.Chain.Last(), TargetTeam: to, Tool: call.Op.Name, Identity: call.Identity, SSHSessionID: call.Binding,
			Authenticated: true, Authorized: true, TraceID: call.TraceID,
			Detail: fmt.Sprintf("name=%q size=%d sha256=%s id=%s message=%s", f.Name, f.Size, f.SHA256, f.ID, messageID),
		}
		if len(call.Chain) > 1 {
			e.Chain = call.Chain.String()
		}
		if err := env.Audit.Append(ctx, e); err != nil {
			return problem.Private(problem.Unavailable, "refused, since it cannot be recorded: %w", err).
				Saying("refused, because the audit log cannot be written; nothing was done, so try again later")
		}
		return nil
	})
	if err != nil {
		env.Files.Detach(list...)
	}
	return err
}

// filesFor returns files as the caller may see them. Only the operator gets their
// IDs.
func filesFor(call *gate.Call, list []files.File) (out []wire.File) {
	for _, f := range list {
		if !call.IsOperator() {
			f.ID = ""
		}
		out = append(out, fileOf(f))
	}
	return out
}

// replyWithFiles is replyOf with the files that were returned. A team that collects
// a reply gets them in its inbox; collecting it again repeats what failed.
func replyWithFiles(ctx context.Context, env *Env, call *gate.Call, msg team.Message) (*wire.Reply, error) {
	r := replyOf(env, call, msg)
	if !msg.Status.Ended() {
		return r, nil
	}
	list, err := env.Files.Of(ctx, msg.ID, true)
	if r.Files = filesFor(call, list); err != nil || call.IsOperator() {
		return r, err
	}
	for i, f := range list {
		err := env.Rules.MayPassFiles(msg.Conversation.Chain())
		if err == nil {
			r.Files[i].Path, err = env.Files.Deliver(ctx, call.Conversation, msg.ID, f)
		}
		if r.Files[i].Error, _ = call.Explain(err); err != nil {
			env.Files.Log.Warn().Str("team", call.Chain.Last()).Err(err).Msg("a returned file did not reach its inbox")
			r.Hint = "a file did not reach your inbox; message_result tries again"
		}
	}
	return r, nil
}

// addFiles lists the files of a report's message.
func addFiles(ctx context.Context, env *Env, call *gate.Call, e *wire.ReportEntry) error {
	sent, err := env.Files.Of(ctx, e.MessageID, false)
	returned, err2 := env.Files.Of(ctx, e.MessageID, true)
	e.SentFiles, e.Files = filesFor(call, sent), filesFor(call, returned)
	return cmp.Or(err, err2)
}

// teamsNamed returns those teams' configs.
func teamsNamed(env *Env, names ...string) map[string]config.Team {
	teams := maps.Clone(env.Config().Teams)
	maps.DeleteFunc(teams, func(name string, _ config.Team) bool { return !slices.Contains(names, name) })
	return teams
}
