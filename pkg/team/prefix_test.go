package team_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/iris-teams/iris/pkg/team"
)

func TestAPrefixIsCompletedAmongTheMatchingMessagesOnly(t *testing.T) {
	simulate(t, func(w *world) {
		const rest = "0000-0000-4000-8000-000000000000"
		w.post(alpha, team.Draft{ID: "aa10" + rest, Text: "x"})
		w.post(beta, team.Draft{ID: "aa20" + rest, Text: "x"})
		completes := func(prefix string, match func(team.ID) bool, want string) {
			got, err := w.CompleteID(w.t.Context(), prefix, match)
			w.must(err)
			if got != want {
				w.t.Errorf("%q became %q, want %q", prefix, got, want)
			}
		}
		completes("aa1", everyone, "aa10"+rest)
		completes("aa", only(beta), "aa20"+rest)
		completes("aa1", only(beta), "aa1")
		completes("%", everyone, "%")
		completes("", only(beta), "")

		_, err := w.CompleteID(w.t.Context(), "aa", everyone)
		w.refused(err, "aa20"+rest+" (beta), aa10"+rest+" (alpha)")
		for i := range 12 {
			w.post(alpha, team.Draft{ID: fmt.Sprintf("aa3%x%s", i, rest), Text: "x"})
		}
		_, err = w.CompleteID(w.t.Context(), "aa", only(alpha))
		w.refused(err, "and more")
		if text := err.Error(); strings.Count(text, "(alpha)") != 10 || strings.Contains(text, "beta") {
			w.t.Errorf("the error is %s", text)
		}
	})
}
