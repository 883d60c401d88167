package terminal

import (
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/observe/events"
)

func TestWordsArePrintedOnceAndInWholeBlocks(t *testing.T) {
	blocks := []string{"# Title\n\n", "````md\n```\n\ninside\n````\n\n", "- item\n\n  more of it\n\n", "the end"}
	reply := strings.Join(blocks, "")
	long := strings.Repeat("many words ", 2000)
	cut := plain.Cut(long, 8<<10, "…")

	var w replyText
	var got []string
	keep := func(ready ...string) {
		got = append(got, slices.DeleteFunc(ready, func(s string) bool { return s == "" })...)
	}
	write := func(text string, from int) {
		for i := from; i < len(text); i++ {
			keep(w.add(events.Piece{Offset: i, Text: text[i : i+1]}))
		}
	}
	check := func(name string, want ...string) {
		t.Helper()
		if keep(w.takeAll()); !slices.Equal(got, want) {
			t.Errorf("%s: got %.80q, want %.80q", name, got, want)
		}
		w, got = replyText{}, nil
	}

	write(reply, 0)
	keep(w.complete(reply), w.complete(reply))
	check("a text comes in pieces, as a step and as the reply", blocks...)

	write(reply, 9)
	keep(w.complete(reply))
	check("the chat joins in mid-sentence", reply)

	write("first", 0)
	keep(w.complete("first"), w.takeAll())
	write("second", 0)
	keep(w.complete("second"), w.complete("second"))
	check("a tool call comes between two texts", "first", "second")

	write(long, 0)
	keep(w.complete(cut), w.complete(long))
	check("the step is cut short", long)

	keep(w.complete(cut), w.complete(long))
	check("only the cut step came before the reply", long)

	keep(w.complete("started"), w.complete("finished"))
	check("the reply is another text", "started", "finished")
}
