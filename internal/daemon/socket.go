package daemon

import (
	"errors"
	"io/fs"
	"net"
	"net/http"
	"os"

	"github.com/iris-teams/iris/internal/base/httpd"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/wire"
)

// localSocket is the command line's way in. It belongs to Run's goroutine.
type localSocket struct {
	home    *home
	handler http.Handler

	server *httpd.Server // nil while it is not open
	file   fs.FileInfo
}

// open opens the socket, or opens it again if its file has gone.
func (s *localSocket) open() error {
	path, err := wire.SocketPath(s.home.Home)
	if err != nil || (s.file != nil && sameFile(s.file, path)) {
		return err
	}
	if s.server != nil {
		_ = s.server.Close() // first, since closing removes whatever has the socket's name
	}
	s.file = nil
	if s.server, err = s.listen(); err == nil {
		s.file = stat(path)
	}
	return err
}

// listen opens the local socket. The caller holds the lock, so a socket that is
// already there is a dead daemon's.
func (s *localSocket) listen() (*httpd.Server, error) {
	path, err := wire.SocketPath(s.home.Home)
	if err != nil {
		return nil, err
	}
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().IsRegular() || info.IsDir() || info.Mode()&fs.ModeSymlink != 0 {
			return nil, problem.Private(problem.Conflict, "%s is in the way, and is not a socket", path).WithHint("move it aside")
		}
		_ = os.Remove(path)
	}
	l, err := net.Listen("unix", path)
	if err != nil {
		return nil, homeError(s.home.Home, err)
	}
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return httpd.Serve(l, httpd.Options{Handler: s.handler, MaxConns: maxPortConns, Log: s.home.log}), nil
}
