// Package host runs Claude for a team, on this machine or over SSH, and opens the
// team's door where that Claude can reach it. [Hosts] implements team.Host:
// pkg/team decides when a Claude runs, and this package knows how.
//
// # The parts
//
//   - A shell runs POSIX scripts and opens loopback listeners, here or through
//     pkg/tunnel. It is all that differs between a local and a remote team.
//   - A link is a team's shell, shared by all its processes. It counts its users,
//     and the last one closes it. After a Claude has been put to sleep, a remote
//     link is kept for a minute, without a door.
//   - A door is the HTTPS listener on a link through which Claude calls iris.
//   - A process is one running Claude. Its handle identifies it on the host, and
//     is stored in a record, so that it can be found after a crash.
//   - A detached process is a remote one that outlives the link. It writes to a
//     file on the host, the spool, which iris can attach to again at any offset.
//   - A leftover is a recorded process that nothing uses or means to attach to. It
//     is ended when the team next connects, or by [Hosts.EndLeftovers].
//
// # A wake
//
// Start reading at [Hosts.Start], in launch.go.
//
//  1. connect returns the team's link, and ends the leftovers on its host.
//  2. The door opens while the launch script starts Claude. Nothing is written to
//     Claude before the door's forward has been verified to be on loopback.
//  3. The script prints the process's handle, which is stored.
//  4. pkg/team initializes Claude, and hands it the door's address and key.
//
// # Locks and goroutines
//
// Hosts.mu guards the maps and the fields that change, and is never held across a
// round trip to a host. Each team also has a lock in its teamSlot, which is held
// while its link or door is opened, and is taken before Hosts.mu.
//
// Each process has a goroutine that waits for its exit, and a detached one has
// another for its heartbeat. Each door has its HTTP server. A team with leftovers
// may have a sweep, which keeps trying to end them.
//
// # Files
//
//	hosts.go, link.go    one connection for each team, shared by its processes
//	shell.go, local.go   running a script, over SSH or on this machine
//	kept.go              keeping a connection for a while after its last process
//	launch.go            starting a Claude
//	process.go           a running Claude: its door, what it needs, stopping it
//	account.go           the PATH of a team's account
//	explain.go           why a Claude would not start, or ended
//	probe.go             a trial wake, for iris doctor
//	script.go, sh/       what runs on the host
//	detached.go          a Claude that outlives the connection, and attaching to it
//	spool.go             its input and output
//	interactive.go       a Claude that shows its own screen in a person's terminal
//	records.go           what is stored of each process
//	leftovers.go         ending leftovers without waiting for a wake
//	door.go              serving a door
//	credentials.go       what a door accepts, with token.go and clientcert.go
//	address.go           where a host may be
//	certificate.go       moving a door to a new certificate
//	folder.go            running a script in a team's folder
//	inbox.go             putting files on a host, and reading them from it
//	transfer.go          the session that a file moves on
//	guestpath.go         whether a path lies in a team's folder
//	project.go           asking the host which files there are the project's source
//	survey.go            reading its answer, with credential_names.go
//	folder_rule.go       the folder, as an "always" rule may name it
//	peek.go              what a write would replace
package host
