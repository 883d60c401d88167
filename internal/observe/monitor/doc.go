// Package monitor watches the daemon. It keeps the metrics, evaluates the alert
// rules, delivers alerts, and ships the audit log.
//
// # The model
//
// The gate reports each call and refusal to the [Monitor]. That updates a
// Prometheus series and, for a refusal, a rule's counter. It takes a short lock
// and does no I/O.
//
// An alert is identified by its name and its team. It is opened by a rule
// (rules.go), by the anomaly detector, or by another part of the daemon through
// [Monitor.Raise] or [Monitor.Notify]. The set of open alerts (alert_set.go) drops
// repeats, passes each opening and resolution to the channels, and is saved across
// restarts.
//
// # Goroutines
//
// Everything slow happens under [Monitor.Run], which starts these and waits for
// them:
//
//   - alertSet.run expires, logs and saves alerts.
//   - evaluator.run decides when a rule starts and stops firing.
//   - responder.run carries out the automatic responses in the config.
//   - Package notify delivers alerts, with a goroutine for each channel.
//   - Package siem ships the audit log, with a goroutine for each destination.
//   - Package anomaly reads the audit log for unusual calls.
//
// None of them polls: each sets a timer only while it has something pending.
//
// Start reading at monitor.go.
package monitor
