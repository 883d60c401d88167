package atomicfile

import (
	"os"
	"path/filepath"
)

// FollowLinks returns where path leads, whether or not anything is there, and
// the symlinks on the way. Unlike filepath.EvalSymlinks, it follows a dangling link.
func FollowLinks(path string) (target string, links []string) {
	const maxLinks = 40
	var follow func(path string) string
	follow = func(path string) string {
		dir := filepath.Dir(path)
		if dir == path {
			return path
		}
		dir = follow(dir)
		path = filepath.Join(dir, filepath.Base(path))
		next, err := os.Readlink(path)
		if err != nil || len(links) == maxLinks {
			return path
		}
		links = append(links, path)
		if !filepath.IsAbs(next) {
			next = filepath.Join(dir, next)
		}
		return follow(filepath.Clean(next))
	}
	if abs, err := filepath.Abs(path); err == nil {
		path = abs
	}
	target = follow(path)
	return target, links
}
