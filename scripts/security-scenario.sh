#!/bin/sh
# Prints the pattern for "go test -run" that selects one security scenario, or
# with no argument all of them.
set -eu

scenarios='
auth-bypass              DoorRefusals RevokedKeyFailsAtOnce RequestDoesNotOutliveItsKey APIKeys EveryAuthMethodAtOnce
authorization-escalation DoorRefusals DoorWithNoRulesAllowsNothing DoorBreaker NoDetours NoSnoopingOrMeddling DenyAlwaysWins ChainNeverGainsARight
rate-limiting            DoorRateLimit OperatorRateLimits RemoteTeamCannotFillThePool
input-validation         DoorRefusals StripAndValidate Limits KeysReadOneWay RemoteMessagesStayText
certificate-validation   DoorSpeaksOnlyPinnedTLS13 RemoteClaudeTrustsOnlyWhatItShould WakeRefusesAnExposedForward
incident-response        IncidentPlaybook LockdownActsWhateverIsBroken AutomaticResponses Report
'

if [ -z "${1:-}" ]; then
	echo '^TestSecurity'
	exit
fi
tests=$(echo "$scenarios" | awk -v name="$1" '$1 == name { for (i = 2; i <= NF; i++) printf "%s%s", (i > 2 ? "|" : ""), $i }')
if [ -z "$tests" ]; then
	echo "there is no scenario \"$1\"; use one of:$(echo "$scenarios" | awk 'NF { printf " %s", $1 }')" >&2
	exit 2
fi
echo "^TestSecurity($tests)\$"
