package problem

import "strings"

// Recorded returns an error's words for the audit log, which the operator reads.
//
// Most errors are recorded in their public words, because the cause of a failed turn
// or of a lent call can quote a message, and the log must hold no message text. The
// exception is public words that say little, such as "the cause is in the iris log".
// Those stand for a failure of iris itself or of a host, so the full cause is
// recorded.
func Recorded(err error) string {
	public, _ := safeWords(err)
	for _, vague := range []string{"the operator can see why", "the cause is in the iris log", "iris cannot use its "} {
		if strings.Contains(public, vague) {
			return err.Error()
		}
	}
	if strings.HasPrefix(public, "the host of ") && strings.HasSuffix(public, " cannot be reached") {
		return err.Error()
	}
	return public
}
