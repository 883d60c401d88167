package checkup

import (
	"fmt"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

// checkRules is doctor's check of some teams' rules. It returns nothing for rules
// that are in order.
func (k *Checker) checkRules(teams []string) (checks []wire.Check) {
	known := KnownTools(k.Config(), k.Upstreams)
	for _, name := range teams {
		if err := k.everyMessageRefused(known, name); err != nil {
			c := wire.CheckOf("rules", "", err)
			c.Team = name
			checks = append(checks, c)
		}
		rules := k.Rules.Member(name).Rules
		for _, pattern := range slices.Concat(rules.AllowedTools, rules.DeniedTools) {
			if why := known.WhyNoTool(pattern); why != "" {
				checks = append(checks, wire.Check{Name: "rules", Team: name, Status: "warning", Detail: fmt.Sprintf("%.80q %s", pattern, why), Hint: `correct it with "iris config edit"`})
			}
		}
	}
	return checks
}

// everyMessageRefused returns an error if a team's rules seem meant to let it send
// messages, but allow none. Rules that only lend it tools are in order.
func (k *Checker) everyMessageRefused(known ToolIndex, name string) error {
	cfg := k.Config()
	if t := cfg.Teams[name]; !t.HasDoor() || (t.Permissions == nil && !t.IsRemote()) {
		return nil
	}
	rules := k.Rules.Member(name).Rules
	allows := func(req access.Request) bool {
		return access.Decide([]access.Member{{Name: name, Rules: rules}}, req).Allowed
	}
	allowsTool := func(tool string) bool { return allows(access.Request{Tool: tool}) }
	sends := slices.ContainsFunc(append(wire.SendMessage.Names(), wire.QuickMessage.Names()...), allowsTool)
	reaches := slices.ContainsFunc(cfg.TeamNames(), func(target string) bool { return target != name && allows(access.Request{Target: target}) })
	mistyped := slices.ContainsFunc(rules.AllowedTools, func(p string) bool { return known.WhyNoTool(p) != "" && !strings.Contains(p, "__") })
	switch {
	case sends && !reaches && (len(rules.AllowedTargets) > 0 || !slices.Contains(rules.AllowedTools, "*")):
		return problem.New(problem.Forbidden, "every message that it sends would be refused, since its rules reach no other team").
			WithHint(`run "iris team allow %s --target TEAM"`, name)
	case !sends && (mistyped || len(rules.AllowedTools) == 0):
		flags := "--tool send_message"
		if !reaches {
			flags += " --target TEAM"
		}
		return problem.New(problem.Forbidden, "every message that it sends would be refused, since its rules do not allow send_message").
			WithHint(`run "iris team allow %s %s"`, name, flags)
	}
	return nil
}
