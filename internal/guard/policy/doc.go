// Package policy turns the config and each team's access into decisions: what a
// chain may call, who may be woken, and what needs a person.
//
// Rules is the part that needs nothing else. It picks the rules of each team in a
// chain, and leaves the decision to package access. The gate asks it on every call.
//
// Conversations adds what a team.Manager asks: a team's settings and prompt, whether
// a message may be delivered, and whether a Claude may use one of its own tools. A
// conversation is a guest's if it works for a remote team that the answering team
// does not list in trustedCallers. A guest's Claude may read the project's source and
// call iris, and anything else waits for a person; see guests.go and permit.go.
//
// The package has no state and no goroutine. It reads the current config for each
// question, so a reload applies at once. Most methods only compute. These may wait:
//
//	Screen           asks the team's host whether a path is the project's source
//	Permit, Decide   ask the host about a path, and then wait for a person and record the answer
//	PrepareTurn      waits for a Claude to list its lent tools
//	Enclose          copies a message's files to the host
package policy
