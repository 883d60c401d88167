package files

import (
	"context"
	"iter"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/pkg/audit"
)

type history []audit.Entry

func (h history) Query(_ context.Context, f audit.Filter) iter.Seq2[audit.Entry, error] {
	return func(yield func(audit.Entry, error) bool) {
		for _, e := range h {
			if f.Match(e) && !yield(e, nil) {
				return
			}
		}
	}
}

func TestAnEarlierMoveLeavesFilesBehindWhoeverSentThem(t *testing.T) {
	move := func(team string, at int64, suffix string) audit.Entry {
		return audit.Entry{
			Event: "team_moved", TargetTeam: team, Timestamp: time.UnixMilli(at),
			Detail: "its conversations are set aside under callers that end in " + suffix,
		}
	}
	for name, c := range map[string]struct {
		caller string
		moves  history
		want   string
	}{
		"the team moved":            {"alpha@T1", history{move("far", 20, "@T1")}, "alpha far@left"},
		"at the end of a chain":     {"web>alpha@T1", history{move("far", 20, "@T1")}, "alpha far@left"},
		"the caller moved":          {"alpha@T1", history{move("alpha", 20, "@T1")}, "alpha@left far"},
		"a third team moved":        {"web>alpha@T1", history{move("web", 20, "@T1")}, "alpha far"},
		"both moved":                {"alpha@T1", history{move("alpha", 20, "@T1"), move("far", 30, "@T2")}, "alpha@left far@left"},
		"the team had moved before": {"alpha@T1", history{move("far", 5, "@T0"), move("alpha", 20, "@T1")}, "alpha@left far"},
		"the move is not on record": {"alpha@T1", nil, "alpha@left far@left"},
		"nobody moved":              {"alpha", nil, "alpha far"},
	} {
		s := newStore(t)
		p, err := NewMover(t.Context(), s, Options{})
		testbed.Must(t, err)
		// alpha sent far a file, and collected one that far returned.
		s.db.MustExec(`INSERT INTO messages (id, caller, team, tool, text, status, created_at, expires_at) VALUES ('m', ?, 'far', '', '', 'done', 10, 10)`, c.caller)
		s.db.MustExec(`INSERT INTO inbox_folders (message_id, team, inbox) VALUES ('m', 'far', 'abc'), ('m', 'alpha', 'def')`)
		testbed.Must(t, p.LeaveEarlierHosts(t.Context(), c.moves))
		testbed.Must(t, p.LeaveEarlierHosts(t.Context(), history{})) // a later start, when the log has been purged
		var teams []string
		testbed.Must(t, s.db.Select(&teams, `SELECT team FROM inbox_folders ORDER BY team`))
		if got := strings.Join(teams, " "); got != c.want {
			t.Errorf("%s: the folders are on %q, want %q", name, got, c.want)
		}
	}
}
