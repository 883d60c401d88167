package auditfmt

import (
	"bufio"
	"cmp"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/pkg/audit"
)

const (
	tableBatch = 256 // rows that are aligned together
	maxPadding = 40  // a longer cell is shown whole, but does not widen its column
)

type tableRow [8]string

// tableWriter prints nothing, not even its header, until there is an entry.
type tableWriter struct {
	out     *bufio.Writer
	started bool
	rows    []tableRow
	widths  [len(tableRow{})]int // they only grow
}

func (w *tableWriter) Write(e audit.Entry) error {
	if !w.started {
		w.started = true
		w.add(tableRow{"TIME", "EVENT", "SOURCE", "TARGET", "TOOL", "RESULT", "TOOK", "NOTE"})
	}
	took := ""
	if e.Result != audit.Running && e.Result != audit.Interrupted {
		took = fmt.Sprintf("%dms", e.DurationMS)
	}
	w.add(tableRow{e.Timestamp.Local().Format(time.DateTime), e.Event, cmp.Or(e.SourceTeam, e.Identity),
		e.TargetTeam, e.Tool, string(e.Result), took, note(e)})
	if len(w.rows) >= tableBatch {
		return w.Flush()
	}
	return nil
}

func note(e audit.Entry) string {
	var parts []string
	if e.Count > 1 {
		parts = append(parts, fmt.Sprintf("%d times", e.Count))
	}
	if strings.Contains(e.Chain, ">") {
		parts = append(parts, "chain "+e.Chain)
	}
	if e.SourceTeam != "" && e.Identity != "" {
		parts = append(parts, "as "+e.Identity)
	}
	for _, text := range [...]string{e.Error, e.Detail} {
		if text != "" {
			parts = append(parts, text)
		}
	}
	return strings.Join(parts, "; ")
}

func (w *tableWriter) add(row tableRow) {
	for i, text := range row {
		if row[i] = plain.Line(text); text == "" && i < len(row)-1 {
			row[i] = "-"
		}
		if width := utf8.RuneCountInString(row[i]); width <= maxPadding {
			w.widths[i] = max(w.widths[i], width)
		}
	}
	w.rows = append(w.rows, row)
}

func (w *tableWriter) Flush() error {
	for _, row := range w.rows {
		var line strings.Builder
		for i, text := range row {
			fmt.Fprintf(&line, "%-*s  ", w.widths[i], text)
		}
		_, _ = fmt.Fprintln(w.out, strings.TrimRight(line.String(), " ")) // out keeps the error for Flush
	}
	w.rows = w.rows[:0]
	return w.out.Flush()
}
