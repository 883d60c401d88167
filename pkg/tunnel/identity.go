package tunnel

import (
	"context"
	"crypto/x509"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/iris-teams/iris/internal/base/waits"
)

var errTooManyKeys = errors.New("the host stopped after too many keys")

// keyring gathers the keys for one handshake, and remembers why any could not
// be used so that a refusal can be explained.
type keyring struct {
	target       *target
	filesFirst   bool // offer key files before the agent's other keys, which ssh does not
	orderMatters bool // there are keys of both kinds

	asked    bool
	inAgent  []ssh.Signer
	offered  []ssh.Signer
	unusable *Error // the first key file that is there but can't sign
	agentErr error
	unsigned bool // the host wanted a key with which the agent would not sign
}

// load reads the keys. The agent's connection lasts until ctx ends.
//
// A server allows only a few tries, so the order is that of ssh: certificates
// named in ssh_config, the agent's keys that it names, the agent's other keys,
// and then the key files that the agent does not have.
func (k *keyring) load(ctx context.Context) {
	t := k.target
	k.asked, k.agentErr = true, k.loadAgent(ctx)
	var namedCerts, certs []ssh.PublicKey
	for _, name := range t.config["certificatefile"] {
		namedCerts = append(namedCerts, readPublicKey(t.path(name)))
	}
	var files []ssh.Signer
	for _, name := range t.config["identityfile"] {
		file := t.path(name)
		if signer := k.loadFile(file); signer != nil {
			files = append(files, signer)
			certs = append(certs, readPublicKey(file+"-cert.pub"))
		} else if _, err := os.Stat(file); err != nil && slices.Contains(t.given, option{"identityfile", `"` + name + `"`}) {
			k.note(newError(AuthFailed, "can't read the key file: %w", err).withHint("correct the name of the identity file"))
		}
	}
	var named, others []ssh.Signer
	for _, signer := range k.inAgent {
		key := publicKey(signer)
		switch i := slices.IndexFunc(files, func(s ssh.Signer) bool { return sameKey(publicKey(s), plainKey(key)) }); {
		case i >= 0 && sameKey(key, plainKey(key)):
			named = append(named, files[i]) // prefer the file: the agent may ask the user to confirm
		case i >= 0:
			named = append(named, signer)
		case !t.config.is("identitiesonly", "yes", "true"):
			others = append(others, signer)
		}
	}
	k.orderMatters = len(others) > 0 && len(files) > 0
	order := slices.Concat(named, others, files)
	if k.filesFirst {
		order = slices.Concat(files, named, others)
	}
	for _, signer := range slices.Concat(files, k.inAgent) {
		k.offerCertified(signer, namedCerts)
	}
	for _, signer := range order {
		k.offerCertified(signer, certs)
		k.offer(signer)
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
	slow := &slowAgent{ReadWriteCloser: conn, begin: func() *waits.Wait {
		return waits.Begin(ctx, "waiting for the ssh agent, to log in to "+k.target.alias+": touch your key, or answer the agent's prompt")
	}}
	context.AfterFunc(ctx, func() { _ = slow.Close() })
	k.inAgent, err = agent.NewClient(slow).Signers()
	return err
}

// slowAgent wraps the connection to the agent, and registers a wait from each
// request until its answer. An agent may ask its owner before it lists its keys or
// signs, and the user should be told why the login stalls.
type slowAgent struct {
	io.ReadWriteCloser
	begin func() *waits.Wait
	open  atomic.Pointer[waits.Wait]
}

func (a *slowAgent) Write(p []byte) (int, error) {
	a.open.Swap(a.begin()).End()
	n, err := a.ReadWriteCloser.Write(p)
	if err != nil {
		a.open.Swap(nil).End()
	}
	return n, err
}

func (a *slowAgent) Read(p []byte) (int, error) {
	n, err := a.ReadWriteCloser.Read(p)
	a.open.Swap(nil).End()
	return n, err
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
	problem = problem.withHint("load it into your ssh agent with `ssh-add %s`", quote(strings.TrimSuffix(file, ".pub")))
	if isLocked && system == "darwin" { // ssh reads the keychain itself, so after a restart the agent is empty
		problem.hint += "; under UseKeychain, `ssh-add --apple-load-keychain` does so with no passphrase, and belongs in ~/.zprofile"
	}
	k.note(problem)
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

// watchedSigner notes a failure to sign, which the library reports only for the last key.
type watchedSigner struct {
	ssh.AlgorithmSigner
	failed *bool
}

func (s watchedSigner) SignWithAlgorithm(rand io.Reader, data []byte, algorithm string) (*ssh.Signature, error) {
	signature, err := s.AlgorithmSigner.SignWithAlgorithm(rand, data, algorithm)
	*s.failed = *s.failed || err != nil
	return signature, err
}

// method offers the key at an index. Each key is a method of its own, because
// the library gives up on the rest of a method's keys when one fails to sign.
func (k *keyring) method(i int) ssh.AuthMethod {
	return ssh.PublicKeysCallback(func() ([]ssh.Signer, error) {
		if signer, ok := k.offered[i].(ssh.AlgorithmSigner); ok {
			return []ssh.Signer{watchedSigner{signer, &k.unsigned}}, nil
		}
		return k.offered[i : i+1], nil
	})
}

// refused explains a failed authentication.
func (k *keyring) refused(err error) *Error {
	t := k.target
	who := t.user + "@" + t.alias
	tooMany := strings.Contains(strings.ToLower(err.Error()), "too many authentication")
	switch {
	case !k.asked:
		return newError(AuthFailed, "can't log in as %s: the host does not take keys", who).
			withHint(`set "PubkeyAuthentication yes" in its sshd_config, or %s`, t.masterAdvice())
	case tooMany && (k.unusable == nil || k.orderMatters):
		return newError(AuthFailed, "can't log in as %s: %w", who, errTooManyKeys).
			withHint("name the right key with IdentityFile in ssh_config, or with -i")
	case k.unusable != nil:
		return newError(AuthFailed, "can't log in as %s: %w", who, k.unusable.cause).withHint("%s", k.unusable.hint)
	case k.agentErr != nil:
		return newError(AuthFailed, "can't log in as %s, and the ssh agent does not answer: %w", who, k.agentErr).
			withHint("start your agent and check it with `ssh-add -l`, or name a key with -i")
	case len(k.offered) == 0:
		return newError(AuthFailed, "can't log in as %s: there is no key to offer", who).
			withHint("load a key with `ssh-add`, or name one with -i; iris does not use passwords")
	case k.unsigned:
		return newError(AuthFailed, "can't log in as %s: the ssh agent would not sign", who).
			withHint("unlock the agent or confirm its prompt, then try again")
	}
	return newError(AuthFailed, "can't log in as %s: the host accepted no key (%d offered)", who, len(k.offered)).
		withHint("check that `%s` works without a password; ssh-copy-id installs a key. If the host wants a password or a code, %s", t.sshCommand(), t.masterAdvice())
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
