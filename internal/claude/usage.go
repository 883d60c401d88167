package claude

import (
	"bytes"
	"encoding/json"
	"slices"
)

// Ceilings far above any real conversation. They keep a hostile peer from
// overflowing the totals that callers keep.
const (
	maxCostUSD      = 1e6
	maxTokens       = 1e12
	maxAnswerTokens = 1e7
)

// maxOpenAnswers is more than Claude and its subagents are ever being given at once.
const maxOpenAnswers = 32

// turnUsage covers one answer of the model, or one turn without its subagents and compaction.
type turnUsage struct {
	Input         float64 `json:"input_tokens"`
	CacheRead     float64 `json:"cache_read_input_tokens"`
	CacheCreation float64 `json:"cache_creation_input_tokens"`
	Output        float64 `json:"output_tokens"`
}

// modelUsage covers everything since the conversation began, by model.
type modelUsage map[string]struct {
	Input         float64 `json:"inputTokens"`
	CacheRead     float64 `json:"cacheReadInputTokens"`
	CacheCreation float64 `json:"cacheCreationInputTokens"`
	Output        float64 `json:"outputTokens"`
}

// Spending is dollars and tokens. Input includes cached tokens.
type Spending struct{ Cost, Input, Output float64 }

// Plus returns the sum.
func (s Spending) Plus(t Spending) Spending {
	return Spending{s.Cost + t.Cost, s.Input + t.Input, s.Output + t.Output}
}

// Beyond returns by how much each figure exceeds t's, or 0 where it does not.
func (s Spending) Beyond(t Spending) Spending {
	return Spending{max(s.Cost-t.Cost, 0), max(s.Input-t.Input, 0), max(s.Output-t.Output, 0)}
}

func bounded(n, limit float64) float64 { return min(max(n, 0), limit) }

func (u modelUsage) totals(cost float64) Spending {
	t := Spending{Cost: bounded(cost, maxCostUSD)}
	for _, m := range u {
		t.Input = bounded(t.Input+m.Input+m.CacheRead+m.CacheCreation, maxTokens)
		t.Output = bounded(t.Output+m.Output, maxTokens)
	}
	return t
}

// meter turns Claude's running totals into each turn's share. A resumed
// session carries on from its old totals, so they have to be asked for.
type meter struct {
	Known bool
	Last  Spending
	// Asked is the ID of get_usage, whose answer may be read only after attaching again.
	Asked string `json:",omitempty"`

	// Answers are the model's latest, each of which takes several lines. The slice is never
	// changed in place.
	Answers []meteredAnswer `json:",omitempty"`
	// Streaming is the ID of the one that is arriving piece by piece.
	Streaming string `json:",omitempty"`
}

// modelAnswer is what a line says of the answer that it is a part of.
type modelAnswer struct {
	ID    string
	Usage turnUsage
}

type meteredAnswer struct {
	ID   string
	Used Spending
}

// readAnswer returns the tokens that earlier lines of the same answer have not told of.
func (m *meter) readAnswer(a modelAnswer) Spending {
	if a.ID == "" || len(a.ID) > maxID {
		return Spending{}
	}
	used := Spending{
		Input:  bounded(a.Usage.Input+a.Usage.CacheRead+a.Usage.CacheCreation, maxAnswerTokens),
		Output: bounded(a.Usage.Output, maxAnswerTokens),
	}
	var before Spending
	isSame := func(other meteredAnswer) bool { return other.ID == a.ID }
	if i := slices.IndexFunc(m.Answers, isSame); i >= 0 {
		before = m.Answers[i].Used
	}
	added := used.Beyond(before)
	if added != (Spending{}) {
		others := slices.DeleteFunc(slices.Clone(m.Answers), isSame)
		m.Answers = append(others[max(0, len(others)+1-maxOpenAnswers):], meteredAnswer{a.ID, before.Plus(added)})
	}
	return added
}

// readStream is readAnswer for a stream event. Only these tell how long an answer turned
// out to be, and a subagent has none.
func (m *meter) readStream(in *incoming) Spending {
	var event struct {
		Type    string
		Message modelAnswer
		Usage   turnUsage
	}
	if in.ParentToolUseID != "" || !bytes.Contains(in.Event, []byte(`"usage"`)) || json.Unmarshal(in.Event, &event) != nil {
		return Spending{}
	}
	if event.Type == "message_start" && len(event.Message.ID) <= maxID {
		m.Streaming = event.Message.ID
		return m.readAnswer(event.Message)
	}
	return m.readAnswer(modelAnswer{m.Streaming, event.Usage})
}

// start sets the totals from the answer to get_usage, unless a result has already
// set them.
func (m *meter) start(resp controlResponse) {
	var reply struct {
		Session *struct {
			Cost  float64    `json:"total_cost_usd"`
			Usage modelUsage `json:"model_usage"`
		}
	}
	if !m.Known && json.Unmarshal(resp.Response, &reply) == nil && reply.Session != nil {
		m.Known, m.Last = true, reply.Session.Usage.totals(reply.Session.Cost)
	}
}

func (m *meter) charge(r *Result, in *incoming) {
	now := in.ModelUsage.totals(in.TotalCostUSD)
	if now == (Spending{}) {
		return // a crash reports zeros
	}
	if !m.Known {
		m.Known, m.Last = true, estimateBefore(now, in.Usage)
	}
	r.CostUSD = max(now.Cost-m.Last.Cost, 0)
	r.InputTokens = int64(max(now.Input-m.Last.Input, 0))
	r.OutputTokens = int64(max(now.Output-m.Last.Output, 0))
	r.Totals = now
	m.Last = now
}

// estimateBefore guesses the totals before a turn, sharing out the cost by tokens.
func estimateBefore(now Spending, u turnUsage) Spending {
	before := Spending{
		Input:  now.Input - bounded(u.Input+u.CacheRead+u.CacheCreation, now.Input),
		Output: now.Output - bounded(u.Output, now.Output),
	}
	before.Cost = now.Cost * (before.Input + before.Output) / max(now.Input+now.Output, 1)
	return before
}
