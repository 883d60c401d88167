// Package upstream lends the desktop's MCP servers to teams. It keeps connections
// with those servers, pins their tools' definitions, and passes calls through as
// raw JSON. It does not decide who may call what; the gate does that first.
//
// # The model
//
// A [Manager] has one server value for each upstream in the config. Changing an
// upstream's settings replaces that value and ends its connections.
//
// A connection is one MCP session: a child process (stdio.go) or an HTTP client
// (http.go). Each owner, which is a caller such as a team, gets a connection of its
// own, unless the upstream is shared. A connection starts on first use, and ends when
// it is idle, fails, or is disconnected. Repeated failures delay the next start
// (pool.go).
//
// The definitions in a server's first listing are pinned (pins.go). If it later
// lists a different one, or another tool, that tool is held: hidden from everyone
// until the user approves the change (review.go). The lent tools are published as
// an immutable catalog, which is read without a lock.
//
// [Manager.Call] finds or starts the owner's connection, checks that the connection
// lists the tool as it is pinned, and sends the call. It tries a second connection
// only if the first certainly did not run the call.
//
// # Goroutines and locks
//
//   - Each connection has a goroutine, connection.run, which opens it, follows changes
//     to its tool list, and closes it.
//   - A child process has three more, which wait for it, write its stdin and read
//     its stderr.
//   - One goroutine, Manager.announce, runs the callbacks in [Options].
//
// [Manager.Close] ends them all and waits. Manager.mu guards the servers, their
// connections and the pins, and is never held during I/O.
//
// Start reading at manager.go, then call.go and pool.go. signin.go joins connections
// to package oauth. import.go and claudeconfig.go read servers from other
// programs' settings.
package upstream
