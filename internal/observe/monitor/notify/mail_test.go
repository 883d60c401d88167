package notify

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/monitor/outbound"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/pkg/certs"
)

type receivedMail struct {
	To                       []string
	Headers                  map[string]string
	Body                     string
	Encrypted, Authenticated bool
}

// mailServer starts aiosmtpd, and returns a channel for it and its inbox.
func mailServer(t *testing.T, security string) (config.Channel, *json.Decoder) {
	t.Helper()
	python := testbed.Need(t, "/usr/bin/python3")
	if err := exec.Command(python, "-c", "import aiosmtpd").Run(); err != nil {
		testbed.Need(t, "python3-aiosmtpd") // no such program: skips, or fails in CI
	}
	dir := t.TempDir()
	cert, key := filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	_, err := certs.Create(cert, key)
	testbed.Must(t, err)

	cmd := exec.Command(python, "testdata/smtpd.py", security, cert, key)
	stdin, err := cmd.StdinPipe()
	testbed.Must(t, err)
	stdout, err := cmd.StdoutPipe()
	testbed.Must(t, err)
	testbed.Must(t, cmd.Start())
	t.Cleanup(func() {
		_ = stdin.Close()
		_ = cmd.Wait()
	})
	cfg := config.Channel{
		Type: config.ChannelEmail, From: "iris@example.com", Recipients: []string{"a@example.com", "B <b@example.com>"}, CAFile: cert,
		SMTP: config.SMTP{Host: "127.0.0.1", Security: security, Username: "iris", Password: "right"},
	}
	inbox := json.NewDecoder(stdout)
	testbed.Must(t, inbox.Decode(&cfg.SMTP.Port))
	return cfg, inbox
}

func wantRefusal(t *testing.T, cfg config.Channel, cause string, permanent bool) {
	t.Helper()
	err := send(t.Context(), cfg, sample())
	if e, ok := errors.AsType[*outbound.Error](err); !ok || !strings.Contains(e.Cause, cause) || e.Permanent != permanent || e.Hint() == "" {
		t.Errorf("got %#v, want %q with permanent=%v", err, cause, permanent)
	}
}

func TestMail(t *testing.T) {
	for _, security := range []string{config.SMTPStartTLS, config.SMTPTLS, config.SMTPNone} {
		t.Run(security, func(t *testing.T) {
			t.Parallel()
			cfg, inbox := mailServer(t, security)
			a := sample()
			a.Team, a.Summary = "team-ä\r\nBcc: c@example.com", "one\n.\ntwo"
			testbed.Must(t, send(t.Context(), cfg, a))

			var got receivedMail
			testbed.Must(t, inbox.Decode(&got))
			if !slices.Equal(got.To, []string{"a@example.com", "b@example.com"}) || got.Headers["Bcc"] != "" ||
				!strings.HasPrefix(got.Headers["Subject"], "iris [CRITICAL] Trouble: team-ä") ||
				!strings.HasPrefix(got.Body, "one\r\n.\r\ntwo") || !got.Authenticated || got.Encrypted != (security != config.SMTPNone) {
				t.Errorf("got %+v", got)
			}

			wrong := cfg
			wrong.SMTP.Password = "wrong"
			wantRefusal(t, wrong, "535", true)
			wrong = cfg
			wrong.Recipients = []string{"nobody@example.com"}
			wantRefusal(t, wrong, "550", true)
			wrong = cfg
			if security == config.SMTPNone {
				wrong.SMTP.Security = config.SMTPStartTLS
				wantRefusal(t, wrong, "does not offer STARTTLS", true)
			} else {
				wrong.CAFile = ""
				wantRefusal(t, wrong, "certificate", false)
			}
		})
	}
}

func TestMailToASilentServerEndsWithItsContext(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testbed.Must(t, err)
	defer func() { _ = listener.Close() }()
	cfg := config.Channel{
		Type: config.ChannelEmail, From: "iris@example.com", Recipients: []string{"a@example.com"},
		SMTP: config.SMTP{Host: "127.0.0.1", Port: listener.Addr().(*net.TCPAddr).Port, Security: config.SMTPNone},
	}
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- send(ctx, cfg, sample()) }()
	conn, err := listener.Accept()
	testbed.Must(t, err)
	defer func() { _ = conn.Close() }()
	cancel()
	if err := <-done; err == nil || strings.Contains(err.Error(), "in time") {
		t.Errorf("got %v", err)
	}
	_, _ = io.Copy(io.Discard, conn) // returns only if the client hung up
}

func TestGreetingNameIsQualifiedOrAnAddress(t *testing.T) {
	for _, c := range []struct{ hostname, local, want string }{
		{"laptop", "192.0.2.1", "[192.0.2.1]"},
		{"Adas-MacBook.local", "2001:db8::1", "[IPv6:2001:db8::1]"},
		{"a b.example.com", "192.0.2.1", "[192.0.2.1]"},
		{"Desk.example.com.", "192.0.2.1", "desk.example.com"},
	} {
		if got := greetingName(c.hostname, net.ParseIP(c.local)); got != c.want {
			t.Errorf("%s greets as %s, want %s", c.hostname, got, c.want)
		}
	}
}
