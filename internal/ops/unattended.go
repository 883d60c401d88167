package ops

import (
	"cmp"
	"slices"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

const (
	atApproval = "approval"
	atToolCall = "tool call"

	grantHint = `to let it work alone, set its grantPermission to yes with "iris config edit"`
)

// outlook is what becomes of a Claude's work while iris is away.
type outlook struct {
	stopsAt string // "" if it can finish alone
	words   string // to follow "NAME has been unattended since TIME, and"
	hint    string
}

// asksNobody reports whether Claude decides its own tool calls in a permission mode.
func asksNobody(mode string) bool {
	return slices.Contains([]string{"bypassPermissions", "dontAsk", "auto"}, mode)
}

// outlookOf goes by what the Claude was last given, which may not be what the config
// says now.
func outlookOf(t config.Team, a team.Autonomy) outlook {
	o := outlook{stopsAt: atApproval, words: "will stop at its first approval", hint: grantHint}
	switch {
	case a.Screened:
		return outlook{atToolCall, "will stop at its first tool call", "iris checks each tool call that is made for another team, so it goes on when iris is back"}
	case a.Asking:
		o.words = "is waiting for an approval"
	case a.Answer != "" || asksNobody(cmp.Or(a.Mode, t.PermissionMode)):
		return outlook{}
	}
	switch {
	case a.HooksOff:
		o.hint = "Claude's settings turn off the hooks that let it work alone; look for disableAllHooks and allowManagedHooksOnly on its host"
	case t.GrantPermission != "ask":
		o.hint = "its host does not have its grantPermission; iris answers when it is back"
	}
	return o
}

// settingsOf returns a team's config, with the permission mode of one of its conversations.
func settingsOf(env *Env, id team.ID) config.Team {
	t := env.Config().Teams[id.Team]
	t.PermissionMode = env.Policy.Choices(id).Mode
	return t
}

// outlookNow is the zero outlook for a conversation that is not unattended.
func outlookNow(env *Env, c team.Conversation) outlook {
	if c.UnattendedSince.IsZero() {
		return outlook{}
	}
	return outlookOf(settingsOf(env, c.ID), env.Teams.Autonomy(c.ID))
}

// describeUnattended is for a conversation that is.
func describeUnattended(env *Env, c team.Conversation) string {
	since := clockTime(c.UnattendedSince)
	if o := outlookNow(env, c); o.stopsAt != "" {
		return c.Name() + " has been unattended since " + since + ", and " + o.words
	}
	return c.Name() + " has been working unattended since " + since
}

// adviceOn returns a last clause for describeUnattended, or "". A remote caller gets none,
// since it is about the user's settings.
func adviceOn(env *Env, call *gate.Call, c team.Conversation) string {
	hint := outlookNow(env, c).hint
	if hint == "" || call.Remote {
		return ""
	}
	return "; " + hint
}

// unattendedFindings reports the longest unattended of a team's conversations that can
// finish alone, and of those that can't.
func unattendedFindings(env *Env, conversations []team.Conversation) (list []wire.Finding) {
	conversations = slices.DeleteFunc(slices.Clone(conversations), func(c team.Conversation) bool { return c.UnattendedSince.IsZero() })
	slices.SortFunc(conversations, func(a, b team.Conversation) int { return a.UnattendedSince.Compare(b.UnattendedSince) })
	reported := map[string]bool{}
	for _, c := range conversations {
		o := outlookNow(env, c)
		f := wire.Finding{
			Code: "team_unattended", Severity: health.Info, Team: c.Team, Message: describeUnattended(env, c),
			Hint: cmp.Or(o.hint, "iris collects the outcome when it can reach the host again"),
		}
		if o.stopsAt != "" {
			f.Severity = health.Warning
		}
		if !reported[o.stopsAt] {
			list = append(list, f)
		}
		reported[o.stopsAt] = true
		if env.Teams.Autonomy(c.ID).Answer == claude.Yes && env.Config().Teams[c.Team].GrantPermission != "yes" {
			list = append(list, wire.Finding{
				Code: "grant_not_withdrawn", Severity: health.Warning, Team: c.Team,
				Message: "the host of " + c.Team + " still allows every permission request", Hint: "iris takes that back as soon as it can reach the host",
			})
		}
	}
	return list
}

// needsPerson warns that the operator's messages to a team will wait for approvals. It
// returns nil if they will not.
func needsPerson(id team.ID, t config.Team, a team.Autonomy) *wire.Finding {
	f := &wire.Finding{Code: "needs_person", Severity: health.Info, Team: id.Team, Message: id.Name() + " will stop at its first approval", Hint: grantHint}
	switch {
	case asksNobody(cmp.Or(t.PermissionMode, a.Mode)):
		return nil
	case t.GrantPermission == "ask":
		return f
	case a.HooksOff:
		f.Message += " while iris is away"
		f.Hint = outlookOf(t, a).hint
		return f
	}
	return nil
}
