package claude

import "encoding/json"

// Ceilings far above any real conversation. They keep a hostile peer from
// overflowing the totals that callers keep.
const (
	maxCostUSD = 1e6
	maxTokens  = 1e12
)

// turnUsage covers one turn, but neither its subagents nor compaction.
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
