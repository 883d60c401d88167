package ops

import (
	"reflect"
	"testing"

	"github.com/iris-teams/iris/internal/guard/gate"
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

func TestSecurityTheGateSeesWhatArgumentsName(t *testing.T) {
	for _, spec := range wire.All() {
		args := reflect.New(spec.Args).Interface()
		_, targeted := args.(gate.Targeted)
		_, claiming := args.(gate.Claiming)
		_, enclosing := args.(gate.Enclosing)
		seen := map[string]bool{"team": targeted, "toTeam": targeted, "fromTeam": claiming, "files": enclosing}
		for _, f := range spec.Fields() {
			if ok, matters := seen[f.Key]; spec.Tool && matters && !ok {
				t.Errorf("the gate would not check the argument %s of %s", f.Key, spec.Name)
			}
		}
	}
}
