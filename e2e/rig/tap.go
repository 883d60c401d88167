package rig

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/store"
	"github.com/iris-teams/iris/internal/testbed"
)

// Tap is a claudePath that copies what iris writes to Claude. It is the only
// way to learn the real Claude's credentials, which travel nowhere else.
type Tap struct {
	Path string
	copy string
	rig  *Rig
}

// Tap wraps the Rig's Claude. The copy is kept outside every home.
func (r *Rig) Tap() *Tap {
	tap := &Tap{copy: filepath.Join(r.T.TempDir(), "stdin"), rig: r}
	tap.Path = r.Filtered("tee -a '" + tap.copy + "'")
	return tap
}

// Filtered returns a claudePath whose input first passes through a command.
func (r *Rig) Filtered(command string) string {
	r.T.Helper()
	path := filepath.Join(r.T.TempDir(), "claude")
	script := fmt.Sprintf("#!%s\nexec '%s' \"$@\" < <(%s)\n", testbed.Need(r.T, "bash"), r.Claude, command)
	Must(r.T, os.WriteFile(path, []byte(script), 0o700))
	return path
}

// Door returns a Client with the credentials that were last handed over.
func (tap *Tap) Door() *Client {
	tap.rig.T.Helper()
	text, err := os.ReadFile(tap.copy)
	Must(tap.rig.T, err)
	last := func(pattern string) string {
		all := regexp.MustCompile(pattern).FindAllSubmatch(text, -1)
		if len(all) == 0 {
			tap.rig.T.Fatalf("Claude was handed nothing like %s", pattern)
		}
		return string(all[len(all)-1][1])
	}
	header := http.Header{}
	for _, name := range []string{host.KeyHeader, host.BindingHeader} {
		header.Set(name, last(`"`+name+`":"([^"]+)"`))
	}
	return tap.rig.client(last(`"url":"(https://[^/"]+)/mcp"`), header)
}

// Addr returns the client's "127.0.0.1:port".
func (c *Client) Addr() string { return c.URL[len("https://"):] }

// Listening reports whether anything accepts connections at the client's address.
func (c *Client) Listening() bool {
	conn, err := net.Dial("tcp", c.Addr())
	return err == nil && conn.Close() == nil
}

// Over returns a copy that makes its own connections, with another TLS config.
func (c *Client) Over(config *tls.Config) *Client {
	other := *c
	other.HTTP = &http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}, Timeout: testbed.Patience}
	return &other
}

// SQLite opens a database in the iris home, as another program would.
func (r *Rig) SQLite(name string) *sqlx.DB {
	r.T.Helper()
	db, err := sqlx.Open("sqlite", store.DSN(filepath.Join(r.IrisHome, name), map[string][]string{"_pragma": {"busy_timeout(30000)"}}))
	Must(r.T, err)
	db.SetMaxOpenConns(1)
	r.T.Cleanup(func() { _ = db.Close() })
	return db
}

// HoldWriteLock keeps iris from writing to one of its databases until release.
func (r *Rig) HoldWriteLock(name string) (release func()) {
	r.T.Helper()
	db := r.SQLite(name)
	_, err := db.Exec("BEGIN IMMEDIATE")
	Must(r.T, err)
	return func() { Must(r.T, db.Close()) }
}

// Within returns a copy whose checks fail a subtest.
func (c *Client) Within(t testing.TB) *Client {
	other := *c
	other.rig = &Rig{T: t}
	return &other
}
