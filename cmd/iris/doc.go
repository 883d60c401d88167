// Iris runs Claude Code teams in project folders, here and over SSH, and lets them
// call each other through a gate that checks and records every call.
//
// This package is the command line. It is thin: a command parses its arguments,
// calls an operation of package wire in the daemon, and prints the result. The
// daemon is this same binary, run as "iris daemon run".
//
// # How a command is made
//
// root, in main.go, lists every command. Most are built from two helpers in
// app.go: command makes a cobra command from a usage line, and show calls an
// operation and prints its result, for a person or as JSON. If no daemon is
// running, one is started. A few operations, such as a revocation, instead run
// inside this process, so that they work even if a daemon cannot start.
//
// # Output
//
// Results go to stdout, through say or a table. Progress and warnings go to
// stderr, through terminal.Note. A command returns its error, and run prints it
// with its hint. Much of what is printed was written by a team, so all of it goes
// through package plain, which makes it safe for a terminal.
//
// What is interactive, such as "iris chat", is in package terminal.
package main
