package access_test

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/iris-teams/iris/pkg/access"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // a later -rapid.seed still wins
	_ = flag.Set("rapid.checks", "2000")
	os.Exit(m.Run())
}

func ExampleDecide() {
	inanna := access.Member{Name: "team-inanna", Rules: access.Rules{
		AllowedTools: []string{"send_message"}, AllowedTargets: []string{"team-*"}, DeniedTargets: []string{"team-prod"},
	}}
	alpha := access.Member{Name: "team-alpha", Rules: access.Rules{AllowedTools: []string{"*"}, AllowedTargets: []string{"*"}}}
	request := access.Request{Tool: "send_message", Target: "team-prod"}

	fmt.Println(access.Decide([]access.Member{alpha}, request).Allowed)
	detour := access.Decide([]access.Member{inanna, alpha}, request)
	fmt.Println(detour.Allowed, detour.Member, detour.Rule)
	// Output:
	// true
	// false team-inanna deniedTargets: "team-prod"
}

func TestSecurityRules(t *testing.T) {
	type list = []string
	for name, c := range map[string]struct {
		rules        access.Rules
		tool, target string
		want         bool
	}{
		"no rules":                      {access.Rules{}, "list_teams", "", false},
		"a tool without targets":        {access.Rules{AllowedTools: list{"*"}}, "send_message", "a", false},
		"a glob":                        {access.Rules{AllowedTools: list{"team_*"}}, "team_wake", "", true},
		"a glob is over the whole name": {access.Rules{AllowedTargets: list{"team-dev-*"}}, "", "x-team-dev-1", false},
		"a name is no prefix":           {access.Rules{AllowedTargets: list{"team-a"}}, "", "team-ab", false},
		"a target is no pattern":        {access.Rules{AllowedTargets: list{"team-a"}}, "", "team-*", false},
		"case counts":                   {access.Rules{AllowedTools: list{"send_message"}}, "SEND_MESSAGE", "", false},
		"a denied send, by its alias":   {access.Rules{AllowedTools: list{"*"}, DeniedTools: list{"send_message"}}, "quick_message", "", false},
		"a denied wake, for all":        {access.Rules{AllowedTools: list{"*"}, DeniedTools: list{"team_wake"}}, "team_wake_all", "", false},
		"allowing brings no alias":      {access.Rules{AllowedTools: list{"team_wake"}}, "team_wake_all", "", false},
		"a send brings its result":      {access.Rules{AllowedTools: list{"quick_message"}}, "message_result", "", true},
		"a denied send does not":        {access.Rules{AllowedTools: list{"ask_message"}, DeniedTools: list{"send_*"}}, "message_result", "", false},
		"a slash hides nothing":         {access.Rules{AllowedTools: list{"*/*"}, DeniedTools: list{"fs__*"}}, "fs__a/b", "", false},
		"a malformed deny denies":       {access.Rules{AllowedTools: list{"*"}, DeniedTools: list{"[a"}}, "list_teams", "", false},
		"nothing asked":                 {access.Rules{AllowedTools: list{"*"}}, "", "", false},
	} {
		d := access.Decide([]access.Member{{Name: "a", Rules: c.rules}}, access.Request{Tool: c.tool, Target: c.target})
		if d.Allowed != c.want {
			t.Errorf("%s: got %+v", name, d)
		}
	}
}

var (
	tools   = []string{"send_message", "ask_message", "quick_message", "message_result", "team_wake", "team_launch", "list_teams", "fs__read"}
	targets = []string{"team-a", "team-b", "team-prod", "other"}

	members = rapid.Custom(func(t *rapid.T) access.Member {
		patterns := func(names []string, globs ...string) *rapid.Generator[[]string] {
			return rapid.SliceOfN(rapid.SampledFrom(append(globs, names...)), 0, 3)
		}
		tool, target := patterns(tools, "*", "*", "*_message", "team_*"), patterns(targets, "*", "*", "team-*", "team-?")
		return access.Member{Name: rapid.SampledFrom(targets).Draw(t, "name"), Strict: rapid.IntRange(0, 5).Draw(t, "strict") == 5, Rules: access.Rules{
			AllowedTools: tool.Draw(t, "tools"), AllowedTargets: target.Draw(t, "targets"),
			DeniedTools: patterns(tools).Draw(t, "no tools"), DeniedTargets: patterns(targets).Draw(t, "no targets"),
		}}
	})
	requests = rapid.Custom(func(t *rapid.T) access.Request {
		return access.Request{Tool: rapid.SampledFrom(tools).Draw(t, "tool"), Target: rapid.SampledFrom(targets).Draw(t, "target"), ReadOnly: rapid.Bool().Draw(t, "read")}
	})
)

