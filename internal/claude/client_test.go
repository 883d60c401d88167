package claude

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// peer plays Claude, line by line, inside a synctest bubble. The bubble also
// fails a test that leaves a goroutine of the session behind.
type peer struct {
	*Client
	t   *testing.T
	in  *bufio.Reader
	out *io.PipeWriter
}

func withPeer(t *testing.T, h Handlers, test func(t *testing.T, p *peer)) {
	synctest.Test(t, func(t *testing.T) {
		inR, inW := io.Pipe()
		outR, outW := io.Pipe()
		p := &peer{Attach(inW, outR, h), t, bufio.NewReader(inR), outW}
		defer func() {
			_ = outW.Close()
			<-p.Done()
			time.Sleep(2 * closeGrace)
		}()
		test(t, p)
	})
}

func (p *peer) say(format string, args ...any) {
	_, _ = fmt.Fprintf(p.out, format+"\n", args...)
	synctest.Wait()
}

func (p *peer) hear() string {
	line, err := p.in.ReadString('\n')
	must(p.t, err)
	return line
}

func (p *peer) answer(response string) {
	var req requestLine
	must(p.t, json.Unmarshal([]byte(p.hear()), &req))
	p.say(`{"type":"control_response","response":{"subtype":"success","request_id":%q,"response":%s}}`, req.RequestID, response)
}

func (p *peer) request(id any, input string) {
	p.say(`{"type":"control_request","request_id":"%v","request":{"subtype":"can_use_tool","tool_name":"Bash","input":%s}}`, id, input)
}

func async(f func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return done
}

func TestSecurityOnlyProgressIsHeard(t *testing.T) {
	withPeer(t, Handlers{}, func(t *testing.T, p *peer) {
		began := p.LastHeard()
		time.Sleep(time.Minute)
		ping := async(func() error { return p.Ping(t.Context()) })
		for _, id := range []string{"", "0", "1"} {
			p.say(`motd`+"\n"+`{"type":"keep_alive"}`+"\n"+`{"type":"control_response","response":{"subtype":"success","request_id":%q}}`, id)
		}
		if len(ping) != 0 {
			t.Fatal("a forged answer was taken")
		}
		p.answer("{}")
		must(t, <-ping)
		if !p.LastHeard().Equal(began) {
			t.Error("junk or a ping counted as progress")
		}
		p.say(`{"type":"stream_event"}`)
		if !p.LastHeard().Equal(time.Now()) {
			t.Error("progress was missed")
		}
	})
}

func TestFrozenPeerBlocksNobody(t *testing.T) {
	withPeer(t, Handlers{}, func(t *testing.T, p *peer) {
		for range 2 * maxAsked {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			if err := p.Send(ctx, "id", "text"); !errors.Is(err, context.DeadlineExceeded) {
				t.Fatal(err)
			}
			cancel()
		}
		ping := async(func() error { return p.Ping(t.Context()) })
		p.Close()
		if err := <-ping; !errors.Is(err, errClosed) {
			t.Error(err)
		}
	})
}

func TestSecurityRequestsAreBounded(t *testing.T) {
	var waiting atomic.Int32
	withPeer(t, Handlers{Permission: func(ctx context.Context, _ ToolUse, _ Suggestion) Decision {
		waiting.Add(1)
		defer waiting.Add(-1)
		<-ctx.Done()
		return Decision{Allow: true}
	}}, func(t *testing.T, p *peer) {
		p.request("cut", `"`+strings.Repeat("x", maxLine)+`"`)
		contains(t, p.hear(), `"deny"`)
		for i := range 10 * maxAsked {
			p.request(i, "{}")
		}
		contains(t, p.hear(), "too many")
		p.say(`{"type":"control_cancel_request","request_id":"0"}`)
		if n := waiting.Load(); n != maxAsked-1 {
			t.Errorf("%d handlers are running", n)
		}
	})
}

func TestInitializeDistrustsItsAnswer(t *testing.T) {
	withPeer(t, Handlers{}, func(t *testing.T, p *peer) {
		var info Info
		done := async(func() (err error) {
			info, err = p.BeginInitialize(t.Context(), "")()
			return err
		})
		p.answer(`{"pid":-1,"claude_code_version":"2.1.247\u001b[2J"}`)
		if err := <-done; !errors.Is(err, ErrTooOld) || info.PID != 0 || strings.Contains(info.Version, "\x1b") {
			t.Errorf("%+v, %v", info, err)
		}
	})
}

func TestSecurityServerErrorsHoldNoHeader(t *testing.T) {
	withPeer(t, Handlers{}, func(t *testing.T, p *peer) {
		done := async(func() error { return p.SetServer(t.Context(), "url", map[string]string{"A": "Bearer s3cret"}) })
		p.answer(`{"errors":{"iris":"s3cret\nis wrong"}}`)
		contains(t, fmt.Sprint(<-done), "iris: *** is wrong")
	})
}

func TestCostOfAResumedSessionWithNoStartingTotal(t *testing.T) {
	const line = `{"type":"result","total_cost_usd":%d,"usage":{"input_tokens":10},"modelUsage":{"m":{"inputTokens":%d}}}` + "\n"
	var costs []float64
	for _, e := range readAll(t, fmt.Sprintf(line+line+line, 10, 100, 0, 0, 12, 110)) {
		costs = append(costs, e.Result.CostUSD)
	}
	if !slices.Equal(costs, []float64{1, 0, 2}) {
		t.Errorf("got %v", costs)
	}
}

func TestCheckVersion(t *testing.T) {
	for version, ok := range map[string]bool{
		"2.1.296": true, "2.1.328 (Claude Code)\n": true, "2.10.0-beta.1": true, "3.0.0": true,
		"2.1.295": false, "2.1.248": false, "2.0.999": false, "1.9.300 (Claude Code)": false, "": false, "latest": false,
	} {
		if err := CheckVersion(version); (err == nil) != ok {
			t.Errorf("%q: %v", version, err)
		}
	}
}
