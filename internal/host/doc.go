// Package host runs Claude for a team, on this machine or over SSH. [Hosts] implements
// team.Host: pkg/team decides when a Claude runs, and this package knows how.
//
// It keeps the links and the processes. The packages beneath it have the rest:
//
//	script      what is sent to a shell, with the whole launch in one function
//	door        the listener through which Claude calls iris, and whose a request is
//	project     questions about the files in a conversation's folder
//	inbox       putting files on a host and reading them, for package files
//	loginshell  the PATH that an account has in a terminal
//	sources     where a host may be
//	changes     a folder's uncommitted work
//	child       preparing any program that iris starts on this machine
//
// # The parts
//
//   - A shell runs POSIX scripts and opens loopback listeners, here or through
//     pkg/tunnel. It is all that differs between a local and a remote team.
//   - A link is a team's shell, shared by all its processes, and has the team's door. It
//     counts its users, and the last one closes it. After a Claude has been put to sleep,
//     or a long script has ended, a remote link is kept for a minute, without a door
//     (kept.go). Where a host is short of sessions, pkg/tunnel opens further connections
//     within the link.
//   - A process is one running Claude, and implements team.Process. It runs in the folder
//     of its binding. Its handle identifies it on the host, and is stored in a record, so
//     that it can be found after a crash.
//   - A detached process is a remote one that outlives the link. It writes to a
//     file on the host, the spool, which iris can attach to again at any offset.
//   - A leftover is a recorded process that nothing uses or means to attach to. It
//     stays on record, and is [Hosts.Unconfirmed], until its host has seen it end.
//
// # A wake
//
// Start reading at [Hosts.Start], in launch.go.
//
//  1. connect returns the team's link, and ends the leftovers on its host.
//  2. The door opens while the launch script starts Claude. Nothing is written to
//     Claude before the door's forward has been verified to be on loopback.
//  3. The script prints the process's handle, which is stored.
//  4. team.Greet initializes Claude, and hands it the door's address and key.
//
// [Hosts.Probe] takes the same steps for iris doctor.
//
// # Locks and goroutines
//
// Each team has a lock in its teamSlot, which is taken while its link or door is opened.
// Hosts.mu guards the maps and the fields that change, and is never kept across a round
// trip to a host. The order is the slot's lock, Hosts.mu, and then package door's own.
//
// Each process has a goroutine that waits for its exit, and a detached one has another
// for its heartbeat. A team with leftovers has a sweep, which keeps trying to end them.
package host
