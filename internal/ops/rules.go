package ops

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config/configedit"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/ops/checkup"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

// listingTimeout is how long a change of rules waits to learn a lent server's tools.
const listingTimeout = 10 * time.Second

func allowTeam(ctx context.Context, env *Env, _ *gate.Call, a *wire.RuleArgs) (*wire.RulesOutcome, error) {
	o, err := changeRules(ctx, env, a, configedit.AllowTeam)
	if err != nil {
		return nil, err
	}
	o.Warnings = append(o.Warnings, stillRefused(env, a)...)
	if budget := env.Gate.Budget(a.Team); budget.BreakerUntil != 0 || budget.BlockedUntil != 0 {
		o.Warn(fmt.Sprintf(`%s is shut out for now; to let it back in, run "iris team unblock %[1]s"`, a.Team))
	}
	return o, nil
}

func disallowTeam(ctx context.Context, env *Env, _ *gate.Call, a *wire.RuleArgs) (*wire.RulesOutcome, error) {
	before := rulesOf(env, a.Team)
	o, err := changeRules(ctx, env, a, configedit.DisallowTeam)
	if err != nil {
		return nil, err
	}
	// A mistyped name takes no access away, and leaves no rule in the config for a
	// notice to point out. So warn of it here.
	known := checkup.KnownTools(env.Config(), env.Upstreams)
	for _, tool := range a.Tools {
		if why := known.WhyNoTool(strings.TrimPrefix(tool, "mcp__iris__")); why != "" && !slices.Contains(slices.Concat(before.AllowedTools, o.Rules.DeniedTools), tool) {
			o.Warn(fmt.Sprintf("%.80q %s", tool, why))
		}
	}
	for _, target := range a.Targets {
		if why := checkup.WhyNoTeam(env.Config(), target); why != "" && !slices.Contains(slices.Concat(before.AllowedTargets, o.Rules.DeniedTargets), target) {
			o.Warn(fmt.Sprintf("%.80q %s", target, why))
		}
	}
	return o, nil
}

func changeRules(ctx context.Context, env *Env, a *wire.RuleArgs, write func(path, home, name string, tools, targets []string) error) (*wire.RulesOutcome, error) {
	if len(a.Tools)+len(a.Targets) == 0 {
		return nil, problem.New(problem.Invalid, "name at least one tool or target")
	}
	for _, pattern := range slices.Concat(a.Tools, a.Targets) {
		if !access.ValidPattern(pattern) || strings.ContainsAny(pattern, ", ") {
			return nil, problem.New(problem.Invalid, "%.80q is not a name or a pattern", pattern).WithHint("give each name by itself; patterns use *, ? and [a-z]")
		}
	}
	before := env.Config().Teams[a.Team]
	if err := reloadAfter(env, write(env.ConfigPath, env.Home, a.Team, a.Tools, a.Targets)); err != nil {
		return nil, err
	}
	o := &wire.RulesOutcome{Outcome: wire.Outcome{Team: a.Team, Message: "changed the rules of " + a.Team}, Rules: rulesOf(env, a.Team)}
	if reflect.DeepEqual(before, env.Config().Teams[a.Team]) {
		o.Message = "the rules of " + a.Team + " needed no change"
	}
	o.Warnings = teamNotices(ctx, env, a.Team)
	return o, nil
}

// teamNotices returns the notices about a team's config. It first lists the tools
// of the lent servers that the team's rules name, so that those rules are checked
// too.
func teamNotices(ctx context.Context, env *Env, name string) []string {
	ctx, cancel := context.WithTimeout(ctx, listingTimeout)
	defer cancel()
	rules := env.Rules.Member(name).Rules
	for _, u := range env.Upstreams.Status() {
		named := func(pattern string) bool { return strings.HasPrefix(pattern, u.Name+"__") && pattern != u.Name+"__*" }
		if !env.Offline && !u.Listed && slices.ContainsFunc(slices.Concat(rules.AllowedTools, rules.DeniedTools), named) {
			_, _, _ = env.Upstreams.Probe(ctx, u.Name) // status and doctor report a server that fails
		}
	}
	return slices.DeleteFunc(checkup.KnownTools(env.Config(), env.Upstreams).Notices(), func(notice string) bool { return !strings.HasPrefix(notice, "teams."+name+".") })
}

// stillRefused says which of the things that were just allowed are refused all the same.
func stillRefused(env *Env, a *wire.RuleArgs) (warnings []string) {
	var requests []access.Request
	for _, tool := range Tools(env) {
		if _, asked := access.Match(a.Tools, tool.Name); asked {
			requests = append(requests, access.Request{Tool: tool.Name, ReadOnly: tool.ReadOnly})
		}
	}
	for _, name := range env.Config().TeamNames() {
		if _, asked := access.Match(a.Targets, name); asked || slices.ContainsFunc(a.Targets, func(t string) bool { return env.fullName(t) == name }) {
			requests = append(requests, access.Request{Target: name})
		}
	}
	decide, told := env.Rules.Decider(access.Chain{a.Team}), map[string]bool{}
	for _, req := range requests {
		if d := decide(req); !d.Allowed && !told[d.Rule] {
			told[d.Rule] = true
			warnings = append(warnings, fmt.Sprintf("%s is still refused (%s); %s", cmp.Or(req.Tool, req.Target), d.Rule, env.Rules.Remedy(d, req)))
		}
	}
	return warnings
}
