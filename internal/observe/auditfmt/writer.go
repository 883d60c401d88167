package auditfmt

import (
	"bufio"
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/audit"
)

// Writer prints any number of entries in bounded memory. In every format, an entry's
// text cannot control the terminal or start a new line.
type Writer interface {
	Write(audit.Entry) error
	// Flush prints what is buffered. More may be written afterwards.
	Flush() error
}

// NewWriter returns a Writer for format: table, json (an object a line) or csv.
func NewWriter(w io.Writer, format string) (Writer, error) {
	switch format {
	case "table":
		return &tableWriter{out: bufio.NewWriter(w)}, nil
	case "json":
		return jsonWriter{bufio.NewWriter(w)}, nil
	case "csv":
		out := csv.NewWriter(w)
		return csvWriter{out}, out.Write(strings.Fields(csvHeader))
	}
	return nil, problem.New(problem.Invalid, "unknown format %.40q", format).WithHint("use table, json or csv")
}

type jsonWriter struct{ out *bufio.Writer }

func (w jsonWriter) Flush() error { return w.out.Flush() }

// Write also escapes the controls that JSON allows in strings, which loses nothing.
func (w jsonWriter) Write(e audit.Entry) error {
	data, err := e.MarshalJSON()
	if err != nil {
		return err
	}
	for _, r := range string(data) { // out keeps its first error for the last write
		if plain.Unsafe(r) {
			_, _ = fmt.Fprintf(w.out, `\u%04x`, r)
		} else {
			_, _ = w.out.WriteRune(r)
		}
	}
	return w.out.WriteByte('\n')
}

const csvHeader = `id timestamp event sourceTeam targetTeam tool result duration_ms authenticated authorized
	error requestId sshSessionId chain identity peer detail count traceId`

type csvWriter struct{ out *csv.Writer }

func (w csvWriter) Flush() error {
	w.out.Flush()
	return w.out.Error()
}

func (w csvWriter) Write(e audit.Entry) error {
	return w.out.Write([]string{
		strconv.FormatInt(e.ID, 10), e.Timestamp.UTC().Format(audit.TimeLayout), cell(e.Event),
		cell(e.SourceTeam), cell(e.TargetTeam), cell(e.Tool), cell(string(e.Result)),
		strconv.FormatInt(e.DurationMS, 10), strconv.FormatBool(e.Authenticated), strconv.FormatBool(e.Authorized),
		cell(e.Error), cell(e.RequestID), cell(e.SSHSessionID), cell(e.Chain), cell(e.Identity), cell(e.Peer),
		cell(e.Detail), strconv.FormatInt(e.Count, 10), cell(e.TraceID),
	})
}

// cell puts an apostrophe where a spreadsheet would see a formula begin: at the
// start, and after a semicolon, which separates cells in many locales.
func cell(text string) string {
	parts := strings.Split(plain.Line(text), ";")
	for i, part := range parts {
		start := strings.TrimLeftFunc(part, func(r rune) bool { return unicode.IsSpace(r) || r == '"' })
		if strings.IndexAny(start, "=+-@＝＋－＠") == 0 {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}
