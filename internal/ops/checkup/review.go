package checkup

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/observe/auditfmt"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

const (
	maxReviewRows     = 200
	maxReviewTimeline = 200
)

var requestEvents = []string{
	audit.EventCall, audit.EventOperatorCall, audit.EventAuthFailure, audit.EventHijack,
	audit.EventRateLimited, audit.EventTooLarge, audit.EventInvalid, audit.EventRefused,
}

// Review returns what the audit log holds on a team since a time, by default for a week.
// It returns the review's Timeline apart, as the log has it.
func (k *Checker) Review(ctx context.Context, team, since string) (r *wire.Review, timeline []audit.Entry, err error) {
	start, err := auditfmt.ParseTime(cmp.Or(since, "7d"), time.Now())
	if err != nil {
		return nil, nil, err
	}
	r = &wire.Review{Team: team, Since: start.UnixMilli(), Activity: []wire.ReviewRow{}, InForce: k.TeamFindings(team)}
	rows, reached := map[wire.ReviewKey]*wire.ReviewRow{}, map[string]bool{}
	for e, err := range k.Audit.Reader().Query(ctx, audit.Filter{Since: start}) {
		if err != nil {
			return nil, nil, err
		}
		byTeam := team == "" || e.SourceTeam == team || slices.Contains(access.ParseChain(e.Chain), team)
		switch {
		case !byTeam && e.TargetTeam != team:
		case slices.Contains(requestEvents, e.Event):
			countRequest(rows, e)
			if byTeam && e.Event == audit.EventCall && e.Authorized && e.TargetTeam != "" && k.IsTeam(e.TargetTeam) {
				reached[e.TargetTeam] = true
			}
		case len(timeline) == maxReviewTimeline:
			timeline = append(timeline[1:], e)
			r.TimelineOmitted++
		default:
			timeline = append(timeline, e)
		}
	}
	for _, row := range rows {
		r.Activity = append(r.Activity, *row)
	}
	slices.SortFunc(r.Activity, func(a, b wire.ReviewRow) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.First, b.First))
	})
	r.Reached = slices.Sorted(maps.Keys(reached))
	r.OpenAlerts = slices.DeleteFunc(k.Monitor.Alerts(), func(a health.Alert) bool { return team != "" && a.Team != team })
	return r, timeline, nil
}

// IsTeam reports whether a name is, or once was, a team's.
func (k *Checker) IsTeam(name string) bool {
	_, configured := k.Config().Teams[name]
	return configured || k.Trust.Knows(name)
}

func countRequest(rows map[wire.ReviewKey]*wire.ReviewRow, e audit.Entry) {
	key := wire.ReviewKey{Caller: cmp.Or(e.Chain, e.SourceTeam), Tool: e.Tool, Target: e.TargetTeam, Outcome: string(e.Result)}
	if e.Event != audit.EventCall && e.Event != audit.EventOperatorCall {
		key.Outcome = e.Event
	} else if !e.Authorized {
		key.Outcome = "denied"
	}
	if rows[key] == nil && len(rows) >= maxReviewRows {
		key = wire.ReviewKey{Caller: "*", Tool: "*", Target: "*", Outcome: key.Outcome}
	}
	at := e.Timestamp.UnixMilli()
	if rows[key] == nil {
		rows[key] = &wire.ReviewRow{ReviewKey: key, First: at}
	}
	row := rows[key]
	row.Count, row.First, row.Last = row.Count+e.Count, min(row.First, at), max(row.Last, at)
}
