package policy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/upstream"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

const testConfig = `
settings: {maxProcesses: 7}
upstreams: {notes: {command: notes}, mail: {command: mail}}
teams:
  alpha: {path: /work/alpha, description: The API, appendSystemPrompt: Be brief., grantPermission: "yes", trustedCallers: [enki]}
  beta: {path: /work/beta, reverseMcpPermissions: {allowedTools: ["*"], deniedTools: [team_sleep], allowedTargets: [alpha]}}
  strict: {path: /work/strict, grantPermission: "no", enableReverseMcp: false}
  inanna: {path: /i, remote: i.example, enableReverseMcp: true, reverseMcpPermissions: {allowedTools: [send_message, "notes__*"], allowedTargets: [alpha]}}
  enki: {path: /e, remote: e.example, enableReverseMcp: true}
`

// neighbours stands in for everything that the policy asks.
type neighbours struct {
	Hosts
	Approvals
	Upstreams
	Inboxes
	teamAccess map[string]trust.TeamAccess
	attended   bool
	caughtUp   []string // each wait for lent tools, as its reader and upstreams
	pinErr     error
	fate       string // what became of the last request: asked, allowed or refused
	request    consent.Request
}

func (n *neighbours) TeamAccess(name string) trust.TeamAccess { return n.teamAccess[name] }
func (n *neighbours) Knows(name string) bool                  { _, ok := n.teamAccess[name]; return ok }
func (n *neighbours) Check(string, config.Team) error         { return n.pinErr }
func (*neighbours) DoorWanted(name string) bool               { return name != "strict" }
func (*neighbours) HasDoor(binding string) bool               { return binding != "doorless" }

func (*neighbours) Inside(_ context.Context, name, _, file string) bool {
	folder := "/work/" + name
	if !path.IsAbs(file) {
		file = path.Join(folder, file)
	}
	return strings.HasPrefix(path.Clean(file)+"/", folder+"/")
}

func (*neighbours) InInbox(context.Context, team.ID, string) bool { return false }
func (*neighbours) InboxName(team.ID, string) string              { return "inbox" }

func (n *neighbours) CatchUp(_ context.Context, reader string, upstreams []string) {
	n.caughtUp = append(n.caughtUp, fmt.Sprint(reader, upstreams))
}

func (*neighbours) Lookup(name string) (upstream.Tool, bool) {
	return upstream.Tool{}, name == "notes__read"
}

func (n *neighbours) AskForAnswers(_ context.Context, r consent.Request, _ time.Duration) (json.RawMessage, error) {
	n.fate, n.request = "asked", r
	return nil, nil
}

func (n *neighbours) Attended(string) bool { return n.attended }
func (*neighbours) Of(string) []string     { return []string{"Bash(make *)"} }

func (n *neighbours) RecordDecision(_ context.Context, r consent.Request, answer error) error {
	if n.fate, n.request = "allowed", r; answer != nil {
		n.fate = "refused"
	}
	return answer
}

func newPolicy(t *testing.T) (*Conversations, *neighbours) {
	cfg, err := config.Parse([]byte(testConfig), "config.yaml", "/home")
	testbed.Must(t, err)
	n := &neighbours{teamAccess: map[string]trust.TeamAccess{}}
	rules := Rules{Config: func() *config.Config { return cfg }, Trust: n}
	return &Conversations{Rules: rules, Certificate: n, Hosts: n, Approvals: n, Allowances: n, Upstreams: n, Inboxes: n}, n
}

func permit(t *testing.T, p *Conversations, use team.ToolUse) error {
	_, err := p.Decide(t.Context(), team.PermissionRequest{ToolUse: use})
	return err
}

// conversation reads "a>b>c" as the chain a>b talking to c, and "c" as the operator doing so.
func conversation(text string) team.ID {
	chain := access.ParseChain(text)
	return team.ID{Caller: chain[:len(chain)-1].String(), Team: chain.Last()}
}

func TestSecurityWhoMayBeWokenAndMessaged(t *testing.T) {
	for _, c := range []struct {
		id, tool string
		standing trust.TeamAccess
		refusal  string
	}{
		{id: "inanna"},
		{id: "alpha>inanna", tool: "quick_message"},
		{id: "inanna>alpha", tool: "send_message"},
		{id: "inanna", standing: trust.TeamAccess{Team: "inanna", Disabled: true}},
		{id: "ghost", refusal: "no team named"},
		{id: "inanna", standing: trust.TeamAccess{Team: "inanna", RevokedAt: 1}, refusal: "is revoked"},
		{id: "inanna", standing: trust.TeamAccess{Team: "inanna", TunnelKilled: true}, refusal: "killed"},
		{id: "inanna", standing: trust.TeamAccess{Team: "inanna", Moving: true}, refusal: "has moved"},
		{id: "inanna>alpha", standing: trust.TeamAccess{Team: "inanna", Moving: true}, refusal: "has moved"},
		{id: "inanna>beta", refusal: "target beta is not allowed"},
		{id: "inanna>alpha>beta", refusal: "on its behalf"},
		{id: "inanna>alpha", tool: "quick_message", refusal: "tool quick_message is not allowed"},
		{id: "inanna>alpha", tool: "send_message", standing: trust.TeamAccess{Team: "inanna", Strict: true}, refusal: "read-only"},
		{id: "inanna>alpha", standing: trust.TeamAccess{Team: "inanna", RevokedAt: 1}, refusal: "key is revoked"},
		{id: "inanna>alpha>alpha", standing: trust.TeamAccess{Team: "inanna", Disabled: true}, refusal: "is disabled"},
		{id: "enki>alpha", refusal: "not allowed for enki"},
		{id: "strict>alpha", refusal: "enableReverseMcp is off"},
		{id: "ghost>alpha", refusal: "not in the config"},
	} {
		p, n := newPolicy(t)
		n.teamAccess[c.standing.Team] = c.standing
		err := p.Allow(t.Context(), conversation(c.id), c.tool)
		if (err == nil) != (c.refusal == "") || (err != nil && !strings.Contains(err.Error(), c.refusal)) {
			t.Errorf("%s with %q: got %v, want %q", c.id, c.tool, err, c.refusal)
		}
	}

	p, n := newPolicy(t)
	n.pinErr = errors.New("pinned to another")
	if p.Allow(t.Context(), conversation("inanna"), "") == nil || p.Allow(t.Context(), conversation("strict"), "") != nil {
		t.Error("a wrong pin should stop the teams that have a door, and no others")
	}
}

