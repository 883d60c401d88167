// Package ops has the handler of each operation that package wire declares.
//
// # A handler
//
// The table handlers pairs each operation with a function of its types. Bind turns the
// pair into a gate.Op, so a handler runs only once the gate has authorised and recorded
// the call, and checked the team that it names. Two things are left to the handler:
//
//   - If it covers several teams, it filters them with reachable or Call.Reaches.
//   - It keeps local paths and raw errors from remote teams, with Call.Remote and
//     Call.Explain.
//
// A tool of a lent server is not in the table. Lent makes its gate.Op for each call.
//
// # State
//
// The package has none, and runs nothing in the background. A handler runs on its
// request's goroutine, and works through the Env, whose parts belong to package
// daemon. An operation that is marked Offline may run in a command while no daemon
// does, and must expect the config, the keystore or a database to be broken.
package ops
