package gate

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestSecurityOnlyATeamsCallToIrisIsStripped(t *testing.T) {
	const sent = `{"text":"12\u001f34\f\u001b"}`
	for _, c := range []struct{ caller, op, want string }{
		{"owner", "send", sent}, {"admin", "send", sent}, {"admin", "lent", sent}, {"alpha", "lent", sent},
		{"alpha", "send", `{"text":"1234"}`}, {"inanna", "look", `{"text":"1234"}`},
	} {
		w := newWorld(t)
		op, got := w.op(c.op), ""
		op.Decode = func(raw json.RawMessage) (any, error) {
			got = string(raw)
			return &testArgs{}, nil
		}
		r, err := w.Admit(http.Header{}, post(sent), entranceOf(as(c.caller)))
		testbed.Must(t, err)
		_, err = r.Do(r.Context(), Invocation{Op: op, Arguments: r.Body})
		r.Close()
		testbed.Must(t, err)
		if got != c.want || strings.Contains(r.Stripped, "3 in all") != (c.want != sent) {
			t.Errorf("%s calling %s passes on %s, and is told %q", c.caller, c.op, got, r.Stripped)
		}
	}
}

func TestSecurityANameWithAControlCharacterIsRefused(t *testing.T) {
	w := newWorld(t)
	w.want(w.call("owner", "send", `{"team":"al\u001bpha"}`), http.StatusBadRequest, `"team" holds a control character`)
	if e := w.log.last(); len(w.ran) > 0 || e.TargetTeam != "" {
		t.Errorf("it ran for %q, and is on record for %q", w.ran, e.TargetTeam)
	}
}
