// Package files keeps the files that go with messages, and moves them between the
// desktop and the teams' hosts.
//
// # The model
//
// The [Store] holds files on the desktop. A file goes through these steps:
//
//  1. [Store.Stage] syncs its content to the home's files folder. It now counts
//     against its sender's limits, but is recorded only in memory.
//  2. [Store.Attach] gives it a database row that ties it to a message.
//  3. [Store.Unstage] ends the staging, and deletes the file unless it was
//     attached.
//
// An upload that arrives before its message waits between the first two steps: see
// [Store.Offer] and [Store.Take]. [Store.Sweep] deletes whatever is neither staged
// nor part of a stored message, so a crash at any point leaves nothing behind.
//
// The [Mover] copies files to and from hosts. Each conversation has an inbox
// folder on its host. A file is copied there when its message is delivered, or
// when a team collects a reply. Hosts never reach each other: every file passes
// through the Store.
//
// The work is done on the callers' goroutines, and the daemon calls the sweeps.
// Start reading at store.go, then mover.go.
package files
