package team_test

import (
	"errors"
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

// spends has the model give an answer of two blocks, for 100 and 10 tokens, and a subagent's for 100.
func (p *puppet) spends() {
	const answer = `{"id":%q,"usage":{"input_tokens":40,"cache_read_input_tokens":60,"output_tokens":0},"content":[]}`
	p.say(`{"type":"stream_event","event":{"type":"message_start","message":`+answer+`}}`, "own")
	p.say(`{"type":"assistant","message":`+answer+`}`, "own")
	p.say(`{"type":"assistant","parent_tool_use_id":"u","message":`+answer+`}`, "nested")
	p.say(`{"type":"assistant","message":`+answer+`}`, "own")
	p.say(`{"type":"stream_event","event":{"type":"message_delta","usage":{"output_tokens":10}}}`)
}

func (w *world) spent(cost float64, input, output int64) {
	w.t.Helper()
	got := w.Usage()["alpha"]
	if got.CostUSD != cost || got.InputTokens != input || got.OutputTokens != output {
		w.t.Fatalf("the usage is %+v, want $%g, %d and %d", got, cost, input, output)
	}
}

func TestAResultAddsOnlyWhatIsNotYetCounted(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "work")
		c := h.only()
		c.spends()
		w.Detach()
		h.reopen(w)
		w.spent(0, 200, 10)
		c.result(`"user_message_uuid":"` + id + `","modelUsage":{"m":{"inputTokens":200,"outputTokens":20}}`)
		w.spent(0.25, 200, 20)
	})
}

func TestATurnThatEndsWithItsProcessIsCountedOnce(t *testing.T) {
	for name, end := range map[string]func(*world, *puppet){
		"sleep": func(w *world, _ *puppet) { _, _ = w.Sleep(everyone, true) },
		"close": func(w *world, _ *puppet) { w.Close() },
		"death": func(_ *world, c *puppet) { c.exit(errors.New("killed")) },
	} {
		// A Claude saves its totals when it ends, unless it is killed outright.
		for saved, want := range map[string]team.Usage{
			`{}`: {InputTokens: 200, OutputTokens: 10},
			`{"total_cost_usd":0.5,"model_usage":{"m":{"inputTokens":200,"outputTokens":20}}}`: {CostUSD: 0.5, InputTokens: 200, OutputTokens: 20},
		} {
			t.Run(name, func(t *testing.T) {
				puppets(t, func(w *world, h *puppetHost) {
					w.send(alpha, "work")
					h.only().spends()
					end(w, h.only())
					w.pass(time.Second)
					h.change(func() { h.slowUsage = true })
					w.Close()
					h.reopen(w)
					w.spent(0, 200, 10)
					for range 2 {
						w.wake(alpha)
						c := h.only()
						c.say(`{"type":"control_response","response":{"subtype":"success","request_id":%q,"response":{"session":%s}}}`, c.usageRequest, saved)
						w.Close()
						h.reopen(w)
						w.spent(want.CostUSD, want.InputTokens, want.OutputTokens)
					}
				})
			})
		}
	}
}
