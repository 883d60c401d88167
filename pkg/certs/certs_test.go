package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/testbed"
)

var must = testbed.Must

func paths(t *testing.T) (certPath, keyPath string) {
	dir := filepath.Join(t.TempDir(), "certs")
	return filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
}

func create(t *testing.T, certPath, keyPath string) *Certificate {
	t.Helper()
	c, err := Create(certPath, keyPath)
	must(t, err)
	return c
}

func TestCreatedCertificatesShareABundle(t *testing.T) {
	certPath, keyPath := paths(t)
	old, renewed := create(t, certPath, keyPath), create(t, certPath, keyPath)
	if bytes.Equal(old.TLS().Leaf.RawSubject, renewed.TLS().Leaf.RawSubject) {
		t.Error("the subjects are the same")
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(append(old.PEM(), renewed.PEM()...))
	for _, c := range []*Certificate{old, renewed} {
		leaf := c.TLS().Leaf
		for _, name := range []string{"127.0.0.1", "::1", "localhost"} {
			_, err := leaf.Verify(x509.VerifyOptions{Roots: roots, DNSName: name, CurrentTime: time.Now().Add(-time.Hour)})
			must(t, err)
		}
		if leaf.IsCA || !leaf.BasicConstraintsValid || !c.Generated() || time.Until(c.NotAfter()).Round(24*time.Hour) != lifetime {
			t.Errorf("CA %v, generated %v, until %v", leaf.IsCA, c.Generated(), c.NotAfter())
		}
	}
	if info, _ := os.Stat(keyPath); runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the key has mode %v", info.Mode())
	}
}

func TestSimultaneousFirstStartsAgree(t *testing.T) {
	certPath, keyPath := paths(t)
	var starts sync.WaitGroup
	got := make([]*Certificate, 4)
	for i := range got {
		starts.Go(func() { got[i], _ = LoadOrCreate(certPath, keyPath) })
	}
	starts.Wait()
	for _, c := range got {
		if c == nil || c.Fingerprint() != got[0].Fingerprint() {
			t.Fatal("the starts got different certificates")
		}
	}
}

func TestBrokenPairIsRefusedAndKept(t *testing.T) {
	_, otherKey, err := generate(time.Now())
	must(t, err)
	for name, key := range map[string][]byte{"missing": nil, "junk": []byte("junk"), "another": otherKey} {
		certPath, keyPath := paths(t)
		before := create(t, certPath, keyPath)
		must(t, os.Remove(keyPath))
		if key != nil {
			must(t, os.WriteFile(keyPath, key, 0o600))
		}
		if _, err := LoadOrCreate(certPath, keyPath); problem.Hint(err) == "" {
			t.Errorf("%s key: got %v", name, err)
		}
		if after, _ := os.ReadFile(certPath); !bytes.Equal(after, before.PEM()) {
			t.Errorf("%s key: the certificate was replaced", name)
		}
	}
}

func TestCrashDuringCreateLeavesAPair(t *testing.T) {
	certPath, keyPath := paths(t)
	old := create(t, certPath, keyPath)
	wantLoaded := func(want []byte) {
		t.Helper()
		if c, err := LoadOrCreate(certPath, keyPath); err != nil || !bytes.Equal(c.PEM(), want) {
			t.Fatalf("loaded the wrong pair: %v", err)
		}
	}
	certPEM, keyPEM, err := generate(time.Now())
	must(t, err)
	must(t, os.WriteFile(keyPath+stagedSuffix, keyPEM, 0o600))
	wantLoaded(old.PEM())
	must(t, os.WriteFile(certPath, certPEM, 0o600))
	wantLoaded(certPEM)
	wantLoaded(create(t, certPath, keyPath).PEM())
}

func TestOneFileForBothNeverShowsTheKey(t *testing.T) {
	path, _ := paths(t)
	create(t, path, path)
	c, err := Load(path, path)
	must(t, err)
	if bytes.Contains(c.PEM(), []byte("PRIVATE")) {
		t.Error("PEM holds the key")
	}
}

func TestOpenSSLPair(t *testing.T) {
	openssl, dir := testbed.Need(t, "openssl"), t.TempDir()
	certPath, keyPath := filepath.Join(dir, "c"), filepath.Join(dir, "k")
	must(t, exec.Command(openssl, "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost", "-out", certPath, "-keyout", keyPath).Run())
	printed, err := exec.Command(openssl, "x509", "-in", certPath, "-noout", "-fingerprint", "-sha256").Output()
	must(t, err)
	c, err := LoadOrCreate(certPath, keyPath)
	must(t, err)
	if c.Generated() {
		t.Error("the user's certificate counts as generated")
	}
	bare := strings.ToLower(strings.ReplaceAll(c.Fingerprint()[len("sha256:"):], ":", ""))
	for _, form := range []string{string(printed), bare, c.Fingerprint()} {
		if got, err := ParseFingerprint(form); got != c.Fingerprint() {
			t.Errorf("ParseFingerprint(%q) = %q, %v", form, got, err)
		}
	}
	for _, bad := range []string{"", "sha256:A1:B2:...", bare[2:], "sha1:" + bare} {
		if _, err := ParseFingerprint(bad); err == nil {
			t.Errorf("accepted %q", bad)
		}
	}
}

func TestHandshakes(t *testing.T) {
	certPath, keyPath := paths(t)
	served, other := create(t, certPath, keyPath), create(t, certPath, keyPath)
	l, err := tls.Listen("tcp", "127.0.0.1:0", ServerConfig(func() *Certificate { return served }))
	must(t, err)
	var server sync.WaitGroup
	defer server.Wait()
	defer func() { _ = l.Close() }()
	server.Go(func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			_ = conn.(*tls.Conn).Handshake()
			_ = conn.Close()
		}
	})
	for _, c := range []struct {
		pin     *Certificate
		version uint16
		refusal string
	}{{served, tls.VersionTLS13, ""}, {other, tls.VersionTLS13, "unknown authority"}, {served, tls.VersionTLS12, "protocol version"}} {
		config := &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: c.version, MaxVersion: c.version}
		config.RootCAs.AppendCertsFromPEM(c.pin.PEM())
		conn, err := tls.Dial("tcp", l.Addr().String(), config)
		if err == nil {
			_ = conn.Close()
		}
		if (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("got %v, want %q", err, c.refusal)
		}
	}
}
