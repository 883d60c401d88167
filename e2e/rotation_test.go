package e2e

import (
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/certs"
)

func TestKeyRotationLosesNoCallOfTheRealClaude(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	tap := r.Tap()
	r.Local("team-alpha", rig.M{"claudePath": testbed.Build(t, "./internal/testbed/standin")})
	r.Remote("team-inanna", r.SSH(sshhost.Options{}), rig.Allow("send_message get_date", "team-alpha"), rig.M{"claudePath": tap.Path})
	r.Run("team", "wake", "inanna")
	pid, keys := r.Team("inanna").Conversations[0].PID, map[string]bool{tap.Door().Key(): true}
	aged := func() int {
		return len(r.Audit("--event", "key_rotated", "--team", "iris", "--target", "inanna", "--result", "success"))
	}

	for _, c := range []struct {
		name   string
		rotate func()
	}{
		{"by-hand", func() { r.Run("rotate-key", "inanna") }},
		{"by-age", func() {
			r.Settings(rig.M{"apiKeyMaxAgeDays": 0.2 / 86400})
			testbed.Eventually(t, "the key to age twice", func() bool { return aged() >= 2 })
			r.Settings(rig.M{"apiKeyMaxAgeDays": 30})
		}},
	} {
		turn := r.Start("team", "tell", "inanna", ":ask team-alpha :hold "+c.name+"\n:call get_date {}")
		testbed.Eventually(t, "the call to be worked on", func() bool { return r.Model.Holding(c.name) > 0 })
		c.rotate()
		r.Model.Release(c.name)
		rig.Contains(t, (<-turn).Stdout, `"status":"done"`, `"iso"`)
		rig.Contains(t, r.Tell("inanna", ":call get_date {}"), `"iso"`)
		keys[tap.Door().Key()] = true
	}
	if failed := r.Audit("--result", "failure"); len(failed) > 0 || len(keys) != 3 {
		t.Fatalf("Claude had %d keys, and these failed: %+v", len(keys), failed)
	}

	// A forced rotation ends the open call, and the turn goes on with the new key.
	old := tap.Door()
	turn := r.Start("team", "tell", "inanna", ":ask team-alpha :hold forced\n:hold handed\n:call get_date {}")
	testbed.Eventually(t, "the call to be worked on", func() bool { return r.Model.Holding("forced") > 0 })
	r.Run("rotate-key", "inanna", "--force")
	old.Want(old.Call("get_date", "{}"), 401)
	testbed.Eventually(t, "the new key to be used", func() bool { return tap.Door().Key() != old.Key() && r.Model.Holding("handed") > 0 })
	r.Model.Release("handed")
	rig.Contains(t, (<-turn).Stdout, "error: ")
	rig.Contains(t, r.Tell("inanna", ":call get_date {}"), `"iso"`)
	if now := r.Team("inanna").Conversations[0].PID; now != pid {
		t.Errorf("rotation replaced process %d with %d", pid, now)
	}
}

func TestKeyRotationLosesNoCallUnderLoad(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t)
	r.Settings(rig.M{"apiKeyMaxAgeDays": 0.1 / 86400})
	for turns := 0; turns < 8 || len(r.Audit("--event", "key_rotated", "--team", "iris")) < 5; turns++ {
		byHand := r.Start("rotate-key", "inanna")
		reply := r.Tell("inanna", ":repeat 20 :call get_date {}", ":ask alpha :call get_date {}")
		if n := strings.Count(reply, "dayOfWeek"); n != 21 {
			t.Fatalf("%d of 21 calls were answered: %s", n, reply)
		}
		rig.Contains(t, (<-byHand).String(), "exit 0")
	}
	if failed := r.Audit("--result", "failure"); len(failed) > 0 {
		t.Fatalf("these failed: %+v", failed)
	}
}

func TestSecurityRotationOverlapsUnlessForced(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t)
	first := r.Door("inanna")
	r.Run("rotate-key", "inanna")
	second := r.Door("inanna")
	first.Want(first.Call("get_date", "{}"), 200)

	open := holdOpenCall(r, second, "forever")
	r.Run("rotate-key", "inanna", "--force")
	rig.Contains(t, (<-open).Body, "replaced")
	third := r.Door("inanna")
	for _, old := range []*rig.Client{first, second} {
		third.Want(third.With(trust.KeyHeader, old.Key()).Call("get_date", "{}"), 401)
	}
	third.Want(third.Call("get_date", "{}"), 200)

	// Age does not lift a revocation.
	r.Run("revoke-key", "inanna")
	r.Settings(rig.M{"apiKeyMaxAgeDays": 0.1 / 86400})
	testbed.Eventually(t, "other keys to age", func() bool { return len(r.Audit("--event", "key_rotated", "--team", "iris")) > 1 })
	if !r.Team("inanna").Revoked {
		t.Fatal("the revoked key was rotated")
	}
	r.Settings(rig.M{"apiKeyMaxAgeDays": 0})
	rig.Contains(t, r.Run("status"), "never rotate")
}

