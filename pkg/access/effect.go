package access

// Effect says what an operation does, and so how it is recorded.
type Effect int

// The zero Effect is the most careful one.
const (
	// Changes is for an operation that changes state. Its intent is synced to the
	// audit log before it runs, and its outcome is appended afterwards.
	Changes Effect = iota
	// Reads is for one that changes nothing. Its entry is committed before the
	// answer leaves.
	Reads
	// Observes is for a read that clients poll. Repeats are folded into one entry.
	// Calls on the local socket are not recorded, so that a broken log can still
	// be diagnosed.
	Observes
	// Withdraws is for one that takes access away. It runs even if it cannot be
	// recorded yet.
	Withdraws
)

// ScrapeOp is the operation behind /metrics. It counts as a handshake, so that
// a scraper never uses up its identity's calls.
const ScrapeOp = "metrics_scrape"
