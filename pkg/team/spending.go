package team

import "github.com/iris-teams/iris/internal/claude"

// account keeps what a process spends from being missed, or counted twice. Only a turn's
// result tells its cost and all of its tokens, and a turn that ends with its process has
// none. So tokens are counted as the model's answers arrive, and a result adds the rest.
// If none comes, the session's next process adds the rest, from the totals that Claude
// saved as it ended.
type account struct {
	// Totals are the session's, as Claude last gave them, or nil.
	Totals *claude.Spending `json:",omitempty"`
	// Ahead has been counted, and is not in them yet.
	Ahead claude.Spending `json:",omitzero"`
}

// The methods in this file need m.mu.

// countTokens counts a part of a turn that is under way.
func (c *conversation) countTokens(used claude.Spending) {
	a := &c.process.Work.Account
	a.Ahead = a.Ahead.Plus(used)
	c.charge(used)
}

// countResult counts what countTokens has not.
func (c *conversation) countResult(r *claude.Result) {
	if r.Totals == (claude.Spending{}) {
		return
	}
	a := &c.process.Work.Account
	share := claude.Spending{Cost: r.CostUSD, Input: float64(r.InputTokens), Output: float64(r.OutputTokens)}
	c.charge(share.Beyond(a.Ahead))
	a.Ahead = a.Ahead.Beyond(share)
	a.Totals = new(r.Totals)
	c.session.remains.Counted = nil // too late: these totals hold more than the last process's
}

// openAccount takes the totals with which a process has begun. A Claude that was killed
// saves none, so they may be lower than what has been counted.
func (c *conversation) openAccount(totals claude.Spending) {
	c.process.Work.Account.Totals = &totals
	if counted := c.session.remains.Counted; counted != nil {
		c.charge(totals.Beyond(*counted))
		c.session.remains.Counted = nil
	}
}

// closeAccount leaves word for the next process, if this one may have spent more than was
// counted.
func (c *conversation) closeAccount() {
	w := &c.process.Work
	a := w.Account
	if a.Totals != nil && (w.unfinished() || w.Working || a.Ahead != claude.Spending{}) {
		c.session.remains.Counted = new(a.Totals.Plus(a.Ahead))
	}
}

func (c *conversation) charge(s claude.Spending) {
	spent := Usage{CostUSD: s.Cost, InputTokens: int64(s.Input), OutputTokens: int64(s.Output)}
	c.m.usage[c.id.Team] = c.m.usage[c.id.Team].plus(spent)
	c.unsaved.spent = c.unsaved.spent.plus(spent)
}

func (u Usage) plus(v Usage) Usage {
	return Usage{u.Messages + v.Messages, u.CostUSD + v.CostUSD, u.InputTokens + v.InputTokens, u.OutputTokens + v.OutputTokens}
}
