package tunnel

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

func knownName(h *sshhost.Host) string { return fmt.Sprintf("[127.0.0.1]:%d", h.Port) }

func certify(t *testing.T, ca ssh.Signer, key ssh.PublicKey, kind uint32, principal string) *ssh.Certificate {
	cert := &ssh.Certificate{Key: key, CertType: kind, ValidPrincipals: []string{principal}, ValidBefore: ssh.CertTimeInfinity}
	must(t, cert.SignCert(rand.Reader, ca))
	return cert
}

func TestKnownHosts(t *testing.T) {
	dir, h := scratchHome(t), embedded(t, sshhost.Options{})
	remote, known := know(t, h, "box"), filepath.Join(dir, "known_hosts")
	_, other := newKey(t)
	lenient := Options{AcceptNewHostKey: true}

	must(t, os.Remove(known))
	dialFails(t, remote, Options{}, UnknownHost, ssh.FingerprintSHA256(h.HostKey), "`ssh iris-test@box`", known)

	write(t, known, knownName(h)+" "+keyLine(other.PublicKey()))
	dialFails(t, remote, lenient, ChangedHostKey, "known_hosts:1", "ssh-keygen -R")
	dialFails(t, remote+" -o StrictHostKeyChecking=no", Options{}, ChangedHostKey)

	write(t, known, "a line of junk\npet "+keyLine(h.HostKey))
	dial(t, remote+" -o HostKeyAlias=pet", Options{})
	write(t, filepath.Join(dir, "revoked"), keyLine(h.HostKey))
	dialFails(t, remote+" -o HostKeyAlias=pet -o RevokedHostKeys=~/.ssh/revoked", Options{}, ChangedHostKey, "revoked")
	dialFails(t, remote+" -o HostKeyAlias=pet -o RevokedHostKeys=~/.ssh/absent", Options{}, BadTarget, "RevokedHostKeys")

	write(t, known, "@revoked * "+keyLine(h.HostKey))
	dialFails(t, remote, lenient, ChangedHostKey, "revoked")
}

func TestNewHostsAreRecorded(t *testing.T) {
	dir, h := scratchHome(t), embedded(t, sshhost.Options{})
	remote, known := know(t, h, "box"), filepath.Join(dir, "known_hosts")
	_, other := newKey(t)
	for _, flags := range []string{" -o StrictHostKeyChecking=no", " -o StrictHostKeyChecking=accept-new -o HashKnownHosts=yes"} {
		write(t, known, "other "+strings.TrimSpace(keyLine(other.PublicKey())))
		dial(t, remote+flags, Options{})
		dial(t, remote, Options{})
		must(t, exec.Command(testbed.Need(t, "ssh-keygen"), "-F", knownName(h), "-f", known).Run())
		if text := read(t, known); strings.Count(text, "\n") != 2 || strings.Contains(text, "\n|1|") != strings.Contains(flags, "Hash") {
			t.Errorf("with%s, known_hosts is %q", flags, text)
		}
	}

	// Turning known_hosts off does not let a key change.
	remote += " -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null -o HostKeyAlias=pet"
	dial(t, remote, Options{})
	dialFails(t, remote, Options{Port: embedded(t, sshhost.Options{}).Port}, ChangedHostKey, "iris_known_hosts")
}

func TestTheKnownTypeOfHostKeyIsAskedFor(t *testing.T) {
	dir := scratchHome(t)
	second, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	writeKey(t, filepath.Join(dir, "ecdsa"), second)
	h := openSSH(t, `HostKey "`+filepath.Join(dir, "ecdsa")+`"`)
	remote := know(t, h, "box")
	for _, key := range []ssh.PublicKey{h.HostKey, signerOf(t, second).PublicKey()} {
		write(t, filepath.Join(dir, "known_hosts"), knownName(h)+" "+keyLine(key))
		dial(t, remote, Options{})
	}
}

