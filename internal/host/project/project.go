// Package project asks a host about the files in a conversation's folder: which are the
// project's source and so open to a guest (survey.go, source.go), whether a path lies in
// the folder (paths.go), what a write would replace (peek.go), and how a permission rule
// may name the folder (folder_rule.go).
//
// Each question is a script, and an answer that is missing or cut short counts as the
// most careful one.
package project

import (
	"context"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/config"
)

// Runner runs a script on a team's host, and returns its output up to the limit.
type Runner func(ctx context.Context, script string, limit int) (string, error)

// Folder is a conversation's folder, on its team's host.
type Folder struct {
	Team   string
	Path   string
	Run    Runner
	Config *config.Config
	// OwnFiles are the iris home and the config file, which no guest reads unasked.
	OwnFiles []string
	Log      zerolog.Logger
}

func (f Folder) team() config.Team { return f.Config.Teams[f.Team] }
