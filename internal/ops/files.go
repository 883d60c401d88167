package ops

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host/files"
	"github.com/iris-teams/iris/pkg/access"
)

// File is a file of a message or of a reply. The operator gets its ID, to download
// it. A team gets the Path of a returned one, or the Error that kept it from its inbox.
type File struct {
	files.File
	Path  string `json:"path,omitempty"`
	Error string `json:"error,omitempty"`
}

// UploadArgs describes a file, whose content is the request's body.
type UploadArgs struct {
	OnTeam
	Name string `json:"name" jsonschema:"The file's name."`
}

// Describe implements gate.Described.
func (a *UploadArgs) Describe() string { return fmt.Sprintf("name=%q", files.SafeName(a.Name)) }

// UploadFile stores one of the operator's files, for a message to name.
var UploadFile = define(Spec{
	Name: "file_upload", Title: "Upload a file for a message",
	Description: "Store the request's body as a file. Name its id in the files of one message, within an hour.",
	Route:       "POST /api/files", Permission: access.TeamTell, Upload: true, FreeText: []string{"name"},
}, func(ctx context.Context, env *Env, _ *gate.Call, a *UploadArgs) (*File, error) {
	body := ctx.Value(uploadKey{}).(upload)
	f, err := env.Files.Stage(ctx, access.Operator, a.Name, body.size, body.content)
	if err != nil {
		return nil, err
	}
	env.Files.Offer(f)
	return &File{File: f}, nil
})

// FileLimits are what a client can check before it uploads anything.
type FileLimits struct {
	FileBytes       int64 `json:"fileBytes"`
	FilesPerMessage int   `json:"filesPerMessage"`
	HeldFileBytes   int64 `json:"heldFileBytes"`
}

// GetFileLimits tells the limits.
var GetFileLimits = define(Spec{
	Name: "file_limits", Title: "Get the limits on files", Description: "Return how large a file may be, how many a message may have, and how much is held for a sender.",
	Route: "GET /api/files/limits", Permission: access.TeamTell, Effect: gate.Observes,
}, func(_ context.Context, env *Env, _ *gate.Call, _ *None) (*FileLimits, error) {
	limits := env.Config().Settings.Limits
	return &FileLimits{limits.FileBytes, limits.FilesPerMessage, limits.HeldFileBytes}, nil
})

// FileArgs names a stored file.
type FileArgs struct {
	ID string `json:"id" jsonschema:"The id that a reply or a report gives for the file."`
}

// Describe implements gate.Described.
func (a *FileArgs) Describe() string { return fmt.Sprintf("id=%.40q", a.ID) }

// DownloadFile streams a file. Its type is never one that a browser would show.
var DownloadFile = define(Spec{
	Name: "file_download", Title: "Download a file", Description: "Return the content of a file of a message or of a reply.",
	Route: "GET /api/files", Permission: access.CacheRead, Effect: gate.Reads,
}, func(ctx context.Context, env *Env, _ *gate.Call, a *FileArgs) (*Download, error) {
	f, err := env.Files.Find(ctx, a.ID)
	if err != nil {
		return nil, err
	}
	content, err := env.Files.Open(f)
	if err != nil {
		return nil, err
	}
	_ = content.Close() // Write opens it again, since Write is never called if the audit log fails
	return &Download{ContentType: "application/octet-stream", Filename: f.Name, Write: func(ctx context.Context, w io.Writer) error {
		content, err := env.Files.Open(f)
		if err != nil {
			return err
		}
		defer func() { _ = content.Close() }()
		defer context.AfterFunc(ctx, func() { _ = content.Close() })()
		_, err = io.Copy(w, content)
		return err
	}}, nil
})

// ReturnArgs names a file on the caller's host.
type ReturnArgs struct {
	From
	Path string `json:"path" jsonschema:"A regular file in your project folder or your inbox."`
}

// ReturnFile adds a file to a reply.
var ReturnFile = define(Spec{
	Name: "return_file", Title: "Add a file to your reply",
	Description: "Give a file to whoever sent the message that you are answering, such as a build, a log, a patch or an image. " +
		"iris copies it now and delivers it with your reply, so do not paste its content. Call it once for each file.",
	Route: "POST /api/files/return", Permission: access.TeamTell, Tool: true, Slow: true,
}, func(ctx context.Context, env *Env, call *gate.Call, a *ReturnArgs) (*File, error) {
	messageID := env.Teams.Answering(call.Binding)
	if messageID == "" {
		return nil, problem.New(problem.Conflict, "you are not answering a message, so there is no reply to add a file to")
	}
	if err := env.MayPassFiles(call.Chain); err != nil {
		return nil, err
	}
	earlier, err := env.Files.Of(ctx, messageID, true)
	if err := cmp.Or(err, files.CheckCount(env.Config().Settings.Limits.FilesPerMessage, len(earlier)+1)); err != nil {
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
})
