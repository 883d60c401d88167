package upstream

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

// hang starts a call that the mock never answers. The result cancels it and
// returns its error.
func hang(r *rig, k *mock, owner string) (cancel func() error) {
	before := len(k.got("hang"))
	ctx, stop := context.WithCancel(r.t.Context())
	done := make(chan error, 1)
	go func() {
		_, _, err := r.Call(ctx, owner, "up__hang", nil, nil)
		done <- err
	}()
	testbed.Eventually(r.t, "the call to arrive", func() bool { return len(k.got("hang")) > before })
	return func() error { stop(); return <-done }
}

func TestResultsAreUntouched(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport string) {
		r := newRig(t, newMock(t, transport).cfg)
		const result = `{"z":12345678901234567890123,"content":[{"type":"audio","data":"AA=="},{"type":"future"}],"_meta":{"a":1.0}}`
		equal(t, r.call("a", "echo", result), result)
		equal(t, r.call("a", "echo", "{\n}"), "{}")
		r.fails("a", "echo", `[1]`, problem.Invalid, "JSON object")
		r.fails("a", "echo", "{}\n{}", problem.Invalid, "JSON object")
		r.fails("a", "echo", `{"isError":"maybe"}`, problem.Failed, "communication error")
		r.fails("a", "missing", "", problem.NotFound, "no tool")
	})
}

func TestSecurityConnectionsBelongToOwners(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport string) {
		k := newMock(t, transport)
		r := newRig(t, k.cfg)
		a, b := r.call("a", "session", ""), r.call("shared", "session", "")
		equal(t, a != b, true)
		r.Disconnect("shared")
		testbed.Eventually(t, "the upstream to see the end", func() bool { return len(k.live()) == 1 })
		r.Configure(map[string]config.Upstream{"up": k.cfg})
		equal(t, r.call("a", "session", ""), a)

		k.cfg.Shared = true
		r.Configure(map[string]config.Upstream{"up": k.cfg})
		shared := r.call("a", "session", "")
		equal(t, shared != a, true)
		r.Disconnect("a")
		r.Disconnect("shared")
		equal(t, r.call("b", "session", ""), shared)
		r.awaitConnections(1)
	})
}

func TestSecurityCancellationStaysWithItsCaller(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport string) {
		k := newMock(t, transport)
		k.cfg.Shared = true
		r := newRig(t, k.cfg)
		cancels := []func() error{hang(r, k, "a"), hang(r, k, "b")}
		calls := k.got("hang")
		equal(t, string(calls[0].ID) != string(calls[1].ID), true)
		for i, cancel := range cancels {
			equal(t, errors.Is(cancel(), context.Canceled), true)
			testbed.Eventually(t, "the cancellation", func() bool { return len(k.got("notifications/cancelled")) == i+1 })
			equal(t, string(k.got("notifications/cancelled")[i].Params.RequestID), string(calls[i].ID))
			r.call("c", "echo", "")
		}
	})
}

func TestSecurityProgressStaysWithItsCaller(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport string) {
		k := newMock(t, transport)
		k.cfg.Shared = true
		r := newRig(t, k.cfg)
		var callers sync.WaitGroup
		chatter := func(owner string, n int, each func()) {
			var last Progress
			_, _, err := r.Call(t.Context(), owner, "up__chatter", fmt.Appendf(nil, `{"n":%d}`, n), func(p Progress) {
				each()
				if p.Message != fmt.Sprint("of ", n) || p.Progress <= last.Progress {
					t.Errorf("%s got %v after %v", owner, p, last)
				}
				last = p
			})
			if err != nil || int(last.Progress) != n {
				t.Errorf("%s ended at %v: %v", owner, last, err)
			}
		}
		stuck, letGo := make(chan struct{}), make(chan struct{})
		callers.Go(func() { chatter("slow", 300, sync.OnceFunc(func() { close(stuck); <-letGo })) })
		<-stuck
		var quick sync.WaitGroup
		for n := range 5 {
			quick.Go(func() { chatter(strconv.Itoa(n), n+1, func() {}) })
		}
		quick.Wait()
		close(letGo)
		callers.Wait()
	})
}

func TestSecurityOversizedResultFailsOnlyItsCall(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport string) {
		k := newMock(t, transport)
		k.cfg.Shared, k.cfg.MaxResultBytes = true, 2000
		r := newRig(t, k.cfg)
		cancel := hang(r, k, "b")
		r.fails("a", "big", `{"n":1200000}`, problem.Failed, "size limit")
		r.fails("a", "big", `{"n":2000}`, problem.Failed, "size limit")
		r.call("a", "big", `{"n":1900}`)
		equal(t, errors.Is(cancel(), context.Canceled), true)
		equal(t, len(k.got("initialize")), 1)
	})
}

func TestSecurityCallNeverRunsTwice(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport string) {
		k := newMock(t, transport)
		r := newRig(t, k.cfg)
		r.fails("a", "crash", "", problem.Failed, "upstream up ")
		r.call("a", "echo", "")
		equal(t, len(k.got("crash")), 1)
		equal(t, len(k.got("echo")), 1)
		equal(t, len(k.got("initialize")), 2)
	})
}

