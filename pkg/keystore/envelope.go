package keystore

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"

	"github.com/iris-teams/iris/internal/base/problem"
)

const (
	dataKeyBytes     = 32
	saltBytes        = 16
	passphraseRounds = 600_000
)

// A keyWrapper protects the key under which a secrets file is encrypted.
type keyWrapper interface {
	// newKey returns a key, and a record from which only this wrapper can get it back.
	newKey() (key, record []byte, err error)
	keyOf(record []byte) ([]byte, error)
	// check reports whether the wrapper could be used now.
	check() error
}

// envelope is an encrypted secrets file. Its one member is not a string, so an older
// release refuses the file instead of reading it as having no secrets.
type envelope struct {
	Encrypted *sealed `json:"encrypted"`
}

type sealed struct {
	Key  []byte `json:"key"`  // the wrapper's record
	Data []byte `json:"data"` // the plain file, under AES-256-GCM
}

// sealedIn returns nil for anything but an envelope.
func sealedIn(data []byte) *sealed {
	var e envelope
	if json.Unmarshal(data, &e) != nil {
		return nil
	}
	return e.Encrypted
}

func seal(w keyWrapper, plain []byte) ([]byte, error) {
	key, record, err := w.newKey()
	if err != nil {
		return nil, err
	}
	aead, err := newAEAD(key)
	if err != nil {
		return nil, err
	}
	return json.MarshalIndent(envelope{&sealed{Key: record, Data: aead.Seal(nil, nil, plain, record)}}, "", "  ")
}

func (s *sealed) open(w keyWrapper, path string) ([]byte, error) {
	const hint = "set " + EncryptionKeyVariable + " to the value that it had, where the daemon starts"
	if w == nil {
		return nil, problem.Private(problem.Unavailable, "%s is encrypted, and %s is not set", path, EncryptionKeyVariable).WithHint(hint)
	}
	key, err := w.keyOf(s.Key)
	if err != nil {
		return nil, err
	}
	aead, err := newAEAD(key)
	if err != nil {
		return nil, err
	}
	plain, err := aead.Open(nil, nil, s.Data, s.Key)
	if _, byPassphrase := w.(*passphraseWrapper); err != nil && byPassphrase {
		return nil, problem.Private(problem.Unavailable, "%s does not open %s, or that file is damaged", EncryptionKeyVariable, path).WithHint(hint)
	} else if err != nil {
		return nil, problem.Private(problem.Unavailable, "%s is damaged", path).WithHint("restore it from a backup")
	}
	return plain, nil
}

func newAEAD(key []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // never fails
	return b
}

// passphraseWrapper derives the key from a passphrase, and its record is the salt.
// Deriving is slow by design, so it keeps the last key. It needs no lock, since the
// Store makes one call at a time.
type passphraseWrapper struct {
	passphrase string
	salt, key  []byte
}

func (w *passphraseWrapper) newKey() (key, record []byte, err error) {
	if w.key == nil {
		_, err = w.keyOf(randomBytes(saltBytes))
	}
	return w.key, w.salt, err
}

func (w *passphraseWrapper) keyOf(salt []byte) (_ []byte, err error) {
	if w.key == nil || !bytes.Equal(salt, w.salt) {
		w.salt = salt
		w.key, err = pbkdf2.Key(sha256.New, w.passphrase, salt, passphraseRounds, dataKeyBytes)
	}
	return w.key, err
}

func (w *passphraseWrapper) check() error {
	_, _, err := w.newKey()
	return err
}
