// Package monitortest has the fixtures that the monitor's tests share.
package monitortest

import (
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/migrations"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/keystore"
)

// Databases opens a state database and an audit log in a scratch folder.
func Databases(t testing.TB) (*sqlx.DB, *audit.Log) {
	t.Helper()
	home := t.TempDir()
	db, err := store.Open(t.Context(), filepath.Join(home, "iris.db"), migrations.State)
	testbed.Must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	secrets, err := keystore.Open(t.Context(), home, keystore.File, keystore.Options{})
	testbed.Must(t, err)
	log, err := audit.Open(t.Context(), filepath.Join(home, "audit.db"), secrets)
	testbed.Must(t, err)
	t.Cleanup(func() { _ = log.Close() })
	return db, log
}

// Config loads a config from its text.
func Config(t testing.TB, text string) *config.Config {
	t.Helper()
	home := t.TempDir()
	cfg, err := config.Parse([]byte(text), filepath.Join(home, "config.yaml"), home)
	testbed.Must(t, err)
	return cfg
}

// Request is one that a Receiver got, with the status that it answered.
type Request struct {
	Path   string
	Header http.Header
	Body   []byte
	Status int
}

// Receiver is an HTTPS server on loopback that keeps what it is sent.
type Receiver struct {
	URL, CAFile string

	mu       sync.Mutex
	answer   func(Request) int
	requests []Request
}

// NewReceiver starts a receiver that answers 200. It echoes the path and the
// headers, as careless servers do, and points redirects at itself.
func NewReceiver(t testing.TB) *Receiver {
	t.Helper()
	r := &Receiver{CAFile: filepath.Join(t.TempDir(), "ca.pem")}
	r.Answer(http.StatusOK)
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		body, _ := io.ReadAll(req.Body)
		got := Request{Path: req.URL.RequestURI(), Header: req.Header, Body: body}
		r.mu.Lock()
		got.Status = r.answer(got)
		r.requests = append(r.requests, got)
		r.mu.Unlock()
		w.Header().Set("Location", "/moved")
		w.WriteHeader(got.Status)
		_, _ = io.WriteString(w, got.Path)
		_ = req.Header.Write(w)
	}))
	t.Cleanup(server.Close)
	r.URL = server.URL
	testbed.Must(t, os.WriteFile(r.CAFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	return r
}

// Answer sets the status of the answers from now on.
func (r *Receiver) Answer(status int) { r.AnswerWith(func(Request) int { return status }) }

// AnswerWith lets a function choose the status.
func (r *Receiver) AnswerWith(answer func(Request) int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
}

// Requests returns what has arrived so far.
func (r *Receiver) Requests() []Request {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.requests)
}

// Await returns the requests once there are at least n.
func (r *Receiver) Await(t testing.TB, n int) []Request {
	t.Helper()
	testbed.Eventually(t, "requests at the receiver", func() bool { return len(r.Requests()) >= n })
	return r.Requests()
}
