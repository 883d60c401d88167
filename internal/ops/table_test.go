package ops

import (
	"testing"

	"github.com/iris-teams/iris/internal/wire"
)

func TestEachOperationHasOneHandler(t *testing.T) {
	count := map[*wire.Spec]int{}
	for _, h := range handlers {
		count[h.spec]++
	}
	for _, spec := range wire.All() {
		if count[spec] != 1 {
			t.Errorf("%s has %d handlers", spec.Name, count[spec])
		}
	}
}
