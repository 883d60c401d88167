// Package auditfmt reads the time expressions of audit queries and prints
// their results.
package auditfmt

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
)

const day = 24 * time.Hour

// ParseTime reads a moment: a span before now ("24 hours ago", 2h, 1h30m, "last
// week"), now, a day (today, yesterday, monday, 2026-01-31, 2026/01/31) with an
// optional time of day, a time of day alone, RFC 3339, or a Unix time.
//
// A weekday or a time of day alone is the latest one that has begun. Days start,
// and times without an offset are read, in now's time zone.
func ParseTime(expr string, now time.Time) (time.Time, error) {
	// The zero time would be taken for no time at all.
	if t, ok := parseTime(strings.Join(strings.Fields(strings.ToLower(expr)), " "), now); ok && !t.IsZero() {
		return t, nil
	}
	return time.Time{}, problem.New(problem.Invalid, "cannot read %.80q as a time", expr).
		WithHint(`write it like "24 hours ago", 2h, 09:00, yesterday, monday, "last week", 2026-01-31, 2026-01-31T09:00:00Z or Unix milliseconds`)
}

func parseTime(text string, now time.Time) (time.Time, bool) {
	if text == "now" {
		return now, true
	}
	if n, err := strconv.ParseUint(text, 10, 63); err == nil && len(text) == 13 {
		return time.UnixMilli(int64(n)), true
	} else if err == nil && len(text) == 10 {
		return time.Unix(int64(n), 0), true
	}
	if name, ok := strings.CutPrefix(text, "last "); ok && unit(name) != 0 {
		return now.Add(-unit(name)), true
	}
	if span, ok := parseSpan(strings.TrimSuffix(strings.TrimPrefix(text, "last "), " ago")); ok {
		return now.Add(-span), true
	}
	stamp := strings.Replace(strings.ToUpper(strings.ReplaceAll(text, "/", "-")), " ", "T", 1)
	for _, layout := range [...]string{time.RFC3339, "2006-1-2T15:04:05", "2006-1-2T15:04", "2006-1-2"} {
		if t, err := time.ParseInLocation(layout, stamp, now.Location()); err == nil {
			return t, true
		}
	}
	return parseDayAndClock(text, now)
}

// parseDayAndClock reads a day's name, a time of day, or both.
func parseDayAndClock(text string, now time.Time) (time.Time, bool) {
	name, clock, timed := text, time.Time{}, false
	last := strings.LastIndexByte(text, ' ') + 1
	for _, layout := range [...]string{"15:04", "15:04:05", "3pm", "3:04pm"} {
		if t, err := time.Parse(layout, text[last:]); err == nil {
			name, clock, timed = strings.TrimSpace(text[:last]), t, true
		}
	}
	year, month, date := now.Date()
	for back := range 8 {
		t := time.Date(year, month, date-back, clock.Hour(), clock.Minute(), clock.Second(), 0, now.Location())
		weekday := strings.ToLower(t.Weekday().String())
		switch {
		case name == "today" && back == 0, name == "yesterday" && back == 1, name == "last "+weekday && back > 0:
			return t, true
		case !t.After(now) && (name == weekday || name == weekday[:3] || (name == "" && timed)):
			return t, true
		}
	}
	return time.Time{}, false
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
