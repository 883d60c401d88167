// Package gate holds the checks that every operation passes, whichever way it
// arrived. Any check that errors denies.
//
// # A request
//
// A server takes each request through two calls, on the request's own goroutine.
//
// Gate.Admit makes the checks that need no operation: size, origin and address,
// credentials, and circuit breaker. The Entrance supplies those that differ from
// one listener to another. Admit then reads the body, and returns a Request.
//
// Request.Do makes the rest: the shape of the arguments, rate limit, permission,
// and a person's approval if a rule asks for it. It then runs the Op, and records
// it in the audit log as the Op's Effect says. A handler is reachable only through
// Do, which gives it a Call. Do changes arguments in one case only: it strips control
// characters from a team's call to one of iris's own operations.
//
// Every refusal is recorded by refuse, and every error is put into the words that
// its caller may read by callerError.
//
// # Who pays
//
// A team calls as a chain: itself, after the teams that it works for. Rate limits
// and violations are counted by chain, so that what a team does for a guest never
// uses up what it may do for the operator. A chain also spends the limits of its
// payer, which is the part of it that ends in the remote team that it works for.
// policy.Rules.Payer has the exact rule.
//
// # State
//
// The Gate keeps all of its state in memory, each piece behind a lock of its own.
//
//	rates         the rate limits, and the blocks that follow going over one
//	Breakers      the violations of each chain, and which chains are refused for them
//	openRequests  how many requests each operator credential has open
//	pacer         spaces out one team's requests while another team is calling too
//	tarpit        slows the answers to a flood of refusals
//
// An open breaker has a timer, and the rate limiter's library a goroutine that
// drops old windows. Nothing else runs in the background.
package gate
