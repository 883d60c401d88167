package ops

import (
	"context"
	"encoding/json"
	"slices"
	"sync/atomic"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// handlers has what each operation of package wire does. Only Bind reads it, so no
// handler runs except through the gate.
var handlers = []handler{
	handle(wire.AskApproval, askApproval),
	handle(wire.ListApprovals, listApprovals),
	handle(wire.AllowApproval, allowRequest),
	handle(wire.DenyApproval, denyApproval),
	handle(wire.AnswerQuestion, answerQuestion),
	handle(wire.ForgetAllowances, forgetAllowances),

	handle(wire.GenerateKey, generateKey),
	handle(wire.ListKeys, listKeys),
	handle(wire.RevokeAPIKey, revokeAPIKey),
	handle(wire.RotateAPIKey, rotateAPIKey),

	handle(wire.QueryAudit, queryAudit),
	handle(wire.ExportAudit, exportAudit),
	handle(wire.VerifyAudit, verifyAudit),
	handle(wire.GetActivity, getActivity),

	handle(wire.SendMessage, send),
	handle(wire.QuickMessage, quickMessage),
	handle(wire.MessageResult, messageResult),
	handle(wire.ReleaseQueue, releaseQueue),

	handle(wire.SessionCancel, sessionCancel),
	handle(wire.SessionReboot, sessionReboot),
	handle(wire.SessionDelete, sessionDelete),
	handle(wire.SessionCompact, sessionCompact),
	handle(wire.SessionReport, sessionReport),
	handle(wire.ClearTranscripts, clearTranscripts),
	handle(wire.SessionFork, sessionFork),
	handle(wire.PlanFork, planFork),
	handle(wire.OpenInteractive, openInteractive),
	handle(wire.TeamWake, teamWake),
	handle(wire.TeamWakeAll, teamWakeAll),
	handle(wire.TeamSleep, teamSleep),

	handle(wire.ListTeams, listTeams),
	handle(wire.TeamStatus, teamStatus),
	handle(wire.TeamDiff, teamDiff),
	handle(wire.OpenStream, openStream),

	handle(wire.NewJob, newJob),
	handle(wire.RemoveJob, removeJob),
	handle(wire.ListJobs, listJobs),

	handle(wire.AddTeam, addTeam),
	handle(wire.RemoveTeam, removeTeam),
	handle(wire.ReadConfig, readConfig),
	handle(wire.SaveConfig, saveConfig),
	handle(wire.AllowTeam, allowTeam),
	handle(wire.DisallowTeam, disallowTeam),
	handle(wire.AccessGrid, accessGrid),

	handle(wire.UploadFile, uploadFile),
	handle(wire.GetFileLimits, getFileLimits),
	handle(wire.DownloadFile, downloadFile),
	handle(wire.ReturnFile, returnFile),

	handle(wire.RevokeKey, withdrawal(trust.Revoke, "key revoked")),
	handle(wire.DisableReverseMCP, withdrawal(trust.Disable, "reverse MCP disabled")),
	handle(wire.KillTunnel, withdrawal(trust.KillTunnel, "tunnel killed")),
	handle(wire.Lockdown, withdrawal(trust.Lockdown, "locked down: key revoked, reverse MCP disabled, tunnel killed")),
	handle(wire.LiftLockdown, liftLockdown),
	handle(wire.RotateKey, rotateTeamKey),
	handle(wire.EnableReverseMCP, enableReverseMCP),
	handle(wire.Unblock, unblock),
	handle(wire.AssumeStopped, assumeStopped),
	handle(wire.RegenerateCert, regenerateCert),
	handle(wire.UpdateCertFingerprint, updateCertFingerprint),

	handle(wire.Doctor, doctor),
	handle(wire.DoctorSteps, doctorSteps),
	handle(wire.ReportSecurity, reportSecurity),

	handle(wire.Status, getStatus),
	handle(wire.GetMCPStatus, getMCPStatus),

	handle(wire.Metrics, sumUpMetrics),
	handle(wire.Scrape, scrape),
	handle(wire.ListAlerts, listAlerts),
	handle(wire.TestAlerts, testAlerts),
	handle(wire.GetLogs, getLogs),
	handle(wire.Watch, watchEvents),

	handle(wire.ListUpstreams, listUpstreams),
	handle(wire.UpstreamTools, upstreamTools),
	handle(wire.ApproveUpstream, approveUpstream),
	handle(wire.AddUpstream, addUpstream),
	handle(wire.RemoveUpstream, removeUpstream),
	handle(wire.BeginUpstreamLogin, beginUpstreamLogin),
	handle(wire.FinishUpstreamLogin, finishUpstreamLogin),
	handle(wire.LogoutUpstream, logoutUpstream),

	handle(wire.StopDaemon, stopDaemon),
	handle(wire.DashboardLink, dashboardLink),
	handle(wire.GetDate, getDate),
	handle(wire.ParseMarkdown, parseMarkdown),
	handle(wire.GetAgent, getAgent),
}

// The gate finds these by type assertion, and would skip a check if a method were renamed.
var (
	_                  = []gate.Targeted{&wire.OnTeam{}, &wire.Recipient{}, &wire.AnyTeam{}, &wire.StatusArgs{}}
	_ gate.JobTargeted = &wire.JobArg{}
	_ gate.Claiming    = &wire.From{}
	_ gate.Enclosing   = &wire.QuickArgs{}
	_ gate.Described   = &wire.IDArgs{}
	_ gate.Warned      = &wire.Outcome{}
	_ gate.Failing     = &LentResult{}
)

type handler struct {
	spec *wire.Spec
	run  func(ctx context.Context, env *Env, call *gate.Call, args any) (any, error)
}

// handle pairs an operation with a function that has its types.
func handle[A, R any](op wire.Def[A, R], run func(context.Context, *Env, *gate.Call, *A) (R, error)) handler {
	return handler{op.Spec, func(ctx context.Context, env *Env, call *gate.Call, args any) (any, error) {
		return run(ctx, env, call, args.(*A))
	}}
}

// Bind returns the operation, under one of its names, as the gate runs it. It panics
// if the operation has no handler, so a daemon with such a mistake does not start.
func Bind(s *wire.Spec, name string, env *Env) *gate.Op {
	i := slices.IndexFunc(handlers, func(h handler) bool { return h.spec == s })
	if i < 0 {
		panic("the operation " + s.Name + " has no handler")
	}
	run := handlers[i].run
	fields := s.Fields()
	op := &gate.Op{
		Name: name, Permission: s.Permission, ForTeams: s.Tool, OnJobs: s.OnJobs, Effect: s.Effect, Event: s.Event, Unbounded: s.Unbounded, FreeText: s.FreeText,
		Decode:        func(raw json.RawMessage) (any, error) { return s.Decode(raw, fields) },
		AdminArgument: func(args any) string { return wire.AdminArgument(args, fields) },
		Run: func(ctx context.Context, call *gate.Call, args any) (any, error) {
			// This lets the operation wait for the user, such as at a keychain prompt. A withdrawal never does.
			if s.Effect != access.Withdraws {
				ctx = env.Waits.Attend(ctx, "")
			}
			if s.Slow {
				var awaited atomic.Pointer[team.ID]
				ctx = context.WithValue(ctx, awaitedKey{}, &awaited)
				defer startProgress(call, func() string { return describeApprovals(call, approvalsIn(env, call, awaited.Load())) })()
			}
			return run(ctx, env, call, args)
		},
	}
	for _, f := range fields {
		op.Keys = append(op.Keys, f.Key)
	}
	return op
}
