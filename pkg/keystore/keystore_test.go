package keystore

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/testbed"
)

var must = testbed.Must

func open(t *testing.T, home string, want, got Backend) *Store {
	t.Helper()
	s, err := Open(t.Context(), home, want, OptionsFromEnvironment())
	must(t, err)
	if s.Backend() != got {
		t.Fatalf("%s chose %s, want %s", want, s.Backend(), got)
	}
	return s
}

func wantSecret(t *testing.T, s *Store, name, want string) {
	t.Helper()
	got, err := s.Get(t.Context(), name)
	if got != want || want != "" && err != nil || want == "" && !errors.Is(err, ErrNotFound) {
		t.Fatalf("Get(%q) = %q, %v; want %q", name, got, err, want)
	}
}

func wantProblem(t *testing.T, err error, cause string) {
	t.Helper()
	if err == nil || errors.Is(err, ErrNotFound) || !strings.Contains(err.Error(), cause) || problem.Hint(err) == "" {
		t.Fatalf("got %v (hint %q), want %q with a hint", err, problem.Hint(err), cause)
	}
}

func testRoundTrip(t *testing.T, backend Backend) {
	home := t.TempDir()
	s := open(t, home, backend, backend)
	must(t, s.Check(t.Context()))
	wantSecret(t, s, "a", "")
	must(t, s.Set(t.Context(), "a", "old"))
	must(t, s.Set(t.Context(), "a", "né\nw"))
	wantSecret(t, s, "a", "né\nw")
	wantSecret(t, open(t, home, Auto, backend), "a", "né\nw")
	wantSecret(t, open(t, t.TempDir(), backend, backend), "a", "")
	wantProblem(t, s.Set(t.Context(), "a", "\xff"), "UTF-8")
	for range 2 {
		must(t, s.Delete(t.Context(), "a"))
		wantSecret(t, s, "a", "")
	}
}

func TestFileRoundTrip(t *testing.T) { testRoundTrip(t, File) }

func TestStoresSharingAFileLoseNothing(t *testing.T) {
	home := t.TempDir()
	var writers sync.WaitGroup
	for i := range 6 {
		s := open(t, home, File, File)
		writers.Go(func() {
			if err := s.Set(t.Context(), fmt.Sprint(i), "x"); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	for i := range 6 {
		wantSecret(t, open(t, home, File, File), fmt.Sprint(i), "x")
	}
}

func TestUnsoundFilesAreRefusedAndKept(t *testing.T) {
	home := t.TempDir()
	path := filepath.Join(home, secretsName)
	s := open(t, home, File, File)
	must(t, s.Set(t.Context(), "a", "x"))
	if runtime.GOOS != "windows" {
		must(t, os.Chmod(path, 0o644))
		wantProblem(t, s.Check(t.Context()), "open to other users")
		must(t, os.Chmod(path, 0o600))
	}
	must(t, os.WriteFile(path, []byte(`{"a": "x`), 0o600))
	wantProblem(t, s.Set(t.Context(), "b", "y"), "damaged")
	if data, _ := os.ReadFile(path); string(data) != `{"a": "x` {
		t.Errorf("the file became %q", data)
	}
	must(t, os.WriteFile(filepath.Join(home, choiceName), nil, 0o600))
	_, err := Open(t.Context(), home, Auto, OptionsFromEnvironment())
	wantProblem(t, err, "which keystore")
}

func TestOnlyTheFirstCallWaitsForAHang(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		calls, answer, start := newCallSerializer(Keychain), make(chan struct{}), time.Now()
		for range 3 {
			err := calls.do(t.Context(), func() error { <-answer; return nil })
			if !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != callTimeout {
				t.Errorf("got %v after %v", err, time.Since(start))
			}
		}
		answer <- struct{}{} // a second call in flight would be left blocked, and fail the test
		synctest.Wait()
		must(t, calls.do(t.Context(), func() error { return nil }))
	})
}

// askingStorage is an empty keychain whose owner takes 8 seconds over each call.
type askingStorage struct{ prompts *int }

func (v askingStorage) ask()                       { *v.prompts++; time.Sleep(8 * time.Second) }
func (v askingStorage) get(string) (string, error) { v.ask(); return "", ErrNotFound }
func (v askingStorage) set(string, string) error   { v.ask(); return nil }
func (v askingStorage) remove(string) error        { v.ask(); return nil }

func TestAnOpenPromptIsAwaited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var prompts int
		s := &Store{
			backend: Keychain, storage: askingStorage{&prompts}, ready: func() error { return nil },
			calls: newCallSerializer(Keychain), cache: map[string]string{},
		}
		hurried, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := s.Get(hurried, "a"); !errors.Is(err, ErrNotReady) {
			t.Fatalf("a hurried Get: %v", err)
		}
		must(t, s.AwaitReady(t.Context()))
		wantSecret(t, s, "a", "")

		var list waits.List
		ctx, cancel := waits.WithLimit(list.Attend(t.Context(), ""), time.Second, nil)
		defer cancel()
		said := make(chan []waits.Notice, 1)
		time.AfterFunc(4*time.Second, func() { said <- list.Notices() })
		must(t, s.Set(ctx, "a", "x"))
		wantSecret(t, s, "a", "x")
		if notices := <-said; prompts != 2 || len(notices) != 1 || !strings.Contains(notices[0].Text, "prompt") {
			t.Errorf("%d prompts, and the user was told %q", prompts, notices)
		}
	})
}

func TestASlowBackendIsAwaited(t *testing.T) {
	for _, backend := range []Backend{Keychain, File, PKCS11} {
		synctest.Test(t, func(t *testing.T) {
			s := &Store{backend: backend, calls: newCallSerializer(backend)}
			hurried, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			slow := func() error { time.Sleep(callTimeout / 2); return nil }
			// The first call runs out of time, and the second has none left to begin with.
			for range 2 {
				if err := s.do(hurried, slow); !errors.Is(err, ErrNotReady) {
					t.Errorf("a hurried call to %s: %v", backend, err)
				}
			}
			must(t, s.AwaitReady(t.Context()))
		})
	}
}

func TestMacKeychainLockedUnderSSHNamesTheRemedy(t *testing.T) {
	err := explainKeychain(exec.Command(testbed.Need(t, "sh"), "-c", "exit 36").Run())
	if wantProblem(t, err, "locked"); !strings.Contains(problem.Hint(err), "security unlock-keychain") {
		t.Errorf("the hint is %q", problem.Hint(err))
	}
}
