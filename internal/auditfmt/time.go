// Package auditfmt reads the time expressions of audit queries and prints
// their results.
package auditfmt

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/problem"
)

const day = 24 * time.Hour

// ParseTime reads a moment: a span before now ("24 hours ago", 2h, 3d, 1h30m),
// now, today, yesterday, a date with an optional time of day, or RFC 3339. Days
// start, and times without an offset are read, in now's time zone.
func ParseTime(expr string, now time.Time) (time.Time, error) {
	text := strings.Join(strings.Fields(strings.ToLower(expr)), " ")
	year, month, date := now.Date()
	switch text {
	case "now":
		return now, nil
	case "today":
		return time.Date(year, month, date, 0, 0, 0, 0, now.Location()), nil
	case "yesterday":
		return time.Date(year, month, date-1, 0, 0, 0, 0, now.Location()), nil
	}
	if span, ok := parseSpan(strings.TrimSuffix(text, " ago")); ok {
		return now.Add(-span), nil
	}
	stamp := strings.Replace(strings.ToUpper(text), " ", "T", 1)
	for _, layout := range [...]string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		// The zero time would be taken for no time at all.
		if t, err := time.ParseInLocation(layout, stamp, now.Location()); err == nil && !t.IsZero() {
			return t, nil
		}
	}
	return time.Time{}, problem.New(problem.Invalid, "cannot read %.80q as a time", expr).
		WithHint(`write it like "24 hours ago", 2h, 3d, yesterday, 2026-01-31 or 2026-01-31T09:00:00Z`)
}

// parseSpan adds up one or more pairs of a number and a unit.
func parseSpan(text string) (time.Duration, bool) {
	var total time.Duration
	for {
		number, rest := cutRun(text, "0123456789.")
		name, rest := cutRun(rest, "abcdefghijklmnopqrstuvwxyz")
		n, err := strconv.ParseFloat(number, 64)
		span := n * float64(unit(name))
		if err != nil || unit(name) == 0 || span+float64(total) >= math.MaxInt64/2 {
			return 0, false
		}
		if total += time.Duration(span); rest == "" {
			return total, true
		}
		text = rest
	}
}

// cutRun splits off the leading characters that are in set, and a space after them.
func cutRun(text, set string) (run, rest string) {
	rest = strings.TrimLeft(text, set)
	return text[:len(text)-len(rest)], strings.TrimPrefix(rest, " ")
}

// unit returns the length of a unit, or 0.
func unit(name string) time.Duration {
	switch name {
	case "ms":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	case "w", "week", "weeks":
		return 7 * day
	case "month", "months":
		return 30 * day
	case "y", "year", "years":
		return 365 * day
	}
	return 0
}
