package ops

import (
	"cmp"
	"context"
	"slices"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// teamConfig returns what a caller may see of a team's settings. A remote caller
// sees neither path nor remote. The value of a ${VAR} may be a secret, so remote
// is always shown as the file has it. For an operator without admin, so are path
// and description.
func teamConfig(call *gate.Call, cfg *config.Config, name string) wire.TeamConfig {
	t := cfg.Teams[name]
	asWritten := func(key, value string) string { return cfg.AsWritten("teams."+name+"."+key, value) }
	c := wire.TeamConfig{Description: t.Description, Color: t.Color, IdleTimeout: t.IdleTimeout.D().Milliseconds()}
	if !call.Remote {
		c.Path, c.Remote = t.Path, asWritten("remote", t.Remote)
	}
	if call.IsOperator() && !call.Grants.Has(access.Admin) {
		c.Path, c.Description = asWritten("path", t.Path), asWritten("description", t.Description)
	}
	return c
}

func listTeams(_ context.Context, env *Env, call *gate.Call, _ *wire.From) (*wire.TeamList, error) {
	cfg, names := env.Config(), reachable(env, call, "")
	list := &wire.TeamList{Teams: make([]wire.ListedTeam, len(names)), TotalTeams: len(names)}
	for i, name := range names {
		list.Teams[i] = wire.ListedTeam{Name: name, Config: teamConfig(call, cfg, name)}
	}
	return list, nil
}

func teamStatus(_ context.Context, env *Env, call *gate.Call, a *wire.TeamStatusArgs) (*wire.TeamStatusResult, error) {
	asked, err := conversationOf(env, call, a.Team, a.Job)
	if err != nil {
		return nil, err
	}
	mine := visibleTo(call, "")
	byTeam := groupByTeam(env.Teams.Conversations(func(id team.ID) bool {
		return mine(id) || id == call.Conversation
	}))
	r := &wire.TeamStatusResult{Teams: []wire.TeamState{}, Pool: poolOf(env, call, byTeam)}
	pending, sent := 0, 0
	for _, name := range reachable(env, call, a.Team) {
		s := teamState(env, call, name, a.Job, withinJob(byTeam[name], asked))
		r.Teams = append(r.Teams, s)
		pending, sent = pending+s.Queued, sent+s.MessageCount
	}
	if a.IncludeNotifications == nil || *a.IncludeNotifications {
		r.Notifications = &wire.Notifications{Pending: pending, Total: pending + sent}
	}
	return r, nil
}

// poolOf covers every conversation that the caller may see, whichever team it asked about.
func poolOf(env *Env, call *gate.Call, byTeam map[string][]team.Conversation) wire.Pool {
	p := wire.Pool{MaxProcesses: env.Config().Settings.MaxProcesses}
	for name, conversations := range byTeam {
		if !call.Reaches(name) {
			continue
		}
		for _, c := range conversations {
			if p.TotalMessages += c.MessageCount; c.State.Awake() {
				p.ActiveProcesses++
			}
		}
	}
	return p
}

func groupByTeam(list []team.Conversation) map[string][]team.Conversation {
	groups := map[string][]team.Conversation{}
	for _, c := range list {
		groups[c.Team] = append(groups[c.Team], c)
	}
	return groups
}

// withinJob keeps only that conversation, if it is a job's.
func withinJob(list []team.Conversation, id team.ID) []team.Conversation {
	if id.Job() == "" {
		return list
	}
	return slices.DeleteFunc(list, func(c team.Conversation) bool { return c.ID != id })
}

func teamState(env *Env, call *gate.Call, name, job string, conversations []team.Conversation) wire.TeamState {
	s := wire.TeamState{Name: name, Status: "asleep", Config: teamConfig(call, env.Config(), name)}
	covered := visibleTo(call, name)
	if job != "" {
		id := team.JobID(name, job)
		covered = isConversation(id)
		s.Job = job
		if j, _ := env.Jobs.Get(id); j.Folder != "" {
			s.Config.Path = folderShown(env, call, j)
		}
	}
	var trouble error
	for _, c := range conversations {
		s.MessageCount += c.MessageCount
		s.Queued += c.Queued
		s.LastActivity = max(s.LastActivity, millis(c.LastActivity))
		switch {
		case c.State.Awake():
			s.Processes++
		case c.State == team.Offline:
			s.Status, trouble = "offline", c.Err
		case c.State == team.Stopping && s.Status == "asleep":
			s.Status = "stopping"
		default:
			trouble = cmp.Or(trouble, c.Err)
		}
		if c.State == team.Busy {
			s.Busy++
		}
		mine := c.Caller == call.Chain.String()
		if mine || s.SessionID == "" {
			s.SessionID = c.SessionID
		}
		if c.State.Awake() && !call.Remote && (mine || s.PID == 0) {
			s.PID = c.PID
		}
	}
	if s.Processes > 0 {
		s.Status, trouble = "awake", nil
	}
	s.Reason, s.Hint = call.Explain(trouble)
	stops := env.Hosts.Unconfirmed(covered)
	s.UnconfirmedStops = len(stops)
	if len(stops) > 0 && (s.Status == "asleep" || s.Status == "stopping") {
		s.Status = "stopping"
		s.Reason = describeStop(call, stops[0])
		s.Hint = "iris keeps trying"
	}
	return s
}
