//go:build pkcs11 && cgo

package keystore

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"sync"

	"github.com/miekg/pkcs11"

	"github.com/iris-teams/iris/internal/base/problem"
)

var errNoPKCS11 error

const gcmNonceBytes, gcmTagBits = 12, 128

// moduleInUse orders all use of PKCS #11 modules, whose logins belong to the whole process.
var moduleInUse sync.Mutex

// tokenWrapper uses a PKCS #11 token to encrypt the file's key with AES-GCM. Uses
// are rare, and it connects afresh for each, so the token may be unplugged or the
// laptop may sleep in between.
type tokenWrapper struct {
	Token
	secretsPath string
	refused     refusedPINs
}

func newTokenWrapper(t Token, refusedPath string) keyWrapper {
	t.Key = cmp.Or(t.Key, "iris")
	return &tokenWrapper{t, filepath.Join(filepath.Dir(refusedPath), tokenSecretsName), refusedPINs{path: refusedPath}}
}

// tokenSession is a logged-in session, with the wrapping key.
type tokenSession struct {
	module *pkcs11.Ctx
	handle pkcs11.SessionHandle
	key    pkcs11.ObjectHandle
}

func (w *tokenWrapper) check() error { return w.use(func(tokenSession) error { return nil }) }

func (w *tokenWrapper) newKey() (key, record []byte, err error) {
	key = randomBytes(dataKeyBytes)
	err = w.use(func(s tokenSession) error {
		params := pkcs11.NewGCMParams(randomBytes(gcmNonceBytes), nil, gcmTagBits)
		defer params.Free()
		if err := s.module.EncryptInit(s.handle, []*pkcs11.Mechanism{pkcs11.NewMechanism(pkcs11.CKM_AES_GCM, params)}, s.key); err != nil {
			return err
		}
		wrapped, err := s.module.Encrypt(s.handle, key)
		record = append(params.IV(), wrapped...) // some tokens choose the nonce themselves
		return err
	})
	return key, record, err
}

func (w *tokenWrapper) keyOf(record []byte) (key []byte, err error) {
	err = w.use(func(s tokenSession) error {
		nonce := record[:min(len(record), gcmNonceBytes)]
		params := pkcs11.NewGCMParams(nonce, nil, gcmTagBits)
		defer params.Free()
		err := s.module.DecryptInit(s.handle, []*pkcs11.Mechanism{pkcs11.NewMechanism(pkcs11.CKM_AES_GCM, params)}, s.key)
		if err == nil && len(record) > len(nonce) {
			key, err = s.module.Decrypt(s.handle, record[len(nonce):])
		}
		if err != nil || len(key) != dataKeyBytes {
			return tokenProblem("connect the token that was used before, or restore the file from a backup",
				"the token's key %q does not open %s", w.Key, w.secretsPath)
		}
		return nil
	})
	return key, err
}

func tokenProblem(hint, format string, args ...any) error {
	return problem.Private(problem.Unavailable, format, args...).WithHint("%s", hint)
}

// use runs f in a session of its own.
func (w *tokenWrapper) use(f func(tokenSession) error) error {
	moduleInUse.Lock()
	defer moduleInUse.Unlock()
	err := w.connect(f)
	if err != nil && problem.Hint(err) == "" {
		return tokenProblem("check that the token is connected, and can make and use AES-256-GCM keys", "cannot use the PKCS #11 token: %w", err)
	}
	return err
}

func (w *tokenWrapper) connect(f func(tokenSession) error) (err error) {
	if w.PIN == "" {
		return tokenProblem("set "+PINVariable+" where the daemon starts, or settings.pkcs11.pin", "the PKCS #11 token's PIN is not set")
	}
	var s tokenSession
	if w.Module != "" {
		s.module = pkcs11.New(w.Module)
	}
	if s.module == nil {
		return tokenProblem("set settings.pkcs11.module to the path of the token's library", "cannot load the PKCS #11 module %q", w.Module)
	}
	defer s.module.Destroy()
	if err := s.module.Initialize(); err != nil {
		return err
	}
	defer func() { _ = s.module.Finalize() }() // which also logs out
	slot, serial, err := w.findToken(s.module)
	if err != nil {
		return err
	}
	if s.handle, err = s.module.OpenSession(slot, pkcs11.CKF_SERIAL_SESSION|pkcs11.CKF_RW_SESSION); err != nil {
		return err
	}
	defer func() { _ = s.module.CloseSession(s.handle) }()
	if err := w.logIn(s, serial); err != nil {
		return err
	}
	if s.key, err = w.findKey(s); err != nil {
		return err
	}
	return f(s)
}

