// Package bridge serves MCP on stdio by relaying it to the daemon's socket.
//
// The bridge decides nothing: the daemon's gate sees every request. The daemon
// keeps no MCP session, and the bridge outlives it, so a restart of the daemon
// costs the client only the calls that were open.
//
// # Goroutines
//
// [Serve] handles the client's lines in order, as another goroutine reads them.
// Each request gets a goroutine and a connection of its own (relay.go). A request
// that finds no daemon starts one. A request is never sent twice, unless it is
// certain that the first attempt reached no daemon.
//
// One more goroutine relays the daemon's notifications that the tool list has
// changed (changes.go). Serve waits for all but the reader before it returns.
//
// Start reading at bridge.go.
package bridge
