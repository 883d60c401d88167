// Package daemon wires iris's parts together, and owns their lifetimes. It is the only
// package that knows all of them.
//
// # Layers
//
// assemble builds these in order. Each refers only to those above it in the list.
//
//	home        the lock, the log and the event bus
//	configFile  the config in force
//	storage     iris.db, the keystore and the audit log
//	reporter    passes the parts' news to the audit log, alerts, traces and events
//	ops.Parts   teams' access, approvals, hosts, upstreams, files and conversations
//	daemon      reloads the config, does the upkeep, and opens the ports
//	gate.Gate   the checks on every request
//	servers     MCP, REST and the dashboard, which run the operations on an ops.Env
//
// The doors and the ports are served by the last layer, so assemble gives them their handlers
// last, and none opens before that. Whatever needs closing registers with home.onClose,
// and is closed in reverse order.
//
// Run is the daemon itself. Offline builds the same layers inside a command, for the
// operations that must work while no daemon runs.
//
// # Goroutines
//
// Run starts these, and waits for them before it returns.
//
//	config.Watch       reloads the config when its file changes
//	upkeep             rotates keys, renews the certificate, purges, and retries ports
//	sendNotifications  tells the user of approvals, and of long messages that end
//	Monitor.Run        alerts and audit shipping
//
// Run's own goroutine stays in guardFiles, which puts back files that go missing from
// the home, and stops the daemon if it can't. Each watcher of folders has one more
// goroutine.
//
// # Reloading
//
// The gate calls refresh before each request, so an edit to the config applies to the
// very next call. A file that does not load leaves the old config in force.
// configFile.reloading allows one reload at a time, and requests read the config
// without a lock.
package daemon
