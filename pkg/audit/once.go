package audit

import "context"

// Has reports whether a recent entry has e's RequestID and Event. If the log can't be
// read, it reports false.
func (l *Log) Has(_ context.Context, e Entry) bool {
	found, _ := l.recorded([]Entry{e})
	return found[[2]string{e.RequestID, e.Event}]
}
