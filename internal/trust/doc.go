// Package trust holds what each team's door accepts: the team's key, the bindings
// of its processes, its certificate pin, and what the operator has withdrawn.
//
// # The model
//
// A [Registry] has one record for each team. The stored part of a record is a
// [TeamAccess], which is a row in iris.db. The team's key is in the keystore, and
// is read into memory on first use. Bindings exist only in memory.
//
// A Claude process proves itself at its door with two things: the team's key, or a
// short-lived [Token] signed with it, and the [Binding] that was issued to that
// process. [Registry.Verify] checks both. After a rotation the old key is still
// accepted for a while, so that no call in progress is lost.
//
// Taking access away and giving it back work in opposite orders, so that a failure
// always leaves a team with less access, not more:
//
//   - [Registry.Withdraw] changes memory at once, and stores the change
//     afterwards.
//   - [Registry.Update] stores the change first, and applies it only if that
//     worked and nothing was withdrawn meanwhile.
//
// Each withdrawal, and each replaced key or certificate, is also recorded as an
// empty file in withdrawn/ (see package marks). Restoring an old database or
// keystore therefore undoes none of them.
//
// A [Lockdown] is three withdrawals at once. Its marks tell them from those that were
// made one by one, so that [Registry.Lift] gives back only what the lockdown took.
//
// [Places] notices when a team's name comes to mean another host or account.
// [Certificate] is iris's own TLS certificate, with the teams' pins on it.
//
// # Concurrency
//
// Everything is safe for concurrent use, and there is no long-running goroutine.
// Verify needs only Registry.mu, which is not held while the keystore or the
// database is asked.
//
// Start reading at registry.go, then keys.go.
package trust
