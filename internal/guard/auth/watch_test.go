package auth

import (
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/access"
)

func expiringKey(t *testing.T, a *Authenticator) string {
	t.Helper()
	_, secret, err := a.keys.Generate(t.Context(), KeySpec{Name: "ci", Grants: access.Grants{"admin"}, Lifetime: time.Hour})
	must(t, err)
	return secret
}

func TestSecurityExpiryEndsKeyAndStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := start(t, "")
		secret, begun := expiringKey(t, a), time.Now()
		stream := watch(t, a, accepted(t, a, bearer(secret), "admin"))
		<-stream.Done()
		ended(stream, t, "expired")
		refused(t, a, bearer(secret), "expired")
		if keys, _ := a.keys.List(t.Context(), false); time.Since(begun) != time.Hour || keys[0].UsageCount != 1 || keys[0].Status != "expired" {
			t.Fatalf("after %s: %+v", time.Since(begun), keys[0])
		}
	})
}

func TestSecurityStreamEndsSoonAfterSleepingPastExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := start(t, "")
		var slept atomic.Int64
		a.now = func() time.Time { return wallClock().Add(time.Duration(slept.Load())) }
		stream := watch(t, a, accepted(t, a, bearer(expiringKey(t, a)), "admin"))
		synctest.Wait()
		slept.Store(int64(8 * time.Hour))
		woke := time.Now()
		ended(stream, t, "expired")
		if late := time.Since(woke); late > recheckEvery {
			t.Fatalf("the stream outlived its key by %s of waking time", late)
		}
	})
}

func TestSecurityRevocationBeforeWatchIsSeen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := start(t, "")
		key, secret := newKey(t, a)
		_, otherSecret := newKey(t, a)
		id := accepted(t, a, bearer(secret), "debug:read")
		other := watch(t, a, accepted(t, a, bearer(otherSecret), "debug:read"))
		_, err := a.keys.Revoke(t.Context(), key.ID)
		must(t, err)
		stream, stop := a.Watch(t.Context(), id)
		defer stop()
		if synctest.Wait(); stream.Err() == nil || other.Err() != nil {
			t.Fatalf("revoked: %v; other: %v", stream.Err(), other.Err())
		}
		a.Close()
		ended(other, t, "shutting down")
	})
}

func TestSecurityReloadEndsOnlyStreamsThatNoLongerHold(t *testing.T) {
	section := func(old, replacement string) string {
		return "auth: {" + strings.Replace(jwtSection, old, replacement, 1) + "}"
	}
	for _, c := range []struct{ api, reason string }{
		{section(`"status:read"`, `"admin"`), ""},
		{section(`"status:read"`, `"cache:read"`), "lost permissions"},
		{section("issuer:", "scopeToolMapping: {read: [get_date]}, issuer:"), "lost permissions"},
		{section("0123", "3210"), "signature"},
		{section("true", "false"), "turned off"},
		{section("", "") + `, ipAllowlist: ["::1"]`, "address"},
	} {
		synctest.Test(t, func(t *testing.T) {
			a := start(t, section("", ""))
			token := signHMAC(t, jose.HS256, sharedSecret, goodClaims("ci", "iris", nil))
			stream := watch(t, a, accepted(t, a, bearer(token), "status:read"))
			must(t, a.Configure(load(t, c.api)))
			if synctest.Wait(); (stream.Err() == nil) != (c.reason == "") {
				t.Fatalf("after %s: %v", c.api, stream.Err())
			}
			if c.reason != "" {
				ended(stream, t, c.reason)
			}
		})
	}
}

func TestSecurityFailedAttemptsAreLimitedButLockNobodyOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := start(t, "auth: {failedAttempts: {max: 3, windowMs: 1m}, "+jwtSection+"}")
		_, secret := newKey(t, a)
		for range 3 {
			refused(t, a, bearer("iris_sk_wrong"), "not valid")
		}
		time.Sleep(20 * time.Second)
		_, err := a.Authenticate(bearer("iris_sk_wrong"))
		wantProblem(t, err, problem.Limited, "too many failed attempts")
		var retry interface{ RetryAfter() time.Duration }
		if !errors.As(err, &retry) || retry.RetryAfter() != 40*time.Second {
			t.Fatalf("no RetryAfter of 40s in %v", err)
		}

		accepted(t, a, bearer(secret), "debug:read")
		refused(t, a, request(), "required")
		stale := goodClaims("ci", "iris", object{"exp": time.Now().Unix() - 1})
		refused(t, a, bearer(signHMAC(t, jose.HS256, sharedSecret, stale)), "expired")
		elsewhere := bearer("iris_sk_wrong")
		elsewhere.RemoteAddr = "[::1]:50000"
		refused(t, a, elsewhere, "not valid")

		time.Sleep(40 * time.Second)
		refused(t, a, bearer("iris_sk_wrong"), "not valid")
	})
}

func TestSecurityLookupsArePacedAndFreshConnectionsGoFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limits, tries := load(t, "").Auth.FailedAttempts, newAttempts()
		flood, _ := readCredentials(request())
		newcomer := *flood
		newcomer.conn = "127.0.0.1:50001"
		for range 100 {
			refund, err := tries.lookup(t.Context(), &newcomer)
			must(t, err)
			refund()
		}
		asked, begun := 0, time.Now()
		for range 1000 {
			if _, err := tries.lookup(t.Context(), flood); err == nil {
				asked++
			}
			tries.failed(flood, limits)
		}
		_, err := tries.lookup(t.Context(), &newcomer)
		if asked != lookupBurst || err != nil || time.Since(begun) != lookupEvery {
			t.Fatalf("the flood asked %d times; the newcomer got %v after %s", asked, err, time.Since(begun))
		}
	})
}
