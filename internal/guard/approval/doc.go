// Package approval holds the requests that wait for a person's answer, and the
// rules that a person has allowed for the rest of a conversation.
//
// # The model
//
// When a Claude needs permission, or asks a question, its [Request] goes into the
// [Queue]. [Queue.Ask] writes it to the audit log, announces it on the event bus,
// and blocks. The request ends in one of three ways:
//
//   - A person answers it, through [Queue.Answer], [Queue.Deny] or [Queue.Reply].
//   - It times out, which denies it.
//   - The asker's context ends, which also denies it.
//
// Whoever removes the request from the queue first decides the outcome, so an
// answer that a person saw accepted always counts. The package starts no
// goroutine, and pending requests exist only in memory.
//
// [ViewOf] arranges a request's input for reading, in the same way for the
// terminal, the dashboard and the API. [ViewWithLoss] adds where a write lands and
// what it would destroy. [Allowances] stores what a person has answered "always" to.
// Whether a request needs a person at all is decided by package policy.
//
// Start reading at approval.go.
package approval