func TestSecurityDenyAlwaysWins(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		chain, req := rapid.SliceOfN(members, 1, 4).Draw(t, "chain"), requests.Draw(t, "request")
		for i := range chain {
			r := &chain[i].Rules
			r.AllowedTools, r.AllowedTargets = append(r.AllowedTools, req.Tool), append(r.AllowedTargets, req.Target)
		}
		r := &chain[rapid.IntRange(0, len(chain)-1).Draw(t, "denier")].Rules
		if rapid.Bool().Draw(t, "by tool") {
			r.DeniedTools = append(r.DeniedTools, req.Tool)
		} else {
			r.DeniedTargets = append(r.DeniedTargets, req.Target)
		}
		if d := access.Decide(chain, req); d.Allowed {
			t.Fatalf("allowed by %s", d.Rule)
		}
	})
}

func TestSecurityChainNeverGainsARight(t *testing.T) {
	allowed := 0
	rapid.Check(t, func(t *rapid.T) {
		chain, req := rapid.SliceOfN(members, 1, 3).Draw(t, "chain"), requests.Draw(t, "request")
		refuses := func(m access.Member) bool { return !access.Decide([]access.Member{m}, req).Allowed }
		d := access.Decide(chain, req)
		if d.Allowed == slices.ContainsFunc(chain, refuses) {
			t.Fatalf("the chain and its members disagree: %+v", d)
		}
		if d.Allowed {
			allowed++
		} else if !slices.ContainsFunc(chain, func(m access.Member) bool { return m.Name == d.Member && refuses(m) }) {
			t.Fatalf("the refusal is charged to %s, whose rules allow it", d.Member)
		}
	})
	if allowed == 0 {
		t.Fatal("no drawn request was allowed, so the property says nothing")
	}
}

func TestChainDepth(t *testing.T) {
	free := []access.Member{{Name: "a", Rules: access.Rules{AllowedTools: []string{"*"}}}}
	for depth, want := range map[int]bool{0: false, 8: true, 9: false} {
		if d := access.Decide(slices.Repeat(free, depth), access.Request{Tool: "list_teams"}); d.Allowed != want {
			t.Errorf("%d deep: %+v", depth, d)
		}
	}
}

func TestChainsShareNothing(t *testing.T) {
	parent := append(make(access.Chain, 0, 4), "a")
	left, right := parent.Then("b"), parent.Then("c")
	if left.String() != "a>b" || !slices.Equal(access.ParseChain("a>c"), right) || access.ParseChain(access.Operator).Then("a").String() != "a" {
		t.Fatalf("got %q and %q", left, right)
	}
}

func TestGrants(t *testing.T) {
	for grant, want := range map[string]int{"admin": 12, "*": 12, "team:*": 7, "cache:*": 2, "debug:read": 1, "admin:*": 0, "team": 0, "": 0} {
		g := access.Grants{grant}
		if got := len(g.Expand()); got != want || (g.Validate() == nil) != (want > 0) {
			t.Errorf("%q covers %d permissions, want %d", grant, got, want)
		}
	}
	for role, want := range map[string]int{"viewer": 2, "operator": 4, "developer": 7, "admin": 12} {
		if g, err := access.Role(role); err != nil || len(g.Expand()) != want {
			t.Errorf("%s: %v, %v", role, g, err)
		}
	}
	if _, err := access.Role("root"); err == nil {
		t.Error("an unknown role was accepted")
	}
}
