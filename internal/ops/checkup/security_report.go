package checkup

import (
	"context"
	"fmt"
	"slices"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/wire"
)

// Checklists evaluates the set-up and operational checklists. It contacts no host. Items
// about a team cover the one named, or else each remote team that has a door.
func (k *Checker) Checklists(ctx context.Context, only string) []wire.ChecklistItem {
	c := &checklist{Checker: k, health: k.Daemon.Health()}
	cfg := k.Config()
	for _, name := range cfg.TeamNames() {
		t := cfg.Teams[name]
		if name == only || (only == "" && t.IsRemote() && t.HasDoor()) {
			c.teams = append(c.teams, name)
		}
	}
	c.setup(ctx)
	c.operations(ctx)
	return c.items
}

// checklist collects items.
type checklist struct {
	*Checker
	health []wire.Finding
	teams  []string // those that get items of their own
	items  []wire.ChecklistItem
}

// itemResult is an item's Status, Detail and Hint.
type itemResult struct{ status, detail, hint string }

func passes(format string, args ...any) itemResult {
	return itemResult{wire.Pass, fmt.Sprintf(format, args...), ""}
}

func warns(hint, format string, args ...any) itemResult {
	return itemResult{wire.Warn, fmt.Sprintf(format, args...), hint}
}

// fails uses the error's own remedy, if it has one.
func fails(hint string, err error) itemResult {
	if own := problem.Hint(err); own != "" {
		hint = own
	}
	return itemResult{wire.Fail, err.Error(), hint}
}

func (c *checklist) add(list, id, team string, v itemResult) {
	c.items = append(c.items, wire.ChecklistItem{List: list, ID: id, Team: team, Status: v.status, Detail: v.detail, Hint: v.hint})
}

// finding returns the first health finding with that code, about that team or none.
func (c *checklist) finding(code, team string) (wire.Finding, bool) {
	i := slices.IndexFunc(c.health, func(f wire.Finding) bool { return f.Code == code && f.Team == team })
	if i < 0 {
		return wire.Finding{}, false
	}
	return c.health[i], true
}