func TestCertificates(t *testing.T) {
	dir := scratchHome(t)
	file := func(name string) string { return filepath.Join(dir, name) }
	caKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	ca := signerOf(t, caKey)
	hostKey, hostSigner := newKey(t)
	writeKey(t, file("host"), hostKey)
	write(t, file("host-cert.pub"), keyLine(certify(t, ca, hostSigner.PublicKey(), ssh.HostCert, "127.0.0.1")))
	h := openSSH(t, `HostKey "`+file("host")+`"`, `HostCertificate "`+file("host-cert.pub")+`"`)
	must(t, h.WriteFile(".ssh/authorized_keys", "cert-authority "+keyLine(ca.PublicKey())))
	authority := "@cert-authority * " + keyLine(ca.PublicKey())
	write(t, file("known_hosts"), authority)

	userCert := certify(t, ca, signerOf(t, h.ClientKey).PublicKey(), ssh.UserCert, sshhost.User)
	dial(t, direct(h), Options{AgentSocket: startAgent(t, agent.AddedKey{PrivateKey: h.ClientKey, Certificate: userCert})})
	writeKey(t, file("id_ed25519"), h.ClientKey)
	dialFails(t, direct(h), Options{}, AuthFailed, "accepted no key")
	write(t, file("named.pub"), keyLine(userCert))
	dial(t, direct(h)+" -o CertificateFile=~/.ssh/named.pub", Options{})
	write(t, file("id_ed25519-cert.pub"), keyLine(userCert))
	dial(t, direct(h), Options{})

	dialFails(t, direct(h)+" -o HostKeyAlias=elsewhere", Options{AcceptNewHostKey: true}, UnknownHost, "certificate is not valid")
	write(t, file("known_hosts"), authority+"@revoked * "+keyLine(ca.PublicKey()))
	dialFails(t, direct(h), Options{AcceptNewHostKey: true}, ChangedHostKey, "revoked")
}

func TestIdentities(t *testing.T) {
	dir, h := scratchHome(t), openSSH(t)
	remote, keyFile := know(t, h, "box"), filepath.Join(dir, "id_box")
	dialFails(t, direct(h), Options{}, AuthFailed, "no key to offer")
	dialFails(t, direct(h), Options{Identity: "~/absent"}, AuthFailed, "absent")
	dialFails(t, direct(h), Options{AgentSocket: filepath.Join(dir, "gone")}, AuthFailed, "agent does not answer")

	var crowd []agent.AddedKey
	for range 8 {
		key, _ := newKey(t)
		crowd = append(crowd, agent.AddedKey{PrivateKey: key})
	}
	crowded := Options{AgentSocket: startAgent(t, append(crowd, agent.AddedKey{PrivateKey: h.ClientKey})...)}
	dialFails(t, direct(h), crowded, AuthFailed, "too many keys")

	must(t, exec.Command(testbed.Need(t, "ssh-keygen"), "-p", "-a", "1", "-N", "sesame", "-f", keyFile).Run())
	dialFails(t, remote, Options{}, AuthFailed, "locked", "ssh-add")
	dialFails(t, remote, Options{Passphrase: "wrong"}, AuthFailed, "does not unlock")
	dial(t, remote, Options{Passphrase: "sesame"})
	dial(t, remote, crowded) // the locked file picks its key out of the agent

	lone := startAgent(t, agent.AddedKey{PrivateKey: h.ClientKey})
	dial(t, direct(h)+" -o IdentityAgent="+lone, Options{})
	dialFails(t, direct(h)+" -o IdentitiesOnly=yes", Options{AgentSocket: lone}, AuthFailed)
	dialFails(t, direct(h)+" -o IdentityAgent=none", Options{AgentSocket: lone}, AuthFailed)

	// sshd no longer takes RSA signatures made with SHA-1.
	rsaKey, err := rsa.GenerateKey(rand.Reader, 1024)
	must(t, err)
	must(t, h.WriteFile(".ssh/authorized_keys", keyLine(signerOf(t, rsaKey).PublicKey())))
	dial(t, direct(h), Options{AgentSocket: startAgent(t, agent.AddedKey{PrivateKey: rsaKey})})
}
