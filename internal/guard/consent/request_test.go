package consent

import "testing"

func TestQuestionResolve(t *testing.T) {
	q := Question{Options: []Option{{Label: "Postgres"}, {Label: "SQLite"}, {Label: "1"}}}
	several := Question{Options: q.Options, MultiSelect: true}
	for _, c := range []struct {
		q          Question
		text, want string // no want is an error
	}{
		{q, " 2 ", "SQLite"}, {q, "1", "1"}, {q, "4", "4"}, {q, "2 of them", "2 of them"}, {q, ",", ","},
		{q, "2,1", ""}, {q, " ", ""}, {several, "2, 1", "SQLite, Postgres"},
	} {
		if got, err := c.q.Resolve(c.text); got != c.want || (err == nil) != (c.want != "") {
			t.Errorf("%q: got %q, %v; want %q", c.text, got, err, c.want)
		}
	}
}
