package host

import (
	"context"
	"errors"
	"strings"
)

// FolderGlob implements team.FolderProcess.
func (p *process) FolderGlob(ctx context.Context) (string, error) {
	const marker = "\niris-folder " // the account's start-up files may print too
	out, err := p.link.runScript(ctx, "own_path=$PATH\n"+cdScript(p.team)+" || exit 1\n"+folderGlobScript+`printf %s `+quote(marker)+`"$folder_glob"`)
	_, folder, _ := strings.Cut(out, marker)
	if err == nil && !strings.HasPrefix(folder, "/") {
		err = errors.New("the host did not name the team's folder")
	}
	return folder, err
}
