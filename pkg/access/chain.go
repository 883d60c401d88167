package access

import (
	"slices"
	"strings"
)

// Operator is the name under which the user calls. No team may have it.
const Operator = "operator"

// maxDepth is the most teams that a chain may hold.
const maxDepth = 8

// Chain is a calling team, after everyone it is working for. The empty chain
// is the operator.
type Chain []string

// JobCaller returns the name under which the operator talks to a team in one of its jobs,
// or with "" outside any. No team's name has a "/".
func JobCaller(job string) string { return FullName(Operator, job) }

// FullName returns what the user calls a team, or one of its jobs: TEAM or TEAM/JOB.
func FullName(team, job string) string {
	if job == "" {
		return team
	}
	return team + "/" + job
}

// JobOf is the inverse of JobCaller. It returns "" for any other caller.
func JobOf(caller string) string {
	if job, ok := strings.CutPrefix(caller, Operator+"/"); ok {
		return job
	}
	return ""
}

// IsOperator reports whether a conversation's caller is the operator, in a job or not.
func IsOperator(caller string) bool { return caller == Operator || JobOf(caller) != "" }

// ParseChain is the inverse of Chain.String. It also takes a JobCaller.
func ParseChain(s string) Chain {
	if s == "" || IsOperator(s) {
		return nil
	}
	return strings.Split(s, ">")
}

// String gives "operator", or the teams joined by ">".
func (c Chain) String() string {
	if len(c) == 0 {
		return Operator
	}
	return strings.Join(c, ">")
}

// Last returns the team that is making the call, or Operator for the empty chain.
func (c Chain) Last() string {
	if len(c) == 0 {
		return Operator
	}
	return c[len(c)-1]
}

// Then returns the chain of team while it works for c.
func (c Chain) Then(team string) Chain { return append(slices.Clip(c), team) }
