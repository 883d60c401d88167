package gate

import (
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/access"
)

// resolveTarget puts the team's full name in the arguments themselves, so that
// the value that is authorised is the one the handler gets. It returns the
// name as it was asked for.
func (r *Request) resolveTarget(op *Op, args any) (asked string) {
	t, ok := args.(Targeted)
	if !ok || *t.Target() == "" {
		return ""
	}
	name := t.Target()
	asked = *name
	if full, exists := r.cfg.Resolve(asked); exists {
		*name = full
	} else if !strings.HasPrefix(asked, "team-") && !r.Caller.IsOperator() {
		// Give the rules the same name as they would see if such a team existed.
		*name = "team-" + asked
	} else if rules := r.gate.Rules; op.Effect == access.Withdraws && !rules.Knows(asked) && rules.Knows("team-"+asked) {
		*name = "team-" + asked
	}
	r.entry.TargetTeam = *name
	return asked
}

// checkTargetExists refuses a team that is not in the config. It lets a withdrawal
// through, since that must work while the config is broken.
func (r *Request) checkTargetExists(op *Op, asked string) error {
	if _, exists := r.cfg.Resolve(asked); exists || asked == "" || op.Effect == access.Withdraws {
		return nil
	}
	if op.OnJobs && r.Caller.IsOperator() && r.gate.Rules.KnowsJobsOf(asked) { // so that they can be forgotten
		return nil
	}
	if r.Caller.IsOperator() {
		return MistypedTeam(asked, r.cfg)
	}
	return NoSuchTeam(asked)
}

// authorise checks the operator's permissions, or the rules of every team in the
// chain. asked is the target's name as the caller wrote it.
func (r *Request) authorise(call *Call, args any, asked string) error {
	c, op := r.Caller, call.Op
	deny := func(violation bool, cause error) error {
		if violation {
			defer r.countViolation()
		}
		r.gate.Monitor.AuthzFailure(blamed(r.gate.Rules, r.payer), op.metricLabel())
		return r.refuse(r.auditEvent(op), cause)
	}
	if claiming, ok := args.(Claiming); ok && !r.isOwnName(claiming.Claim()) {
		return deny(true, problem.New(problem.Forbidden,
			"fromTeam does not match your credentials: you are %s; leave it out", c.Chain.Last()))
	}
	if !c.HasJobs() && (op.OnJobs || jobIn(args) != "") {
		return deny(true, problem.New(problem.Forbidden, "jobs are for the operator only"))
	}
	if err := r.checkAdminArguments(op, args); err != nil {
		return deny(true, err)
	}
	if c.IsOperator() {
		if err := r.checkOperator(op); err != nil {
			return deny(true, err)
		}
		return nil
	}

	call.decide, call.Remote = r.gate.Rules.Decider(c.Chain), r.gate.Rules.HasRemote(c.Chain)
	req := access.Request{Tool: op.Name, Target: r.entry.TargetTeam, ReadOnly: op.ReadOnly()}
	if req.ReadOnly && req.Target == c.Chain.Last() {
		req.Target = "" // a team may always look at itself
	}
	d := call.decide(req)
	if _, exists := r.cfg.Resolve(asked); d.Allowed && call.Remote && asked != "" && !exists {
		// No such team exists, and a remote caller must not learn that from the
		// answer. So also decide on the name as it was asked for, as for a team
		// that has just that name.
		req.Target = asked
		d = call.decide(req)
	}
	switch {
	case !op.ForTeams:
		return deny(true, problem.New(problem.Forbidden, "%s is for the operator only", op.Name))
	case !d.Allowed:
		r.entry.Detail = r.withRemedy(d, req, op)
		// The refusal repeats the name as it was asked for, so that it does not
		// show which teams exist.
		reason := strings.Replace(d.Reason, "target "+req.Target+" ", "target "+asked+" ", 1)
		// A decision that names no member came from no rule: the operator has
		// taken a team's access away. That is not the caller's violation.
		return deny(d.Member != "", problem.New(problem.Forbidden, "%.300s", reason))
	}
	if a, ok := args.(Enclosing); ok && a.HasFiles() {
		if target, exists := r.cfg.Resolve(asked); exists {
			if err := r.gate.Rules.MayPassFiles(append(slices.Clip(c.Chain), target)); err != nil {
				// It is no violation if only the target lacks the rule, which the caller can't know.
				return deny(r.gate.Rules.MayPassFiles(append(slices.Clip(c.Chain), c.Chain.Last())) != nil, err)
			}
		}
	}
	r.askRule = d.Ask
	return nil
}

func (r *Request) isOwnName(claim string) bool {
	full, _ := r.cfg.Resolve(claim)
	return claim == "" || claim == r.Caller.Chain.Last() || full == r.Caller.Chain.Last()
}

func (r *Request) checkOperator(op *Op) error {
	c := r.Caller
	if op.Permission != "" && !c.Grants.Has(op.Permission) {
		return problem.New(problem.Forbidden, "%s needs the permission %s, which these credentials lack", op.Name, op.Permission).
			WithHint(`to allow it, make a key that has it with "iris key generate NAME --permissions %s"`, op.Permission)
	}
	if _, listed := access.Match(c.Tools, op.Name); c.Tools != nil && !listed {
		return problem.New(problem.Forbidden, "%s is not among the tools that this token's scopes allow", op.Name)
	}
	return nil
}

func (r *Request) checkAdminArguments(op *Op, args any) error {
	if op.AdminArgument == nil {
		return nil
	}
	switch key := op.AdminArgument(args); {
	case key == "":
	case op.IsTool:
		return problem.New(problem.Forbidden, "no tool takes the argument %q; only the user can give it, on the command line", key)
	case !r.Caller.Grants.Has(access.Admin):
		return problem.New(problem.Forbidden, "the argument %q needs the permission %s, which these credentials lack", key, access.Admin)
	}
	return nil
}

// Offered returns a test for whether the caller may use an operation at all.
func (r *Request) Offered() func(*Op) bool {
	if r.Caller.IsOperator() {
		return func(op *Op) bool { return r.checkOperator(op) == nil }
	}
	return r.gate.offeredTo(r.Caller)
}

// OfferedTo returns a test for whether a Claude that iris runs for a chain of teams may
// use an operation at all.
func (g *Gate) OfferedTo(chain access.Chain) func(*Op) bool {
	return g.offeredTo(&Caller{Chain: chain})
}

func (g *Gate) offeredTo(c *Caller) func(*Op) bool {
	decide := g.Rules.Decider(c.Chain)
	return func(op *Op) bool {
		return op.ForTeams && (c.OwnClaude || !op.OnJobs) && decide(access.Request{Tool: op.Name, ReadOnly: op.ReadOnly()}).Allowed
	}
}
