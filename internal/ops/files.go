package ops

import (
	"cmp"
	"context"
	"io"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/transfer"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

func uploadFile(ctx context.Context, env *Env, call *gate.Call, a *wire.UploadArgs) (*wire.File, error) {
	if _, err := conversationOf(env, call, a.Team, a.Job); err != nil {
		return nil, err
	}
	body := ctx.Value(uploadKey{}).(upload)
	f, err := env.Files.Stage(ctx, access.Operator, a.Name, body.size, body.content)
	if err != nil {
		return nil, err
	}
	env.Files.Offer(f)
	return new(fileOf(f)), nil
}

func getFileLimits(_ context.Context, env *Env, _ *gate.Call, _ *wire.None) (*wire.FileLimits, error) {
	limits := env.Config().Settings.Limits
	return &wire.FileLimits{FileBytes: limits.FileBytes, FilesPerMessage: limits.FilesPerMessage, HeldFileBytes: limits.HeldFileBytes}, nil
}

func downloadFile(ctx context.Context, env *Env, _ *gate.Call, a *wire.FileArgs) (*wire.Download, error) {
	f, err := env.Files.Find(ctx, a.ID)
	if err != nil {
		return nil, err
	}
	content, err := env.Files.Open(f)
	if err != nil {
		return nil, err
	}
	_ = content.Close() // Write opens it again, since Write is never called if the audit log fails
	return &wire.Download{ContentType: "application/octet-stream", Filename: f.Name, Write: func(ctx context.Context, w io.Writer) error {
		content, err := env.Files.Open(f)
		if err != nil {
			return err
		}
		defer func() { _ = content.Close() }()
		defer context.AfterFunc(ctx, func() { _ = content.Close() })()
		_, err = io.Copy(w, content)
		return err
	}}, nil
}

func returnFile(ctx context.Context, env *Env, call *gate.Call, a *wire.ReturnArgs) (*wire.File, error) {
	messageID := env.Teams.Answering(call.Binding)
	if messageID == "" {
		return nil, problem.New(problem.Conflict, "you are not answering a message, so there is no reply to add a file to")
	}
	if err := env.Rules.MayPassFiles(call.Chain); err != nil {
		return nil, err
	}
	earlier, err := env.Files.Of(ctx, messageID, true)
	if err := cmp.Or(err, transfer.CheckCount(env.Config().Settings.Limits.FilesPerMessage, len(earlier)+1)); err != nil {
		return nil, err
	}
	from := call.Conversation
	list, err := fetchFiles(ctx, env, call, access.ParseChain(from.Caller).Last(), a.Path)
	if err != nil {
		return nil, err
	}
	defer env.Files.Unstage(list...)
	if env.Teams.Answering(call.Binding) != messageID {
		return nil, problem.New(problem.Conflict, "the reply was sent before the file had been read")
	}
	if err := addToMessage(ctx, env, call, access.ParseChain(from.Caller).Last(), messageID, true, list); err != nil {
		return nil, err
	}
	return &filesFor(call, list)[0], nil
}
