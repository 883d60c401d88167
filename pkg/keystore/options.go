package keystore

import (
	"context"
	"os"
	"path/filepath"
)

// PKCS11 keeps secrets in secrets-pkcs11.json in the home, wrapped by a key that
// never leaves a PKCS #11 token. It needs cgo and the build tag pkcs11.
const PKCS11 Backend = "pkcs11"

// The environment variables that unlock a store.
const (
	EncryptionKeyVariable = "IRIS_KEYSTORE_ENCRYPTION_KEY"
	PINVariable           = "IRIS_PKCS11_PIN"
)

// Options hold what some backends need.
type Options struct {
	// EncryptionKey is a passphrase under which File is encrypted. A file that
	// is not encrypted yet becomes so when it is opened.
	EncryptionKey string
	Token         Token
}

// Token names a key on a PKCS #11 token.
type Token struct {
	Module string // the path of the vendor's library
	Label  string // may be empty if there is only one token
	Key    string // the label of an AES key, which is made if need be; "iris" if empty
	PIN    string
}

// OptionsFromEnvironment returns the passphrase and the PIN that the environment gives.
func OptionsFromEnvironment() Options {
	return Options{EncryptionKey: os.Getenv(EncryptionKeyVariable), Token: Token{PIN: os.Getenv(PINVariable)}}
}

// Open returns the store of home, creating that folder if need be. Auto decides at
// first start and remembers its choice in home. Open succeeds with a locked or missing
// keychain, an absent token or a wrong passphrase: those are errors of Get and Set,
// and never a reason to switch.
func Open(ctx context.Context, home string, want Backend, o Options) (*Store, error) {
	home, err := prepare(home)
	if err != nil {
		return nil, err
	}
	if want == PKCS11 && errNoPKCS11 != nil { // before the choice is recorded
		return nil, errNoPKCS11
	}
	backend, err := choose(ctx, home, want)
	if err != nil {
		return nil, err
	}
	return newStore(home, backend, o)
}

func newStore(home string, backend Backend, o Options) (*Store, error) {
	s := &Store{backend: backend, calls: newCallSerializer(backend), cache: map[string]string{}}
	switch backend {
	case Keychain:
		s.storage, s.ready = listedKeychain{newKeychain(home), newSecretsFile(home, keychainListName, nil)}, keychainReady
	case PKCS11:
		if errNoPKCS11 != nil {
			return nil, errNoPKCS11
		}
		s.storage = newSecretsFile(home, tokenSecretsName, newTokenWrapper(o.Token, filepath.Join(home, refusedPINsName)))
	default:
		file := newSecretsFile(home, secretsName, nil)
		if o.EncryptionKey != "" {
			file.wrapper = &passphraseWrapper{passphrase: o.EncryptionKey}
			// Reading derives the key, which is slow and could make the first Get miss its
			// deadline. Check meets these errors again.
			_ = file.encryptInPlace()
			_, _ = file.read()
		}
		s.storage = file
	}
	return s, nil
}

// Encrypted reports whether iris itself keeps the store's file encrypted.
func (s *Store) Encrypted() bool {
	file, ok := s.storage.(secretsFile)
	return ok && file.wrapper != nil && !file.isPlain()
}