// findToken never guesses between tokens, since the PIN would go to the wrong one.
func (w *tokenWrapper) findToken(module *pkcs11.Ctx) (slot uint, serial string, err error) {
	slots, err := module.GetSlotList(true)
	if err != nil {
		return 0, "", err
	}
	found := 0
	for _, candidate := range slots {
		info, err := module.GetTokenInfo(candidate)
		if err == nil && info.Flags&pkcs11.CKF_TOKEN_INITIALIZED != 0 && (w.Label == "" || info.Label == w.Label) {
			slot, serial, found = candidate, info.SerialNumber, found+1
		}
	}
	switch {
	case found == 0:
		err = tokenProblem("connect it, or correct settings.pkcs11.token", "the PKCS #11 token is not present")
	case found > 1:
		err = tokenProblem("set settings.pkcs11.token to a label that only one has", "%d PKCS #11 tokens could be meant", found)
	}
	return slot, serial, err
}

// logIn never retries a PIN that the token has refused, since a few wrong attempts
// lock a token for good.
func (w *tokenWrapper) logIn(s tokenSession, serial string) error {
	hint := "correct the PIN, then restart the daemon; if it is right after all, delete " + w.refused.path + " first"
	if w.refused.has(serial, w.PIN) {
		return tokenProblem(hint, "the PKCS #11 token has refused this PIN before, so it is not tried again")
	}
	err := s.module.Login(s.handle, pkcs11.CKU_USER, w.PIN)
	switch code, _ := errors.AsType[pkcs11.Error](err); code {
	case pkcs11.CKR_PIN_INCORRECT, pkcs11.CKR_PIN_INVALID, pkcs11.CKR_PIN_LEN_RANGE:
		w.refused.add(serial, w.PIN)
		return tokenProblem(hint, "the PKCS #11 token refused the PIN")
	case pkcs11.CKR_PIN_LOCKED, pkcs11.CKR_PIN_EXPIRED:
		return tokenProblem("reset it with the token's own tools", "the PKCS #11 token's PIN is locked or has expired")
	}
	return err
}

// findKey returns the wrapping key. It creates the key only if there is no secrets
// file, since an existing file would need the key that it was encrypted with.
func (w *tokenWrapper) findKey(s tokenSession) (pkcs11.ObjectHandle, error) {
	attr := pkcs11.NewAttribute
	named := []*pkcs11.Attribute{attr(pkcs11.CKA_CLASS, pkcs11.CKO_SECRET_KEY), attr(pkcs11.CKA_KEY_TYPE, pkcs11.CKK_AES), attr(pkcs11.CKA_LABEL, w.Key)}
	sealedIn := []*pkcs11.Attribute{attr(pkcs11.CKA_SENSITIVE, true), attr(pkcs11.CKA_EXTRACTABLE, false)}
	keys, err := s.find(named)
	if err != nil {
		return 0, err
	}
	if len(keys) == 0 {
		if _, err := os.Stat(w.secretsPath); !errors.Is(err, os.ErrNotExist) {
			return 0, tokenProblem("connect the token that was used before, or correct settings.pkcs11.key", "the token has no key %q to open %s", w.Key, w.secretsPath)
		}
		return s.module.GenerateKey(s.handle, []*pkcs11.Mechanism{pkcs11.NewMechanism(pkcs11.CKM_AES_KEY_GEN, nil)}, append(append(named, sealedIn...),
			attr(pkcs11.CKA_VALUE_LEN, dataKeyBytes), attr(pkcs11.CKA_TOKEN, true), attr(pkcs11.CKA_PRIVATE, true),
			attr(pkcs11.CKA_ENCRYPT, true), attr(pkcs11.CKA_DECRYPT, true)))
	}
	safe, err := s.find(append(named, sealedIn...))
	if err != nil {
		return 0, err
	}
	if len(keys) > 1 || len(safe) == 0 {
		return 0, tokenProblem("set settings.pkcs11.key to an unused label, and iris makes the key", "the token's key %q can be read out of it, or is one of several", w.Key)
	}
	return safe[0], nil
}

// find returns up to two objects.
func (s tokenSession) find(template []*pkcs11.Attribute) ([]pkcs11.ObjectHandle, error) {
	if err := s.module.FindObjectsInit(s.handle, template); err != nil {
		return nil, err
	}
	found, _, err := s.module.FindObjects(s.handle, 2)
	return found, errors.Join(err, s.module.FindObjectsFinal(s.handle))
}
