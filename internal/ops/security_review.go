package ops

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/observe/auditfmt"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

const (
	maxReviewRows     = 200
	maxReviewTimeline = 200
)

// Review is what the audit log holds on an incident. For one team, it covers
// that team's requests, those made on its behalf, and what was done to it.
type Review struct {
	Team  string `json:"team,omitempty"`
	Since int64  `json:"since"`
	// Activity counts requests that are alike, the most frequent first.
	Activity []ReviewRow `json:"activity"`
	// Reached lists the teams that were the target of an allowed call.
	Reached []string `json:"reached"`
	// Timeline holds the latest changes of access, approvals and the like, oldest first.
	Timeline        []audit.Entry   `json:"timeline"`
	TimelineOmitted int             `json:"timelineOmitted"`
	OpenAlerts      []monitor.Alert `json:"openAlerts"`
	// InForce says what access is withdrawn now.
	InForce []Finding `json:"inForce"`
}

// ReviewKey is what the requests of a ReviewRow share. Past 200 rows, the rest
// are counted under the caller "*".
type ReviewKey struct {
	Caller  string `json:"caller"` // with everyone it worked for
	Tool    string `json:"tool"`
	Target  string `json:"target"`
	Outcome string `json:"outcome"` // a result, "denied", or the event of another refusal
}

// ReviewRow counts requests.
type ReviewRow struct {
	ReviewKey
	Count int64 `json:"count"`
	First int64 `json:"first"`
	Last  int64 `json:"last"`
}

var requestEvents = []string{
	audit.EventCall, audit.EventOperatorCall, audit.EventAuthFailure, audit.EventHijack,
	audit.EventRateLimited, audit.EventTooLarge, audit.EventInvalid, audit.EventRefused,
}

func review(ctx context.Context, env *Env, team, since string) (*Review, error) {
	start, err := auditfmt.ParseTime(cmp.Or(since, "7d"), time.Now())
	if err != nil {
		return nil, err
	}
	r := &Review{Team: team, Since: start.UnixMilli(), Activity: []ReviewRow{}, Timeline: []audit.Entry{}, InForce: orEmpty(teamFindings(env, team))}
	rows, reached := map[ReviewKey]*ReviewRow{}, map[string]bool{}
	for e, err := range env.Audit.Reader().Query(ctx, audit.Filter{Since: start}) {
		if err != nil {
			return nil, err
		}
		byTeam := team == "" || e.SourceTeam == team || slices.Contains(access.ParseChain(e.Chain), team)
		switch {
		case !byTeam && e.TargetTeam != team:
		case slices.Contains(requestEvents, e.Event):
			countRequest(rows, e)
			if byTeam && e.Event == audit.EventCall && e.Authorized && e.TargetTeam != "" && env.isTeam(e.TargetTeam) {
				reached[e.TargetTeam] = true
			}
		case len(r.Timeline) == maxReviewTimeline:
			r.Timeline, r.TimelineOmitted = append(r.Timeline[1:], e), r.TimelineOmitted+1
		default:
			r.Timeline = append(r.Timeline, e)
		}
	}
	for _, row := range rows {
		r.Activity = append(r.Activity, *row)
	}
	slices.SortFunc(r.Activity, func(a, b ReviewRow) int { return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.First, b.First)) })
	r.Reached = orEmpty(slices.Sorted(maps.Keys(reached)))
	r.OpenAlerts = orEmpty(slices.DeleteFunc(env.Monitor.Alerts(), func(a monitor.Alert) bool { return team != "" && a.Team != team }))
	return r, nil
}

// isTeam reports whether a name is, or once was, a team's.
func (env *Env) isTeam(name string) bool {
	_, configured := env.Config().Teams[name]
	return configured || env.Trust.Knows(name)
}

func countRequest(rows map[ReviewKey]*ReviewRow, e audit.Entry) {
	key := ReviewKey{cmp.Or(e.Chain, e.SourceTeam), e.Tool, e.TargetTeam, string(e.Result)}
	if e.Event != audit.EventCall && e.Event != audit.EventOperatorCall {
		key.Outcome = e.Event
	} else if !e.Authorized {
		key.Outcome = "denied"
	}
	if rows[key] == nil && len(rows) >= maxReviewRows {
		key = ReviewKey{"*", "*", "*", key.Outcome}
	}
	at := e.Timestamp.UnixMilli()
	if rows[key] == nil {
		rows[key] = &ReviewRow{ReviewKey: key, First: at}
	}
	row := rows[key]
	row.Count, row.First, row.Last = row.Count+e.Count, min(row.First, at), max(row.Last, at)
}
