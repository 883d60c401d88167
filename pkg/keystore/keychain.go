package keystore

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"os/exec"

	"github.com/zalando/go-keyring"

	"github.com/iris-teams/iris/internal/base/problem"
)

const service = "iris-mcp"

var (
	errNoKeychain       = errors.New("no keychain is running in this session")
	errLocked     error = notReady{errors.New("it is locked")}
)

// notReady makes an error match ErrNotReady, and keeps its words.
type notReady struct{ error }

func (notReady) Is(target error) bool { return target == ErrNotReady }
func (e notReady) Unwrap() error      { return e.error }

// noInteraction is the exit status of macOS's security command when the keychain
// is locked and the session can show no prompt, as under SSH.
const noInteraction = 36

// keychain keeps each secret under the account NAME@SCOPE, where the scope
// comes from the home's path, so that two homes never share an entry.
type keychain struct{ suffix string }

func newKeychain(home string) keychain {
	sum := sha256.Sum256([]byte(home))
	return keychain{suffix: "@" + hex.EncodeToString(sum[:8])}
}

func (k keychain) get(name string) (secret string, err error) {
	err = useKeychain(func() error {
		secret, err = keyring.Get(service, name+k.suffix)
		return err
	})
	return secret, err
}

func (k keychain) set(name, secret string) error {
	return useKeychain(func() error { return keyring.Set(service, name+k.suffix, secret) })
}

func (k keychain) remove(name string) error {
	return useKeychain(func() error { return keyring.Delete(service, name+k.suffix) })
}

func useKeychain(f func() error) (err error) {
	// go-keyring dereferences nil when the bus goes away during a prompt.
	defer func() {
		if recover() != nil {
			err = explainKeychain(errors.New("the connection was lost"))
		}
	}()
	return explainKeychain(f())
}

func explainKeychain(err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, keyring.ErrNotFound) {
		return ErrNotFound
	}
	hint := "unlock your login keychain, then try again"
	if errors.Is(err, errNoKeychain) {
		hint = `start iris from your desktop session, or set settings.keystore to "file" (secrets in the keychain stay there)`
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == noInteraction {
		err = errors.New("it is locked, and this session cannot show its prompt")
		hint = `over SSH, run "security unlock-keychain", then "iris daemon stop", and try again in that session; or start iris from the Mac's desktop`
	}
	return problem.Private(problem.Unavailable, "cannot use the keychain: %w", err).WithHint("%s", hint)
}