func TestRealClaudeMovesToANewCertificateWhenIdle(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	tap := r.Tap()
	r.Remote("team-inanna", r.SSH(sshhost.Options{}), rig.Allow("get_date", ""), rig.M{"claudePath": tap.Path})
	turn := r.Start("team", "tell", "inanna", ":hold busy\n:call get_date {}")
	testbed.Eventually(t, "the turn to begin", func() bool { return r.Model.Holding("busy") > 0 })
	old := tap.Door()

	r.Run("regenerate-cert")
	old.Want(old.Call("get_date", "{}"), 200) // a new connection still meets the old certificate
	r.Model.Release("busy")
	rig.Contains(t, (<-turn).Stdout, `"iso"`)

	testbed.Eventually(t, "a new process", func() bool {
		return tap.Door().Header.Get(trust.BindingHeader) != old.Header.Get(trust.BindingHeader)
	})
	rig.Contains(t, r.Tell("inanna", ":call get_date {}", ":recall"), `"iso"`, ":hold busy")
	door := tap.Door()
	door.Want(door.Call("get_date", "{}"), 200)
	if pin, current := r.Team("inanna").CertPin, r.Status().Certificate.Fingerprint; pin != current {
		t.Fatalf("the pin %s did not follow to %s", pin, current)
	}
}

// writeExpiringCert writes a certificate like iris's own that has that long left.
func writeExpiringCert(r *rig.Rig, left time.Duration) (fingerprint string) {
	certPath, keyPath := filepath.Join(r.IrisHome, "certs/iris-cert.pem"), filepath.Join(r.IrisHome, "certs/iris-key.pem")
	cert, err := certs.Create(certPath, keyPath)
	rig.Must(r.T, err)
	leaf, key := *cert.TLS().Leaf, cert.TLS().PrivateKey.(*ecdsa.PrivateKey)
	leaf.NotAfter = time.Now().Add(left)
	der, err := x509.CreateCertificate(rand.Reader, &leaf, &leaf, key.Public(), key)
	rig.Must(r.T, err)
	rig.Must(r.T, os.WriteFile(certPath, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o644))
	cert, err = certs.Load(certPath, keyPath)
	rig.Must(r.T, err)
	return cert.Fingerprint()
}

func TestCertificateRenewsAndPinsFollow(t *testing.T) {
	t.Parallel()
	r, server := doorRig(t)
	old := writeExpiringCert(r, trust.RenewBefore+3*time.Second)
	foreign := "sha256" + strings.Repeat(":AB", 32)
	r.Remote("team-pinned", server, rig.Allow("get_date", ""), rig.M{"reverseMcpCertFingerprint": old})
	r.Remote("team-foreign", server, rig.Allow("get_date", ""), rig.M{"reverseMcpCertFingerprint": foreign})

	r.Tell("inanna", "remember this")
	testbed.Eventually(t, "the renewal", func() bool {
		rig.Must(t, os.Chtimes(r.ConfigPath(), time.Now(), time.Now())) // a reload looks now, and not in a minute
		return r.Status().Certificate.Fingerprint != old
	})
	testbed.Eventually(t, "its record", func() bool { return len(r.Audit("--event", "cert_renewed")) == 1 })
	cert := r.Status().Certificate
	if time.Until(time.UnixMilli(cert.ExpiresAt)) < 300*24*time.Hour {
		t.Fatalf("the new certificate is short-lived: %+v", cert)
	}
	rig.Contains(t, r.ReadFile(".iris/config.yaml"), cert.Fingerprint, foreign)
	rig.Contains(t, r.Run("audit-query", "--event", "cert_renewed", "--json"), cert.Fingerprint)
	for _, team := range []string{"inanna", "pinned"} {
		rig.Contains(t, r.Tell(team, ":call get_date {}"), `"iso"`)
	}
	rig.Contains(t, r.Tell("inanna", ":recall"), "remember this")
	rig.Contains(t, r.Fail("team", "wake", "foreign"), "another certificate")
}

func TestSecurityCertificateFilesChangeUnderTheDaemon(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t)
	door, old := r.Door("inanna"), r.Status().Certificate.Fingerprint
	reload := func(mark string) { r.Edit("team-alpha", rig.M{"description": mark}) }

	r.WriteFile(".iris/certs/iris-cert.pem", "half a certificate")
	reload("broken")
	rig.Contains(t, r.Run("status"), "old certificate is still serving", "regenerate-cert")
	door.Want(door.Call("get_date", "{}"), 200)
	operator, _ := r.Operator("--role", "admin")
	operator.Want(operator.Do("GET", "/api/teams", ""), 200)
	r.Run("team", "sleep", "inanna")
	rig.Contains(t, r.Tell("inanna", ":call get_date {}"), `"iso"`)
	if now := r.Status().Certificate.Fingerprint; now != old {
		t.Fatalf("a broken file changed the certificate to %s", now)
	}

	// A pin does not follow files that somebody else has swapped.
	writeExpiringCert(r, 100*24*time.Hour)
	reload("swapped")
	wantCauseAndRemedy(t, r.Try("team", "tell", "inanna", "hello"), "another certificate", "update-cert-fingerprint team-inanna")
	r.Run("update-cert-fingerprint", "inanna")
	rig.Contains(t, r.Tell("inanna", ":call get_date {}"), `"iso"`)

	r.Run("daemon", "stop")
	r.WriteFile(".iris/certs/iris-key.pem", "half a key")
	wantCauseAndRemedy(t, r.Try("status"), "certificate", "regenerate-cert")
	r.Run("regenerate-cert")
	r.Run("update-cert-fingerprint", "inanna")
	rig.Contains(t, r.Tell("inanna", ":call get_date {}"), `"iso"`)
}
