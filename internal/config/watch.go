package config

import (
	"context"
	"crypto/sha256"

	"github.com/iris-teams/iris/internal/base/folderwatch"
	"github.com/iris-teams/iris/internal/config/document"
)

// Watch calls changed after the content at path has changed, until ctx ends. The
// file may be missing, replaced by a rename, or behind symlinks that change.
func Watch(ctx context.Context, path string, changed func()) {
	last := contentDigest(path)
	for {
		watch := folderwatch.Start(path)
		if now := contentDigest(path); now != last {
			last = now
			changed()
		}
		if !watch.Wait(ctx, nil) {
			return
		}
	}
}

func contentDigest(path string) [sha256.Size]byte {
	data, err := document.ReadFile(path)
	if err != nil {
		return [sha256.Size]byte{}
	}
	return sha256.Sum256(data)
}
