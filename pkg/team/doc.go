// Package team runs conversations with Claude Code: a bounded pool of processes, and a
// durable queue of messages for each conversation. A Manager knows nothing of where a
// process runs or of who may talk to it. The first is a Host's job, the second a Policy's.
//
// # A conversation's life
//
// A conversation has a wish, which is stored: run, leave working, or stop. It has one
// process value: none, attached, unattended, or to be ended. nextStep (lifecycle.go) maps
// those two, the queue and the clock to the next step, and to the State that users see.
// The conversation's runner (runner.go) takes that step, and asks again. giveUp
// (process.go) is the only way to part with a process.
//
// # Messages
//
// A message is stored as Queued before Send returns, and as Running before Claude
// sees it, so that no crash can deliver it twice. It stays Running while subagents
// that it started are alive, and its reply is the last thing that Claude says. A
// background shell command does not keep it Running. If the end of such a command
// causes another turn, that turn is stored as a FollowUp of the message.
// A wakeup or a cron is a task like that command (schedules.go). The next message stays
// Queued while a follow-up runs.
//
// Claude's deadlines count only the time in which iris was listening, and are judged only
// once it has caught up (clock.go).
//
// # Processes that outlive the connection
//
// A process with a Handle writes to a file on its host, the spool, which the Manager
// reads from an offset. Everything learned from that output (steps, cost, follow-ups, a
// reply) is committed in one transaction with the offset. After a lost link or a restart,
// the Manager attaches again at the stored offset, so it handles each line exactly once.
// Claude's requests are not answered until the Manager has read to the end of the spool
// and the door is open again.
//
// # Goroutines
//
// Only the runner starts, attaches to and ends the process, and only it delivers
// messages. During HandOver, its caller is the runner. Other goroutines change the
// conversation under Manager.mu, and then notify the runner or tell it a new wish.
//
// A connection has these goroutines, which its stop or detach ends:
//
//   - The reader of Claude's output, which calls handleEvent for each event. That only
//     updates the process's work, and never waits.
//   - The writer, and one for each request that Claude is waiting on. Those call the Policy.
//   - watch, which pings Claude, and ends connection.alive when it exits or hangs.
//
// Two timers belong to the Manager: one retries the commits that have failed, and
// one waits for usage limits to reset.
//
// Locks are taken in this order: connection.rulesMu or commits.mu; then the reader's
// lock or the database's one connection; then Manager.mu.
package team
