package upstream

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/upstream/oauth"
)

func TestSecurityLoginOverEitherTransport(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{config.TransportHTTP, config.TransportSSE} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			k := newMock(t, transport)
			var issued, oldestGood atomic.Int64
			oldestGood.Store(1)
			k.front = func(w http.ResponseWriter, r *http.Request) bool {
				var n int64
				_, _ = fmt.Sscanf(r.Header.Get("Authorization"), "Bearer token/number-%d", &n)
				w.Header().Set("Content-Type", "application/json")
				switch {
				case strings.HasPrefix(r.URL.Path, "/.well-known/"):
					http.NotFound(w, r)
				case r.URL.Path == "/register":
					_, _ = fmt.Fprint(w, `{"client_id":"iris"}`)
				case r.URL.Path == "/token":
					_, _ = fmt.Fprintf(w, `{"access_token":"token/number-%d","refresh_token":"the-refresh-token+1="}`, issued.Add(1))
				case n < oldestGood.Load():
					w.WriteHeader(http.StatusUnauthorized)
				default:
					return false
				}
				return true
			}
			k.cfg.Headers = map[string]string{"Idempotency-Key": "one"} // which keeps net/http from sending again, and must not keep iris
			r := newRig(t, k.cfg)
			r.fails("a", "echo", "", problem.Failed, `the user has to run "iris upstream login up"`)
			equal(t, r.Status()[0].Login, oauth.Needed)

			address, err := r.BeginLogin(t.Context(), "up")
			check(t, err)
			page, err := url.Parse(address)
			check(t, err)
			response, err := http.Get(page.Query().Get("redirect_uri") + "?code=abc&state=" + page.Query().Get("state"))
			check(t, err)
			_ = response.Body.Close()
			check(t, r.FinishLogin(t.Context(), "up"))
			equal(t, r.call("a", "echo", `{"a":"token/number-1","b":"token\/number-1 the-refresh-token+1="}`), `{"a":"***","b":"*** ***"}`)
			lacks(t, r.call("a", "echo", `{"a":"the-refresh-token\u002B1\u003d the-refresh-token%2B1%3D"}`), "the-refresh-token")
			equal(t, len(r.Warnings()), 0)

			oldestGood.Store(2)
			equal(t, r.call("a", "echo", `{"n":2}`), `{"n":2}`)
			equal(t, len(k.got("echo")), 3) // each ran once

			// A server that refuses every token gets one new one, and not one for each call.
			oldestGood.Store(100)
			for range 3 {
				r.fails("a", "echo", "", problem.Failed, "has lapsed")
			}
			equal(t, issued.Load() < 5, true)
			contains(t, problem.Hint(r.Warnings()[0].Err), "iris upstream login up")
			lacks(t, r.logged(), "token/number")
			if transport == config.TransportHTTP {
				keepsItsTokenFromAnotherServer(t, r, k.cfg)
			}
		})
	}
}

// keepsItsTokenFromAnotherServer points a signed-in upstream elsewhere and back,
// which ends the other server's connection when the login is in force again.
func keepsItsTokenFromAnotherServer(t *testing.T, r *rig, own config.Upstream) {
	other, goodbye := newMock(t, config.TransportHTTP), make(chan string, 1)
	other.front = func(_ http.ResponseWriter, request *http.Request) bool {
		if request.Method == http.MethodDelete {
			goodbye <- request.Header.Get("Authorization")
		}
		return false
	}
	r.Configure(map[string]config.Upstream{"up": other.cfg})
	r.call("a", "echo", "{}")
	r.Configure(map[string]config.Upstream{"up": own})
	equal(t, <-goodbye, "")
}
