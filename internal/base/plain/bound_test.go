package plain

import (
	"fmt"
	"io"
	"strings"
	"testing"
)

func TestCutKeepsWholeCharacters(t *testing.T) {
	for limit, want := range map[int]string{0: "...", 2: "a...", 3: "aé...", 4: "aéb"} {
		if got := Cut("aéb", limit, "..."); got != want {
			t.Errorf("at %d bytes: got %q, want %q", limit, got, want)
		}
	}
}

func TestTailKeepsTheEnd(t *testing.T) {
	var tail Tail
	var all strings.Builder
	for i := range 200 {
		_, _ = fmt.Fprint(io.MultiWriter(&tail, &all), strings.Repeat(fmt.Sprint(i), i*i%2000))
		if want := all.String()[max(0, all.Len()-tailSize):]; tail.String() != want || len(tail.data) > 2*tailSize {
			t.Fatalf("after write %d it holds %d bytes, which are too many or not the last", i, len(tail.data))
		}
	}
}
