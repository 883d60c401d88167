// Package tunnel reaches a host over SSH as the ssh command would, runs shell
// scripts there, and opens remote listeners that are verified to be on loopback
// only.
//
// The host is not trusted: what is read from it is bounded, its words are escaped
// in errors, and it can open no channel that was not asked for. A failure is an
// [Error], with a [Kind] and a hint.
//
// # Connecting
//
// [Dial] works in four steps:
//
//  1. It parses the remote string and the [Options], and refuses any ssh option
//     that iris does not implement (parse.go, options.go).
//  2. It runs "ssh -G" to apply ssh_config. The result is a target: one hop with
//     all its settings (sshconfig.go, target.go).
//  3. It opens a transport, which is a TCP connection, a ProxyCommand, or a
//     channel through a jump host that was dialled in the same way (dial.go,
//     proxy.go).
//  4. It speaks SSH in this process: it checks the host's key, and then offers the
//     user's keys (login.go, hostkey.go, identity.go).
//
// If the login fails, for example because the host wants a second factor, and the
// user has a ControlMaster open, the Client works through that instead. The type
// master makes it look like any other SSH connection (master.go).
//
// # Using a Client
//
// [Client.Start] runs a script. Every session runs the same short
// command, which reads the script from its input, so scripts and their secrets are
// in no argument list (session.go).
//
// A host allows only so many sessions on a connection. When it refuses one, the Client
// waits for a session that is about to end (pool.go), or else opens a further
// connection to the same machine (further.go).
//
// [Client.Listen] opens a port on the host, and reads the host's socket table to
// check that the port is on loopback alone (listen.go, sockets.go).
//
// A Client is open until it fails, and it never reconnects. The first failure is
// kept as [Client.Err], and closes [Client.Done] and the transport. Silence is a
// failure too (keepalive.go), and so is the loss of a further connection that is in use.
//
// # Goroutines
//
// A call into the SSH library can block for as long as the host likes. Such calls
// therefore run on goroutines started with Client.spawn, and callers wait on a
// channel or a buffer, with a context or a deadline (stream.go). Closing the
// transport unblocks them all, and [Client.Close] waits for them.
package tunnel
