package tunnel

import (
	"context"
	"crypto/x509"
	"errors"
	"os"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
)

// keyring gathers the keys for one handshake, and remembers why any could not
// be used so that a refusal can be explained.
type keyring struct {
	target   *target
	asked    bool
	inAgent  []ssh.Signer
	offered  []ssh.Signer
	unusable *Error // the first key file that is there but can't sign
	agentErr error
}

// method offers the keys, which are read only once the host is trusted. The
// agent's connection lasts until ctx ends.
func (k *keyring) method(ctx context.Context) ssh.AuthMethod {
	return ssh.PublicKeysCallback(func() ([]ssh.Signer, error) {
		if !k.asked {
			k.asked = true
			k.load(ctx)
		}
		return k.offered, nil
	})
}

func (k *keyring) load(ctx context.Context) {
	t := k.target
	k.agentErr = k.loadAgent(ctx)
	var certs []ssh.PublicKey
	for _, name := range t.config["certificatefile"] {
		certs = append(certs, readPublicKey(t.path(name)))
	}
	// Named keys go first, as a server allows only a few tries.
	var signers []ssh.Signer
	for _, name := range t.config["identityfile"] {
		file := t.path(name)
		if signer := k.loadFile(file); signer != nil {
			signers = append(signers, signer)
			certs = append(certs, readPublicKey(file+"-cert.pub"))
		} else if _, err := os.Stat(file); err != nil && slices.Contains(t.given, option{"identityfile", `"` + name + `"`}) {
			k.note(newError(AuthFailed, "can't read the key file: %w", err).withHint("correct the name of the identity file"))
		}
	}
	for _, signer := range k.inAgent {
		named := slices.ContainsFunc(signers, func(s ssh.Signer) bool { return sameKey(publicKey(s), plainKey(publicKey(signer))) })
		if named || !t.config.is("identitiesonly", "yes", "true") {
			signers = append(signers, signer)
		}
	}
	for _, signer := range signers {
		k.offerCertified(signer, certs)
		k.offer(signer)
	}
	for _, signer := range k.inAgent {
		k.offerCertified(signer, certs) // a CertificateFile names its key as well as an IdentityFile does
	}
}

func (k *keyring) loadAgent(ctx context.Context) error {
	socket := k.target.agentSocket()
	if socket == "" {
		return nil
	}
	conn, err := dialAgent(ctx, socket)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	k.inAgent, err = agent.NewClient(conn).Signers()
	return err
}

// loadFile returns the signer for an identity file, or nil. The agent signs
// for a file that is locked, is only a public key, or needs a hardware token.
func (k *keyring) loadFile(file string) ssh.Signer {
	data, err := os.ReadFile(file)
	if os.IsNotExist(err) {
		return k.fromAgent(readPublicKey(file + ".pub"))
	}
	var signer ssh.Signer
	if err == nil {
		if signer, err = ssh.ParsePrivateKey(data); err == nil {
			return signer
		}
	}
	public := []ssh.PublicKey{readPublicKey(file), readPublicKey(file + ".pub")}
	locked, isLocked := errors.AsType[*ssh.PassphraseMissingError](err)
	if isLocked {
		public = append(public, locked.PublicKey)
	}
	if signer = k.fromAgent(public...); signer != nil {
		return signer
	}
	if passphrase := k.target.opts.Passphrase; isLocked && passphrase != "" {
		if signer, err = ssh.ParsePrivateKeyWithPassphrase(data, []byte(passphrase)); err == nil {
			return signer
		}
	}
	problem := newError(AuthFailed, "the key file %s can't be used: %w", file, err)
	if errors.Is(err, x509.IncorrectPasswordError) {
		problem = newError(AuthFailed, "the passphrase does not unlock the key file %s", file)
	} else if isLocked {
		problem = newError(AuthFailed, "the key file %s is locked with a passphrase", file)
	}
	k.note(problem.withHint("load it into your ssh agent with `ssh-add %s`", quote(strings.TrimSuffix(file, ".pub"))))
	return nil
}

func (k *keyring) note(problem *Error) {
	if k.unusable == nil {
		k.unusable = problem
	}
}

func (k *keyring) fromAgent(keys ...ssh.PublicKey) ssh.Signer {
	for _, signer := range k.inAgent {
		if slices.ContainsFunc(keys, func(key ssh.PublicKey) bool { return key != nil && sameKey(key, signer.PublicKey()) }) {
			return signer
		}
	}
	return nil
}

func (k *keyring) offerCertified(signer ssh.Signer, certs []ssh.PublicKey) {
	for _, key := range certs {
		if cert, ok := key.(*ssh.Certificate); ok {
			if certified, err := ssh.NewCertSigner(cert, signer); err == nil { // fails for another key's certificate
				k.offer(certified)
			}
		}
	}
}

func (k *keyring) offer(signer ssh.Signer) {
	if !slices.ContainsFunc(k.offered, func(s ssh.Signer) bool { return sameKey(s.PublicKey(), signer.PublicKey()) }) {
		k.offered = append(k.offered, signer)
	}
}

// refused explains a failed authentication.
func (k *keyring) refused(err error) *Error {
	t := k.target
	who := t.user + "@" + t.alias
	switch {
	case !k.asked:
		return newError(AuthFailed, "can't log in as %s: the host does not take keys", who).
			withHint(`set "PubkeyAuthentication yes" in its sshd_config; iris does not use passwords`)
	case k.unusable != nil:
		return newError(AuthFailed, "can't log in as %s: %w", who, k.unusable.cause).withHint("%s", k.unusable.hint)
	case strings.Contains(strings.ToLower(err.Error()), "too many authentication"):
		return newError(AuthFailed, "can't log in as %s: the host stopped after too many keys", who).
			withHint("name the right key with IdentityFile in ssh_config, or with -i")
	case k.agentErr != nil:
		return newError(AuthFailed, "can't log in as %s, and the ssh agent does not answer: %w", who, k.agentErr).
			withHint("start your agent and check it with `ssh-add -l`, or name a key with -i")
	case len(k.offered) == 0:
		return newError(AuthFailed, "can't log in as %s: there is no key to offer", who).
			withHint("load a key with `ssh-add`, or name one with -i; iris does not use passwords")
	case strings.Contains(err.Error(), "agent:"):
		return newError(AuthFailed, "can't log in as %s: the ssh agent would not sign", who).
			withHint("unlock the agent or confirm its prompt, then try again")
	}
	return newError(AuthFailed, "can't log in as %s: the host accepted no key (%d offered)", who, len(k.offered)).
		withHint("check that `%s` works without a password; ssh-copy-id installs a key", t.sshCommand())
}

// publicKey parses a signer's key, as the agent's are opaque even when they are certificates.
func publicKey(signer ssh.Signer) ssh.PublicKey {
	if key, err := ssh.ParsePublicKey(signer.PublicKey().Marshal()); err == nil {
		return key
	}
	return signer.PublicKey()
}

// readPublicKey returns the key or certificate in a file, or nil.
func readPublicKey(file string) ssh.PublicKey {
	data, err := os.ReadFile(file)
	if err != nil {
		return nil
	}
	key, _, _, _, _ := ssh.ParseAuthorizedKey(data)
	return key
}
