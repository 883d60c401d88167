// Package claude speaks Claude Code's stream-json protocol over a pair of streams.
// It starts no process and knows nothing of teams.
//
// The peer may be on a host that is not trusted, so everything that it sends is
// bounded, and whatever makes no sense is skipped.
//
// # The model
//
// [Options.Argv] gives the arguments with which to start Claude, with a [Hole] for
// each part that only its host knows. A [Client] is then attached to its stdin and
// stdout. Each line is one JSON object, of one of these kinds:
//
//   - A message from iris starts a turn. Claude reports the turn's steps and its
//     result, which become [Event] values (events.go).
//   - A control request from iris, such as initialize or interrupt, gets a control
//     response with the same ID (control.go).
//   - A control request from Claude asks whether a tool may run. The [Handlers]
//     decide it (permission.go).
//
// A remote Claude writes to a spool on its host, and works on while iris is away.
// A Client made by [AttachSpool] counts the bytes that it has handled, and its
// [Progress] lets a later Client carry on from the same place.
//
// # Goroutines
//
// One goroutine reads stdout and calls Handlers.Event, in order. One writes stdin.
// Each request from Claude is decided on a goroutine of its own, since a person
// may take minutes to answer. They all end when stdout does, which the owner of
// the process must bring about.
//
// Start reading at session.go.
package claude
