package claude

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"
)

func readAll(t *testing.T, input string) (events []Event) {
	t.Helper()
	s := Attach(discard{}, strings.NewReader(input), Handlers{Event: func(e Event) { events = append(events, e) }})
	<-s.Done()
	if !errors.Is(s.Err(), io.EOF) {
		t.Fatal(s.Err())
	}
	return events
}

type discard struct{}

func (discard) Write(p []byte) (int, error) { return len(p), nil }
func (discard) Close() error                { return nil }

func resultLine(text string) string {
	return `{"result":"` + text + `","type":"result","subtype":"success","user_message_uuid":"m"}` + "\n"
}

func TestOversizedToolResultKeepsItsID(t *testing.T) {
	for name, c := range map[string]struct{ content, extra string }{
		"long string":   {strings.Repeat(`é\"\\\u00e9`, 50_000), `0`},
		"many elements": {"ok", "[" + strings.Repeat(`{},`, 100_000) + "{}]"},
		"many strings":  {"ok", "[" + strings.Repeat(`"`+strings.Repeat("x", 200)+`",`, 2000) + "0]"},
	} {
		events := readAll(t, `{"type":"user","message":{"content":[{"type":"tool_result","content":"`+c.content+
			`","tool_use_id":"t1"}]},"tool_use_result":`+c.extra+"}\n"+resultLine("next"))
		if len(events) != 2 || events[0].Tool.ID != "t1" || len(events[0].Text) > ownShare || events[1].Text != "next" {
			t.Errorf("%s: got %.100v", name, events)
		}
	}
}

func TestReplyIsWholeOrAnError(t *testing.T) {
	large := strings.Repeat("x", 2*ownShare)
	if r := readAll(t, resultLine(large))[0].Result; r.IsError || r.Text != large {
		t.Errorf("a large reply: %.50v", r)
	}
	if r := readAll(t, resultLine(strings.Repeat("x", maxLine+1)))[0].Result; !r.IsError || r.MessageID != "m" {
		t.Errorf("a reply over the limit: %.50v", r)
	}
}

type repeat []byte

func (r repeat) Read(p []byte) (int, error) { return copy(p, r), nil }

func TestSecurityEndlessLineEndsTheSession(t *testing.T) {
	s := Attach(discard{}, repeat(bytes.Repeat([]byte("x"), readBuffer)), Handlers{})
	<-s.Done()
	if !errors.Is(s.Err(), errEndless) {
		t.Errorf("got %v", s.Err())
	}
}

func TestSecurityUnfinishedLinesShareOneBudget(t *testing.T) {
	heap := func() int {
		runtime.GC()
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	const peers, size = 30, 1 << 20
	start := []byte(`{"result":"` + strings.Repeat("x", size))
	before := heap()
	for range peers {
		r, w := io.Pipe()
		s := Attach(discard{}, r, Handlers{})
		defer func() {
			_ = w.Close()
			<-s.Done()
		}()
		_, err := w.Write(start)
		must(t, err)
	}
	if grew := heap() - before; grew > peers*size/2 {
		t.Errorf("%d unfinished lines of %d bytes hold %d", peers, size, grew)
	}
	if r := readAll(t, resultLine(strings.Repeat("x", ownShare/2)))[0].Result; r.IsError {
		t.Errorf("another session suffered: %s", r.Text)
	}
}

func FuzzStream(f *testing.F) {
	for _, seed := range []string{
		resultLine("hello"),
		`{"type":"result","total_cost_usd":1e308,"modelUsage":{"a":{"inputTokens":1e308,"cacheReadInputTokens":1e308,"outputTokens":-5}}}`,
		`{"type":"assistant","message":{"content":[{"type":"tool_use","id":"a","name":"b","input":{}}]}}`,
		`{"type":"user","message":{"content":[{"type":"tool_result","tool_use_id":"a","content":[{"text":"b"}]}]}}`,
		`{"type":"control_request","request_id":"1","request":{"subtype":"can_use_tool","tool_name":"Bash","input":{}}}`,
		`{"type":"control_response","response":{"request_id":"1"}}` + "\n\x00junk\\\"\n{",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		events := readAll(t, input+"\n"+resultLine("last"))
		if len(events) == 0 || events[len(events)-1].Text != "last" {
			t.Fatal("the line after the input was lost")
		}
		for _, e := range events {
			if r := e.Result; r != nil && (!(r.CostUSD >= 0 && r.CostUSD <= maxCostUSD) || r.InputTokens < 0 || r.OutputTokens < 0) {
				t.Fatalf("%+v", r)
			}
		}
		// Wherever the limit falls in a string, what is kept is still JSON.
		quoted, _ := json.Marshal(input)
		l := lineReader{} // over its limit from the start
		l.scan([]byte(`{"a":"` + strings.Repeat("x", cutString-len(input)%64) + string(quoted[1:]) + "}"))
		if !json.Valid(l.line) {
			t.Fatalf("cut to %q", l.line)
		}
	})
}
