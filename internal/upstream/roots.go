package upstream

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
)

const (
	// rootsPause is one step of the wait for a server to take in its roots.
	rootsPause = 100 * time.Millisecond
	// rootsTimeout bounds that wait, for a server that answers no ping.
	rootsTimeout = 2 * time.Second
)

// rootList is the answer to roots/list.
func (sv *server) rootList() json.RawMessage {
	home, _ := os.UserHomeDir()
	var list mcp.ListRootsResult
	for _, root := range sv.cfg.Roots {
		path := filepath.Clean(underHome(root, home))
		address := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")} // C:/x is /C:/x
		list.Roots = append(list.Roots, mcp.Root{URI: address.String(), Name: filepath.Base(path)})
	}
	data, _ := json.Marshal(list) // only strings
	return data
}

// awaitRoots delays the first call to a server that asked for its roots as it
// started. Such a server applies them in the background and denies calls until then,
// and MCP gives it no way to say that it is done. The pings make the delay longer
// when the server is slow.
func (s *connection) awaitRoots() {
	if len(s.server.cfg.Roots) == 0 || !closedWithin(s.rootsAsked, rootsPause) {
		return
	}
	ctx, cancel := context.WithTimeout(s.ctx, rootsTimeout)
	defer cancel()
	for range 3 {
		_, err := s.request(ctx, s.lastID.Add(1), mcp.MethodPing, nil)
		if _, answered := errors.AsType[*rpcError](err); (err != nil && !answered) || !s.sleep(rootsPause/2) {
			return
		}
	}
}
