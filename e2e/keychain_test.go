package e2e

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/secretservice"
)

func keychainRig(t *testing.T) (*rig.Rig, *secretservice.Service) {
	keychain := secretservice.Start(t)
	r, _ := doorRig(t)
	r.Settings(rig.M{"keystore": nil})
	r.Env = append(r.Env, keychain.Env()...)
	return r, keychain
}

// wantLockedKeychain checks a refusal. If asking the keychain to unlock took over a
// second, iris has rightly said first that it was waiting.
func wantLockedKeychain(t *testing.T, out rig.Output) {
	t.Helper()
	out.Stderr = strings.TrimPrefix(out.Stderr, "iris: waiting for the keychain: answer its prompt\n")
	wantCauseAndRemedy(t, out, "keychain", "unlock")
}

func TestSecurityKeysLiveInTheKeychain(t *testing.T) {
	t.Parallel()
	r, keychain := keychainRig(t)
	key := r.Door("inanna").Key()
	kept := func(key string) bool { return slices.Contains(slices.Collect(maps.Values(keychain.Secrets())), key) }
	if backend := r.Status().Daemon.Keystore; backend != "keychain" || !kept(key) || len(key) < 64 {
		t.Fatalf("the keystore is %q, and holds %v", backend, slices.Collect(maps.Keys(keychain.Secrets())))
	}
	if files := filesHoldingText(t, key, r.Home); len(files) > 0 {
		t.Fatalf("the key is in %v", files)
	}
	r.Run("daemon", "stop")
	r.Run("audit-verify")
	door := r.Door("inanna")
	if door.Key() != key {
		t.Fatal("a restart changed the key")
	}

	keychain.Lock()
	door.Want(door.Call("get_date", "{}"), 200)
	wantLockedKeychain(t, r.Try("rotate-key", "inanna"))
	door.Want(door.Call("get_date", "{}"), 200)
	r.Run("revoke-key", "inanna")
	door.Want(door.Call("get_date", "{}"), 401)
	awaitOneRecord(r, "key_revoked")

	keychain.Unlock()
	r.Run("rotate-key", "inanna")
	if next := r.Door("inanna").Key(); kept(key) || !kept(next) {
		t.Fatal("the keychain does not hold the new key alone")
	}
}

func TestSecurityLockedKeychainNeverStopsARevocation(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ shut, open func(*secretservice.Service) }{
		"locked":        {(*secretservice.Service).Lock, (*secretservice.Service).Unlock},
		"not answering": {(*secretservice.Service).Freeze, (*secretservice.Service).Thaw},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, keychain := keychainRig(t)
			r.Run("team", "wake", "inanna")
			r.Run("daemon", "stop")
			c.shut(keychain)

			out := r.Try("revoke-key", "inanna")
			rig.Contains(t, out.String(), "exit 0", "key revoked", "cannot record it yet")
			rig.Contains(t, r.Run("audit-query"), "team_wake")
			wantLockedKeychain(t, r.Try("team", "wake", "alpha"))
			r.Run("disable-reverse-mcp", "inanna") // the daemon is up now, without its audit key
			if s := r.Status(); s.Daemon.Keystore != "keychain" || r.ReadFile(".iris/secrets.json") != "" || !r.Team("inanna").Revoked {
				t.Fatalf("want the same keystore and a revoked team: %+v", s)
			}

			c.open(keychain)
			rig.Contains(t, awaitOneRecord(r, "key_revoked").Detail, "recorded late")
			awaitOneRecord(r, "reverse_mcp_disabled")
			testbed.Eventually(t, "the warning to clear", func() bool { return !strings.Contains(r.Run("status"), "audit log") })
			r.Run("team", "wake", "alpha")
			r.Run("audit-verify")
		})
	}
}

func TestNoKeychainMeansAFileForGood(t *testing.T) {
	t.Parallel()
	keychain := secretservice.Start(t)
	r := rig.New(t)
	r.Local("team-alpha")
	r.Settings(rig.M{"keystore": nil})
	key := r.Door("alpha").Key()
	rig.Contains(t, r.Run("status"), "no OS keychain", "owner-only file")
	rig.Contains(t, r.ReadFile(".iris/secrets.json"), key)

	r.Run("daemon", "stop")
	r.Env = append(r.Env, keychain.Env()...)
	if r.Door("alpha").Key() != key || len(keychain.Secrets()) > 0 {
		t.Fatal("a keychain that appeared later was taken up")
	}
}