func TestSecurityRightsOnlyShrinkAlongAChain(t *testing.T) {
	p, _ := newPolicy(t)
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(names ...string) string { return names[random.IntN(len(names))] }
	anyTeam := func() string { return pick("alpha", "alpha", "beta", "inanna", "inanna", "enki", "strict", "ghost") }
	allowed := 0
	for range 3000 {
		var chain access.Chain
		for range 1 + random.IntN(4) {
			chain = chain.Then(anyTeam())
		}
		req := access.Request{Tool: pick("send_message", "team_sleep", "notes__read", "mail__send"), Target: pick("", anyTeam())}
		refuses := func(name string) bool { return !p.Decider(access.Chain{name})(req).Allowed }
		d := p.Decider(chain)(req)
		if d.Allowed == slices.ContainsFunc(chain, refuses) {
			t.Fatalf("%s asking %+v gets %+v", chain, req, d)
		}
		if server, _, lent := strings.Cut(req.Tool, "__"); d.Allowed && lent && !slices.Contains(p.Lenders(chain), server) {
			t.Fatalf("%s may call %s, but its lenders are %q", chain, req.Tool, p.Lenders(chain))
		}
		if payer := p.Payer(chain); !slices.Equal(payer, chain[:len(payer)]) || p.HasRemote(chain) != p.HasRemote(payer) {
			t.Fatalf("%s is paid for by %s", chain, payer)
		}
		if d.Allowed {
			allowed++
		}
	}
	if allowed < 100 {
		t.Fatalf("only %d of the requests were allowed, which proves little", allowed)
	}
}

func TestWhoAnswersForAChain(t *testing.T) {
	p, _ := newPolicy(t)
	for text, want := range map[string]struct{ payer, borrower, lenders string }{
		"alpha":               {"alpha", "alpha", "mail notes"},
		"alpha>beta":          {"alpha>beta", "beta", "mail notes"},
		"inanna>alpha>beta":   {"inanna", "inanna", "notes"},
		"inanna>alpha>inanna": {"inanna", "inanna", "notes"},
		"alpha>inanna>beta":   {"alpha>inanna", "inanna", "notes"},
		"inanna>enki":         {"inanna>enki", "enki", ""},
		"ghost>alpha":         {"ghost", "ghost", ""},
	} {
		chain := access.ParseChain(text)
		lenders := strings.Join(slices.Sorted(slices.Values(p.Lenders(chain))), " ")
		if p.Payer(chain).String() != want.payer || p.Borrower(chain) != want.borrower || lenders != want.lenders {
			t.Errorf("%s: got %s, %s and %q, want %+v", text, p.Payer(chain), p.Borrower(chain), lenders, want)
		}
	}
}

func TestSettingsAndPromptsFollowTheConfig(t *testing.T) {
	p, _ := newPolicy(t)
	remote, _ := p.Team("inanna")
	local, _ := p.Team("alpha")
	if _, exists := p.Team("ghost"); exists || !remote.Remote || local.Remote || p.Limits().MaxProcesses != 7 {
		t.Errorf("got %+v, %+v and %+v", remote, local, p.Limits())
	}
	for id, parts := range map[string][]string{
		"alpha":             {"You are alpha", "The API", "from the operator", "Be brief."},
		"enki>alpha":        {"from the team enki"},
		"inanna>beta>alpha": {"from the team beta", "working for inanna", "is a guest"},
	} {
		prompt := p.Prompt(conversation(id))
		missing := func(part string) bool { return !strings.Contains(prompt, part) }
		if slices.ContainsFunc(parts, missing) || missing("is a guest") == slices.Contains(parts, "is a guest") {
			t.Errorf("%s is told: %s", id, prompt)
		}
	}
}

func TestOnlyPreparingATurnWaitsForLentTools(t *testing.T) {
	p, n := newPolicy(t)
	id := conversation("inanna>alpha")
	testbed.Must(t, p.Allow(t.Context(), id, "send_message"))
	team.Courier(p).PrepareTurn(t.Context(), id)
	if want := []string{"inanna alpha[notes]"}; !slices.Equal(n.caughtUp, want) {
		t.Errorf("waited for %q, want %q", n.caughtUp, want)
	}
}
