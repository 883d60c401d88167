package keystore

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
)

func openWith(t *testing.T, home string, backend Backend, o Options) *Store {
	t.Helper()
	s, err := Open(t.Context(), home, backend, o)
	must(t, err)
	return s
}

func wantNotOnDisk(t *testing.T, home, secret string) {
	t.Helper()
	files, _ := filepath.Glob(filepath.Join(home, "*"))
	for _, file := range files {
		if data, _ := os.ReadFile(file); strings.Contains(string(data), secret) {
			t.Errorf("%s holds the secret", file)
		}
	}
}

// testMigrations takes a home's secrets through each backend of route in turn.
func testMigrations(t *testing.T, o Options, route ...Backend) {
	home, secrets := t.TempDir(), map[string]string{"audit-key": "hush-hush", "encrypted": "né\nw", "long": strings.Repeat("x", maxSecret)}
	for name, secret := range secrets {
		must(t, openWith(t, home, route[0], o).Set(t.Context(), name, secret))
	}
	wantAllIn := func(backend Backend) {
		t.Helper()
		s := openWith(t, home, Auto, o)
		if s.Backend() != backend {
			t.Fatalf("the home uses %s, want %s", s.Backend(), backend)
		}
		for name, secret := range secrets {
			wantSecret(t, s, name, secret)
		}
	}
	for i, to := range route[1:] {
		m := Migration{Home: home, From: route[i], To: to, Options: o, Commit: func() error { return os.ErrPermission }}
		if _, err := m.Run(t.Context()); !errors.Is(err, os.ErrPermission) {
			t.Fatalf("a failed commit gave %v", err)
		}
		wantAllIn(m.From)

		// The copy that the failed attempt left is now out of date.
		secrets["audit-key"] += "!"
		must(t, openWith(t, home, Auto, o).Set(t.Context(), "audit-key", secrets["audit-key"]))
		m.Commit = nil
		_, err := m.Run(t.Context())
		wantProblem(t, err, "other values for audit-key")
		m.Overwrite = true
		if moved, err := m.Run(t.Context()); err != nil || moved != len(secrets) {
			t.Fatalf("%s to %s moved %d: %v", m.From, to, moved, err)
		}
		wantAllIn(to)
		if left, _ := filepath.Glob(filepath.Join(home, "secrets*")); len(left) > 1 || to == Keychain && len(left) > 0 {
			t.Errorf("after the move to %s there are %v", to, left)
		}
		if to != File {
			wantNotOnDisk(t, home, "hush-hush")
		}
	}
}

func TestSecurityEncryptedFile(t *testing.T) {
	home := t.TempDir()
	must(t, openWith(t, home, File, Options{}).Set(t.Context(), "a", "hush-hush"))
	t.Setenv(EncryptionKeyVariable, "correct horse")
	s := open(t, home, Auto, File)
	wantNotOnDisk(t, home, "hush-hush")
	must(t, s.Set(t.Context(), "b", "hush-hush too"))
	wantNotOnDisk(t, home, "hush-hush")

	for key, cause := range map[string]string{"": "is not set", "wrong horse": "does not open"} {
		other := openWith(t, home, File, Options{EncryptionKey: key})
		_, err := other.Get(t.Context(), "a")
		wantProblem(t, err, cause)
		wantProblem(t, other.Set(t.Context(), "a", "lost"), cause)
	}
	wantSecret(t, s, "a", "hush-hush")
	must(t, s.Decrypt(t.Context()))
	wantSecret(t, openWith(t, home, File, Options{}), "b", "hush-hush too")
}

func TestSecurityAFileThatCannotBeEncryptedIsNotCalledSo(t *testing.T) {
	home := t.TempDir()
	must(t, openWith(t, home, File, Options{}).Set(t.Context(), "a", "hush-hush"))
	lock := newSecretsFile(home, secretsName, nil).lockPath
	must(t, os.Remove(lock))
	must(t, os.Symlink(filepath.Join(home, "absent", "lock"), lock)) // so that writes fail

	s := openWith(t, home, File, Options{EncryptionKey: "correct horse"})
	wantProblem(t, s.Check(t.Context()), "cannot use the secrets file")
	if s.Encrypted() {
		t.Error("a plain file is called encrypted")
	}
	must(t, os.Remove(lock))
	must(t, s.Check(t.Context()))
	wantNotOnDisk(t, home, "hush-hush")
}

func TestABuildWithoutPKCS11SaysHowToGetIt(t *testing.T) {
	_, err := Open(t.Context(), t.TempDir(), PKCS11, OptionsFromEnvironment())
	if errNoPKCS11 != nil && !strings.Contains(problem.Hint(err), "make build TAGS=pkcs11") || errNoPKCS11 == nil && err != nil {
		t.Errorf("got %v, with the hint %q", err, problem.Hint(err))
	}
}
