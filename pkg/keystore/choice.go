package keystore

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/atomicfile"
	"github.com/iris-teams/iris/internal/base/problem"
)

const (
	// choiceName is the file in the home that names the backend last used.
	choiceName    = "keystore"
	detectTimeout = 2 * time.Second
)

// prepare creates home and returns its absolute path with links resolved. Keychain
// entries are scoped by that path.
func prepare(home string) (string, error) {
	path, err := filepath.Abs(home)
	if err == nil {
		err = os.MkdirAll(path, 0o700)
	}
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	if err != nil {
		return "", problem.Private(problem.Internal, "cannot open the keystore: %w", err).
			WithHint("check that %s is a folder that you can write to", home)
	}
	return path, nil
}

// named reports whether b is a real backend, and not Auto.
func (b Backend) named() bool { return b == Keychain || b == File || b == PKCS11 }

func recordChoice(home string, b Backend) error {
	return atomicfile.Write(filepath.Join(home, choiceName), []byte(b+"\n"), 0o600)
}

func choose(ctx context.Context, home string, want Backend) (Backend, error) {
	path := filepath.Join(home, choiceName)
	data, readErr := os.ReadFile(path)
	last := Backend(strings.TrimSpace(string(data)))
	record := func(b Backend) error { return recordChoice(home, b) }

	switch {
	case want.named():
		if want != last {
			// The record matters only if the user later changes to Auto. Failing to write
			// it, on a full disk say, must not keep them from the backend that they named.
			_ = record(want)
		}
		return want, nil
	case want != Auto && want != "":
		return "", problem.Private(problem.Invalid, "there is no keystore %q", want).WithHint("use auto, keychain, file or pkcs11")
	case last.named():
		return last, nil
	case !errors.Is(readErr, fs.ErrNotExist):
		return "", problem.Private(problem.Internal, "%s does not say which keystore is in use", path).
			WithHint("set settings.keystore to keychain or file, whichever holds the secrets")
	}

	found, err := detect(ctx, home)
	if err == nil {
		err = record(found)
	}
	if err != nil {
		return "", problem.Private(problem.Internal, "cannot choose a keystore: %w", err).
			WithHint("check that %s is writable, or set settings.keystore to keychain or file", home)
	}
	return found, nil
}

// detect picks File only if there is already a secrets file, or certainly no
// keychain. A keychain that is slow to answer counts as present.
func detect(ctx context.Context, home string) (Backend, error) {
	if _, err := os.Stat(filepath.Join(home, secretsName)); err == nil {
		return File, nil
	}
	probe := newCallSerializer(Keychain)
	probe.timeout = detectTimeout
	if errors.Is(probe.do(ctx, keychainReady), errNoKeychain) {
		return File, nil
	}
	return Keychain, ctx.Err()
}
