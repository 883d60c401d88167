package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"
	"unicode/utf16"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

// print writes a result as JSON if that was asked for, and else calls forPeople.
func (a *app) print(result any, forPeople func()) error {
	if !a.json {
		forPeople()
		return nil
	}
	text, err := json.MarshalIndent(result, "", "  ")
	if err == nil {
		_, err = fmt.Println(safeJSON(string(text)))
	}
	return err
}

// safeJSON escapes what JSON allows in a string and a terminal would act on.
func safeJSON(text string) string {
	var b strings.Builder
	for _, r := range text {
		if r < 0x7f || !plain.Unsafe(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}

// say prints one line of a result.
func say(format string, args ...any) { fmt.Println(plain.Line(fmt.Sprintf(format, args...))) }

func sayOutcome(o *wire.Outcome) {
	say("%s", o.Message)
	noteWarnings(o)
}

func noteWarnings(o *wire.Outcome) {
	for _, w := range o.Warnings {
		terminal.Note("warning: %s", w)
	}
}

// table lines up its rows when flushed.
type table struct{ w *tabwriter.Writer }

func newTable(heading ...any) table {
	t := table{tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)}
	if len(heading) > 0 {
		t.row(heading...)
	}
	return t
}

func (t table) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, c := range cells {
		if texts[i] = plain.Line(fmt.Sprint(c)); texts[i] == "" {
			texts[i] = "-"
		}
	}
	_, _ = fmt.Fprintln(t.w, strings.Join(texts, "\t"))
}

func (t table) flush() { _ = t.w.Flush() }
