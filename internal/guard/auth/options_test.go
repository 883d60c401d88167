package auth

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/testbed/oidc"
)

func TestSecurityAuditHeadersAll(t *testing.T) {
	a := start(t, `auditHeaders: [x-request-id, ALL], requiredHeaders: {X-Mark: hush}`)
	got := a.AuditHeaders(request("X-Request-Id", "7", "Accept", "*/*", "Authorization", "hush", "X-Mark", "hush", "X-Iris-Link", "hush",
		"Sec-WebSocket-Protocol", "iris, hush", "Referer", "https://me:hush@example.com/?a=1&access_token=hush"))
	const want = `x-request-id="7" Host="localhost:1615" Accept="*/*" Authorization="[masked]" Referer="https://[masked]example.com/?a=1&[masked]" ` +
		`Sec-Websocket-Protocol="[masked]" X-Iris-Link="[masked]" X-Mark="[masked]"`
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}

	r := request()
	for i := range 500 {
		r.Header.Set(fmt.Sprintf("X-Long-%03d", i), strings.Repeat("v", 300))
		if i != 30 && i != 499 {
			continue
		}
		if got = a.AuditHeaders(r); i == 30 && strings.Count(got, "X-Long-") != 31 {
			t.Errorf("long values crowded out headers: %s", got)
		}
	}
	if len(got) > maxAuditedTotal || !strings.HasSuffix(got, fmt.Sprintf("(+%d headers)", 500-strings.Count(got, "X-Long-"))) {
		t.Errorf("a flood of headers gave %d bytes: %s", len(got), got)
	}
}

func TestSecurityLeeway(t *testing.T) {
	token := func(claim string, offset time.Duration) *http.Request {
		return bearer(signHMAC(t, jose.HS256, sharedSecret, goodClaims("ci", "iris", object{claim: time.Now().Add(offset).Unix()})))
	}
	a := start(t, "auth: {"+jwtSection+"}")
	refused(t, a, token("exp", -time.Minute), "expired")
	refused(t, a, token("nbf", 2*time.Minute), "not valid yet")

	must(t, a.Configure(load(t, "auth: {"+strings.Replace(jwtSection, "enabled", "leeway: 300, enabled", 1)+"}")))
	watch(t, a, accepted(t, a, token("exp", -time.Minute), "status:read"))
	accepted(t, a, token("nbf", 2*time.Minute), "status:read")
	refused(t, a, token("exp", -301*time.Second), "expired")
	refused(t, a, token("nbf", 7*time.Minute), "not valid yet")
}

func TestKeyMetadataOutlivesRotationAndRestart(t *testing.T) {
	a, notes := start(t, ""), Metadata{"owner": "Zoë, in ops", "empty": ""}
	spec := KeySpec{Name: "ci", Grants: []string{"status:read"}, Metadata: notes}
	key, _, err := a.keys.Generate(t.Context(), spec)
	must(t, err)
	_, _, err = a.keys.Rotate(t.Context(), key.ID, "")
	must(t, err)
	a.keys.loaded.Store(false) // as after a restart
	list, err := a.keys.List(t.Context(), true)
	if must(t, err); len(list) != 1 || !maps.Equal(list[0].Metadata, notes) {
		t.Errorf("the keys are %+v", list)
	}
	for _, spec.Metadata = range []Metadata{{"": "x"}, {"a b": "x"}, {"a": "\x1b[2J"}, {"a": "\xff"}, {"a": strings.Repeat("x", 257)}} {
		_, _, err := a.keys.Generate(t.Context(), spec)
		wantProblem(t, err, problem.Invalid, "metadata")
	}
}

func TestSecurityLoginIsRefreshed(t *testing.T) {
	t.Parallel()
	for name, opaque := range map[string]bool{"JWT": false, "opaque": true} {
		t.Run(name, func(t *testing.T) {
			p := oidc.Start(t, oidc.Options{Opaque: opaque})
			a := start(t, oauthAPI(t, p, object{"refreshTokens": true}))
			var hours atomic.Int64 // an access token lasts for one
			a.now = func() time.Time { return wallClock().Add(time.Duration(hours.Load()) * time.Hour) }
			pending, code := beginLogin(t, a, p, "iris:cache:read")
			id, err := a.FinishLogin(t.Context(), pending, code)
			must(t, err)
			use := func() error {
				ctx, stop := a.Watch(t.Context(), id)
				defer stop()
				return context.Cause(ctx)
			}
			must(t, use())

			// The provider rotates refresh tokens, and ends a login that uses one twice.
			for round := 1; round <= 2; round++ {
				hours.Add(2)
				must(t, use())
				if asked := p.Requests(oidc.TokenPath); asked != 1+round {
					t.Fatalf("the provider was asked %d times", asked)
				}
			}
			hours.Add(2)
			var together sync.WaitGroup
			for range 8 {
				together.Go(func() {
					if err := use(); err != nil {
						t.Error(err)
					}
				})
			}
			together.Wait()

			p.Fail(oidc.TokenPath, oidc.Status(http.StatusBadGateway))
			hours.Add(2)
			wantProblem(t, use(), problem.Unauthenticated, "unavailable")
			p.Fail(oidc.TokenPath, nil)
			hours.Add(2)
			must(t, use())

			id.refresh.token = "no longer known"
			hours.Add(2)
			wantProblem(t, use(), problem.Unauthenticated, "has ended this login")
		})
	}
}
