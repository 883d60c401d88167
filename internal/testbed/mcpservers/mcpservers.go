// Package mcpservers runs the MCP project's reference servers as upstreams.
package mcpservers

import (
	"bufio"
	"fmt"
	"io"
	"net/url"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

const (
	everything = "@modelcontextprotocol/server-everything/dist/index.js"
	filesystem = "@modelcontextprotocol/server-filesystem/dist/index.js"
)

// preload confines server-everything, which would listen on every interface,
// to loopback. It also reports the port, and exits if the test process dies.
const preload = `
import net from "node:net";
const listen = net.Server.prototype.listen;
net.Server.prototype.listen = function (port, ready) {
  this.once("listening", () => console.log("bound " + this.address().port));
  return listen.call(this, Number(port), "127.0.0.1", ready);
};
process.stdin.on("end", () => process.exit()).resume();
`

// Transports lists what Everything accepts.
func Transports() []string {
	return []string{config.TransportStdio, config.TransportHTTP, config.TransportSSE}
}

// Everything returns the settings that lend server-everything. For the two
// HTTP transports it starts the server, which ends with the test.
func Everything(t testing.TB, transport string) config.Upstream {
	t.Helper()
	if transport != config.TransportStdio {
		return Start(t, transport).Upstream()
	}
	return config.Upstream{Command: testbed.Need(t, "node"), Args: []string{testbed.NPM(t, everything), "stdio"}}
}

// Filesystem returns the settings that lend server-filesystem, confined to dirs.
func Filesystem(t testing.TB, dirs ...string) config.Upstream {
	t.Helper()
	return config.Upstream{Command: testbed.Need(t, "node"), Args: append([]string{testbed.NPM(t, filesystem)}, dirs...)}
}

// Server is server-everything on a loopback port.
type Server struct {
	t         testing.TB
	transport string
	port      string
	stop      func()
}

// Start runs server-everything over config.TransportHTTP or config.TransportSSE.
func Start(t testing.TB, transport string) *Server {
	t.Helper()
	s := &Server{t: t, transport: transport, port: "0", stop: func() {}}
	t.Cleanup(s.Stop)
	s.Restart()
	return s
}

// Upstream returns the settings that lend s.
func (s *Server) Upstream() config.Upstream {
	path := "mcp"
	if s.transport == config.TransportSSE {
		path = "sse"
	}
	return config.Upstream{URL: fmt.Sprintf("http://127.0.0.1:%s/%s", s.port, path), Transport: s.transport}
}

// Stop kills the server.
func (s *Server) Stop() { s.stop() }

// Restart replaces the server with one on the same port that knows no session.
func (s *Server) Restart() {
	t := s.t
	t.Helper()
	s.Stop()
	mode := "streamableHttp"
	if s.transport == config.TransportSSE {
		mode = "sse"
	}
	cmd := exec.Command(testbed.Need(t, "node"), "--import", "data:text/javascript,"+url.PathEscape(preload), testbed.NPM(t, everything), mode)
	cmd.Env = []string{"PORT=" + s.port}
	if _, err := cmd.StdinPipe(); err != nil {
		t.Fatal(err)
	}
	output, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	var reader sync.WaitGroup
	s.stop = sync.OnceFunc(func() {
		_ = cmd.Process.Kill()
		reader.Wait()
		_ = cmd.Wait()
	})
	limit := time.AfterFunc(time.Minute, func() { _ = cmd.Process.Kill() })
	defer limit.Stop()

	var said []string
	for lines := bufio.NewScanner(output); lines.Scan(); said = append(said, lines.Text()) {
		if port, ok := strings.CutPrefix(lines.Text(), "bound "); ok {
			s.port = port
			reader.Go(func() { _, _ = io.Copy(io.Discard, output) })
			return
		}
	}
	t.Fatalf("server-everything did not start:\n%s", strings.Join(said, "\n"))
}
