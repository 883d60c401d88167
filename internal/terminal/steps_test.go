package terminal

import (
	"slices"
	"testing"

	"github.com/iris-teams/iris/internal/wire"
)

func TestAStepIsShownOnceThoughItLooksLikeAnother(t *testing.T) {
	var seen seenSteps
	var shown []int
	for _, number := range []int{0, 0, 1, 2, 3, 0, 1, 3, 40, 41, 41} {
		if seen.add(wire.Step{Timestamp: 1, Content: "ok", Number: number}) {
			shown = append(shown, number)
		}
	}
	if want := []int{0, 0, 1, 2, 3, 40, 41}; !slices.Equal(shown, want) {
		t.Fatalf("the steps %v were shown, want %v", shown, want)
	}
}