func TestSecurityErrorsHoldNoSecret(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport string) {
		k := newMock(t, transport)
		if transport == config.TransportStdio {
			k.cfg.Env["TOKEN"] = "hunter2"
		} else {
			k.cfg.Headers = map[string]string{"Authorization": "Bearer hunter2"}
		}
		r := newRig(t, k.cfg)
		err := r.failure("a", "fail", "", problem.Failed, "")
		equal(t, problem.Public(err), "upstream up refused the request")
		contains(t, r.logged(), "bad token *** in /home/me")
		lacks(t, r.logged()+err.Error(), "hunter2")
	})
}

func TestSecurityFailedResultsHoldNoSecret(t *testing.T) {
	t.Parallel()
	k := newMock(t, config.TransportStdio)
	k.cfg.Env["UNTELLING"], k.cfg.Env["FORMAT"] = "hunter2", "text"
	r := newRig(t, k.cfg)
	const content = `"content":[{"type":"text","text":"400 for /x?key=hunt\u0065r2"}],"structuredContent":{"data":["hunter2"],"n":12345678901234567890}`
	equal(t, r.call("a", "echo", `{"isError":true,`+content+`}`),
		`{"content":[{"text":"400 for /x?key=***","type":"text"}],"isError":true,"structuredContent":{"data":["***"],"n":12345678901234567890}}`)
	equal(t, r.call("a", "echo", `{`+content+`}`), `{`+content+`}`)
}

func TestSecurityUpstreamIsOfferedNothing(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{config.TransportStdio, config.TransportHTTP} {
		k := newMock(t, transport)
		newRig(t, k.cfg).call("a", "ask", "")
		equal(t, string(k.got("initialize")[0].Params.Capabilities), "{}")
		testbed.Eventually(t, "both answers", func() bool { return len(k.got("")) == 2 })
		for _, answer := range k.got("") {
			equal(t, answer.Error != nil, string(answer.ID) == `"roots"`)
		}
	}
}

func TestTimeoutCancelsUpstream(t *testing.T) {
	t.Parallel()
	k := newMock(t, config.TransportHTTP)
	k.cfg.Timeout = config.Duration(200 * time.Millisecond)
	r := newRig(t, k.cfg)
	testbed.Eventually(t, "a call that times out after arriving", func() bool {
		r.fails("a", "hang", "", problem.Failed, "timed out")
		return len(k.got("hang")) > 0
	})
	testbed.Eventually(t, "the cancellation", func() bool { return len(k.got("notifications/cancelled")) > 0 })
}

func TestIdleConnectionEnds(t *testing.T) {
	t.Parallel()
	k := newMock(t, config.TransportStdio)
	k.cfg.IdleTimeout = config.Duration(time.Millisecond)
	r := newRig(t, k.cfg)
	cancel := hang(r, k, "busy")
	first := r.call("a", "session", "")
	r.awaitConnections(1)
	equal(t, r.call("a", "session", "") != first, true)
	equal(t, errors.Is(cancel(), context.Canceled), true)
	equal(t, r.Status()[0].LastError, "")
}

func TestSecurityCaps(t *testing.T) {
	t.Parallel()
	k := newMock(t, config.TransportStdio)
	r := newRig(t, k.cfg)
	for i := range maxChildren {
		r.call(strconv.Itoa(i), "echo", "")
	}
	r.fails("late", "echo", "", problem.Unavailable, "10 processes")
	_, err := r.Inspect(t.Context(), "up")
	check(t, err)
	r.Disconnect("0")
	r.awaitConnections(maxChildren - 1)
	r.call("late", "echo", "")

	before := len(k.got("hang"))
	for range maxCalls {
		go func() { _, _ = r.try("1", "hang", "") }()
	}
	testbed.Eventually(t, "the calls to arrive", func() bool { return len(k.got("hang")) == before+maxCalls })
	r.fails("1", "echo", "", problem.Unavailable, "still running")
	r.call("2", "echo", "")
}

func TestSecurityConnectionCap(t *testing.T) {
	t.Parallel()
	r := newRig(t, newMock(t, config.TransportHTTP).cfg)
	r.mu.Lock()
	for i := range maxConnections {
		_, err := r.start(r.servers["up"], strconv.Itoa(i), time.Hour)
		check(t, err)
	}
	r.mu.Unlock()
	r.fails("a", "echo", "", problem.Unavailable, "1000 upstream sessions")
}

func TestCrashLoopHoldsBackOnlyItsOwner(t *testing.T) {
	t.Parallel()
	k := newMock(t, config.TransportStdio)
	r := newRig(t, k.cfg)
	r.call("a", "echo", "")
	r.mu.Lock()
	r.servers["up"].crashes[ownerKey("a")] = retryState{failures: 20}
	r.mu.Unlock()
	r.fails("a", "crash", "", problem.Failed, "process unavailable")
	r.fails("a", "echo", "", problem.Failed, "try again in")
	status, err := json.Marshal(r.Status())
	check(t, err)
	contains(t, string(status), `"lastError":"upstream up process unavailable"`)
	r.call("b", "echo", "")
}
