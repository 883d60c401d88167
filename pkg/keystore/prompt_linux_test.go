package keystore

import (
	"testing"

	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/testbed"
)

func TestLockedKeychainAsksItsOwnerOnlyForAttendedWork(t *testing.T) {
	service := startKeychain(t)
	s := open(t, t.TempDir(), Auto, Keychain)
	var list waits.List
	attended := list.Attend(t.Context(), "")
	service.Lock()
	wantProblem(t, s.Set(attended, "a", "x"), "locked") // no dialog can be shown

	prompts := service.Prompter()
	wantProblem(t, s.Set(t.Context(), "a", "x"), "locked")
	if len(prompts) > 0 {
		t.Fatal("background work opened a prompt")
	}
	stored := make(chan error)
	go func() { stored <- s.Set(attended, "a", "x") }()
	testbed.Eventually(t, "the prompt, and word of it", func() bool { return len(prompts) > 0 && len(list.Notices()) > 0 })
	service.Unlock()
	must(t, <-stored)
	must(t, s.Check(t.Context()))
}
