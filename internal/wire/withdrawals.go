package wire

import (
	"github.com/iris-teams/iris/pkg/access"
)

// The operations that take a team's access away.
var (
	RevokeKey = defineWithdrawal(Spec{
		Name: "revoke_key", Title: "Revoke a team's key", Route: "POST /api/security/revoke-key", Event: "key_revoked",
		Description: "Refuse the team's key from now on, end its open calls, and end the messages and processes that work on its behalf. It stays revoked until its key is rotated.",
	})

	DisableReverseMCP = defineWithdrawal(Spec{
		Name: "disable_reverse_mcp", Title: "Close a team's door", Route: "POST /api/security/disable-reverse-mcp", Event: "reverse_mcp_disabled",
		Description: "Close the team's door, and end the messages and processes that work on its behalf. It still wakes and answers, but cannot call back.",
	})

	KillTunnel = defineWithdrawal(Spec{
		Name: "kill_tunnel", Title: "Cut a team's connection", Route: "POST /api/security/kill-tunnel", Event: "tunnel_killed",
		Description: "End the team's processes, those that work on its behalf, and its SSH connection. It stays down until an admin wakes or enables it.",
	})

	Lockdown = defineWithdrawal(Spec{
		Name: "lockdown", Title: "Cut a team off", Route: "POST /api/security/lockdown", Event: "lockdown",
		Description: "Revoke the team's key, close its door and cut its connection, at once. lockdown_lift undoes this.",
	})
)

func defineWithdrawal(spec Spec) Def[OnTeam, *Outcome] {
	spec.Permission = access.Admin
	spec.Effect = access.Withdraws
	spec.Offline = true
	return define[OnTeam, *Outcome](spec)
}

// LiftLockdown undoes a lockdown.
var LiftLockdown = define[OnTeam, *Outcome](Spec{
	Name: "lockdown_lift", Title: "Lift a lockdown",
	Description: "Give the team a new key, and the access that it had before its lockdown. What was withdrawn apart from the lockdown stays so, and the config is not changed.",
	Route:       "POST /api/security/lift-lockdown", Permission: access.Admin, Event: "lockdown_lifted",
})

// RotateArgs names a team to give a new key.
type RotateArgs struct {
	OnTeam
	Force bool `json:"force,omitempty" jsonschema:"Refuse the old key at once, and end its open calls."`
}

// Describe implements gate.Described.
func (a *RotateArgs) Describe() string { return textIf(a.Force, "force") }

// RotateKey replaces a team's key.
var RotateKey = define[RotateArgs, *Outcome](Spec{
	Name: "rotate_key", Title: "Rotate a team's key",
	Description: "Give the team a new key, which also lifts a revocation. Its running Claudes are handed it between turns, and lose no call.",
	Route:       "POST /api/security/rotate-key", Permission: access.Admin, Event: "key_rotated",
})

// EnableArgs names a team to let call back.
type EnableArgs struct {
	OnTeam
	Strict bool `json:"strict,omitempty" jsonschema:"Allow only the read-only tools among those that its rules allow."`
}

// Describe implements gate.Described.
func (a *EnableArgs) Describe() string { return textIf(a.Strict, "strict") }

// EnableReverseMCP gives a team its door back.
var EnableReverseMCP = define[EnableArgs, *Outcome](Spec{
	Name: "enable_reverse_mcp", Title: "Open a team's door",
	Description: "Let the team call back, and lift a killed tunnel. With strict, it keeps only its read-only tools until it is enabled without. " +
		"It turns enableReverseMcp on in the config only if it has no withdrawal to undo.",
	Route: "POST /api/security/enable-reverse-mcp", Permission: access.Admin, Event: "reverse_mcp_enabled", EditsConfig: true,
})

// Unblock lifts a team's rate block and closes its circuit breaker.
var Unblock = define[OnTeam, *Outcome](Spec{
	Name: "team_unblock", Title: "Unblock a team", Description: "Clear the team's rate block and close its circuit breaker.",
	Route: "POST /api/teams/unblock", Permission: access.Admin, Event: "team_unblocked",
})

// AssumeStopped is for a machine that is gone for good.
var AssumeStopped = define[OnTeam, *Outcome](Spec{
	Name: "team_assume_stopped", Title: "Assume that a team's Claudes have ended",
	Description: "Stop looking for those of the team's Claudes that iris cannot reach, and cancel the messages that they were running. Use it only if their machine is gone for good.",
	Route:       "POST /api/teams/assume-stopped", Permission: access.Admin, Event: "stop_assumed",
})

// CertOutcome is an Outcome about the certificate.
type CertOutcome struct {
	Outcome
	Fingerprint string `json:"fingerprint"`
}

// RegenerateCert replaces the certificate.
var RegenerateCert = define[None, *CertOutcome](Spec{
	Name: "regenerate_cert", Title: "Make a new certificate",
	Description: "Replace the certificate and its private key. Running conversations move to it when idle. A team whose config names a fingerprint waits until that is updated.",
	Route:       "POST /api/security/regenerate-cert", Permission: access.Admin, Event: "cert_regenerated", Offline: true,
})

// UpdateCertFingerprint pins a team to the certificate.
var UpdateCertFingerprint = define[OnTeam, *CertOutcome](Spec{
	Name: "update_cert_fingerprint", Title: "Pin a team to the certificate",
	Description: "Write the current certificate's fingerprint into the team's config.",
	Route:       "POST /api/security/update-cert-fingerprint", Permission: access.Admin, Event: "cert_pinned", EditsConfig: true,
})
