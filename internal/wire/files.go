package wire

import (
	"fmt"

	"github.com/iris-teams/iris/internal/base/filename"
	"github.com/iris-teams/iris/pkg/access"
)

// File is a file of a message or of a reply. The operator gets its ID, to download
// it. A team gets the Path of a returned one, or the Error that kept it from its inbox.
type File struct {
	ID        string `json:"id,omitempty"`
	Name      string `json:"name"`
	Size      int64  `json:"size"`
	SHA256    string `json:"sha256"`
	ImageType string `json:"imageType,omitempty"` // set for a raster image
	Path      string `json:"path,omitempty"`
	Error     string `json:"error,omitempty"`
}

// UploadArgs describes a file, whose content is the request's body.
type UploadArgs struct {
	OnTeam
	JobArg
	Name string `json:"name" jsonschema:"The file's name."`
}

// Describe implements gate.Described.
func (a *UploadArgs) Describe() string { return fmt.Sprintf("name=%q", filename.Safe(a.Name)) }

// UploadFile stores one of the operator's files, for a message to name.
var UploadFile = define[UploadArgs, *File](Spec{
	Name: "file_upload", Title: "Upload a file for a message",
	Description: "Store the request's body as a file. Name its id in the files of one message, within an hour.",
	Route:       "POST /api/files", Permission: access.TeamTell, Upload: true, FreeText: []string{"name"},
})

// FileLimits are what a client can check before it uploads anything.
type FileLimits struct {
	FileBytes       int64 `json:"fileBytes"`
	FilesPerMessage int   `json:"filesPerMessage"`
	HeldFileBytes   int64 `json:"heldFileBytes"`
}

// GetFileLimits tells the limits.
var GetFileLimits = define[None, *FileLimits](Spec{
	Name: "file_limits", Title: "Get the limits on files", Description: "Return how large a file may be, how many a message may have, and how much is held for a sender.",
	Route: "GET /api/files/limits", Permission: access.TeamTell, Effect: access.Observes,
})

// FileArgs names a stored file.
type FileArgs struct {
	ID string `json:"id" jsonschema:"The id that a reply or a report gives for the file."`
}

// Describe implements gate.Described.
func (a *FileArgs) Describe() string { return fmt.Sprintf("id=%.40q", a.ID) }

// DownloadFile streams a file. Its type is never one that a browser would show.
var DownloadFile = define[FileArgs, *Download](Spec{
	Name: "file_download", Title: "Download a file", Description: "Return the content of a file of a message or of a reply.",
	Route: "GET /api/files", Permission: access.CacheRead, Effect: access.Reads,
})

// ReturnArgs names a file on the caller's host.
type ReturnArgs struct {
	From
	Path string `json:"path" jsonschema:"A regular file in your project folder or your inbox."`
}

// ReturnFile adds a file to a reply.
var ReturnFile = define[ReturnArgs, *File](Spec{
	Name: "return_file", Title: "Add a file to your reply",
	Description: "Give a file to whoever sent the message that you are answering, such as a build, a log, a patch or an image. " +
		"iris copies it now and delivers it with your reply, so do not paste its content. Call it once for each file.",
	Route: "POST /api/files/return", Permission: access.TeamTell, Tool: true, Slow: true,
})
