package consent

import (
	"reflect"
	"testing"
)

func TestOnlyAnUnusualLimitOfACommandIsShown(t *testing.T) {
	plain := ViewOf("Bash", []byte(`{"command":"make"}`))
	for limit, shown := range map[string]bool{"120000": false, "600000": true} {
		view := ViewOf("Bash", []byte(`{"command":"make","timeout":`+limit+`}`))
		if reflect.DeepEqual(view, plain) == shown {
			t.Errorf("with a limit of %s, the view is %+v", limit, view)
		}
	}
}
