package wire

import (
	"github.com/iris-teams/iris/pkg/access"
)

// State is what a conversation's Claude is doing.
type State string

// The states.
const (
	Asleep   State = "asleep"
	Waking   State = "waking"
	Idle     State = "idle"
	Busy     State = "busy"
	Stopping State = "stopping"
	Offline  State = "offline"
	Opened   State = "opened" // a person has it in Claude's own screen
)

// CallerArg lets the operator name a conversation other than their own.
type CallerArg struct {
	JobArg
	Caller string `json:"caller,omitempty" jsonschema:"For the operator only: act on this caller's conversation, such as team-a or team-a>team-b, instead of your own."`
}

// CancelArgs says what to cancel.
type CancelArgs struct {
	From
	OnTeam
	CallerArg
	MessageID string `json:"messageId,omitempty" jsonschema:"Cancel this message, running or queued, instead of the current one."`
	All       bool   `json:"all,omitempty" jsonschema:"Cancel the queued messages too."`
}

// CancelResult says whether there was anything to cancel.
type CancelResult struct {
	Team         string `json:"team"`
	Job          string `json:"job,omitempty"`
	FromTeam     string `json:"fromTeam"`
	Attempted    bool   `json:"attempted"`
	ProcessFound bool   `json:"processFound"`
	Unconfirmed  bool   `json:"unconfirmed,omitempty"` // iris has not seen Claude stop, and keeps trying
	Message      string `json:"message"`
}

// SessionCancel stops a turn.
var SessionCancel = define[CancelArgs, *CancelResult](Spec{
	Name: "session_cancel", Title: "Cancel a message",
	Description: "Stop the message that a team is working on for you, with its background tasks; if there is none, stop the tasks that earlier messages left. The team stays awake, keeps its history, and goes on to your next message. What it has already done is not undone.",
	Route:       "POST /api/teams/cancel", Permission: access.TeamCancel, Tool: true, Destructive: true,
})

// ConversationArgs names a conversation.
type ConversationArgs struct {
	From
	Recipient
	CallerArg
}

// Participants says whose conversation a result is about.
type Participants struct {
	From    string `json:"from"`
	To      string `json:"to"`
	Job     string `json:"job,omitempty"`
	Message string `json:"message"`
}

// RebootResult is a conversation that has begun again.
type RebootResult struct {
	Participants
	HadPreviousSession bool   `json:"hadPreviousSession"`
	OldSessionID       string `json:"oldSessionId,omitempty"`
	NewSessionID       string `json:"newSessionId"`
	ProcessTerminated  bool   `json:"processTerminated"`
}

// SessionReboot starts a conversation afresh.
var SessionReboot = define[ConversationArgs, *RebootResult](Spec{
	Name: "session_reboot", Title: "Start afresh with a team",
	Description: "Give your conversation with a team a new Claude session with no memory of the old, cancelling your unfinished messages. " +
		"Use it when the team is confused or the subject has changed; session_compact keeps the gist instead.",
	Route: "POST /api/teams/reboot", Permission: access.TeamClear, Tool: true, Destructive: true, Slow: true,
})

// DeleteResult is a conversation that is gone.
type DeleteResult struct {
	Participants
	HadSession        bool   `json:"hadSession"`
	SessionID         string `json:"sessionId,omitempty"`
	ProcessTerminated bool   `json:"processTerminated"`
}

// SessionDelete forgets a conversation.
var SessionDelete = define[ConversationArgs, *DeleteResult](Spec{
	Name: "session_delete", Title: "Delete a conversation",
	Description: "End your conversation with a team and delete its stored messages, for good. Unlike session_reboot, it starts no new one.",
	Route:       "POST /api/teams/delete-session", Permission: access.TeamClear, Tool: true, Destructive: true, Idempotent: true,
})

// SessionCompact shortens a conversation's history.
var SessionCompact = define[ConversationArgs, *Participants](Spec{
	Name: "session_compact", Title: "Compact a conversation",
	Description: "Have a team replace its history of your conversation with a summary, which makes later messages cheaper. It takes a model turn, after any messages that are waiting.",
	Route:       "POST /api/teams/compact", Permission: access.TeamCompact, Tool: true, Slow: true,
})

// ReportArgs names a conversation to report on.
type ReportArgs struct {
	From
	OnTeam
	CallerArg
	Limit int `json:"limit,omitempty" jsonschema:"How many of the latest messages to include. Default 20, at most 100."`
}

// Report is a conversation's latest messages.
type Report struct {
	Team         string        `json:"team"`
	Job          string        `json:"job,omitempty"`
	FromTeam     string        `json:"fromTeam"`
	HasSession   bool          `json:"hasSession"`
	HasProcess   bool          `json:"hasProcess"`
	ProcessState State         `json:"processState"`
	SessionID    string        `json:"sessionId,omitempty"`
	AllComplete  bool          `json:"allComplete"`
	Entries      []ReportEntry `json:"entries"`
	Tasks        []Task        `json:"tasks,omitempty"`
	Stats        struct {
		TotalEntries     int `json:"totalEntries"`
		SpawnEntries     int `json:"spawnEntries"` // always 0: waking takes no turn
		TellEntries      int `json:"tellEntries"`
		ActiveEntries    int `json:"activeEntries"`
		CompletedEntries int `json:"completedEntries"`
	} `json:"stats"`
}

// ReportEntry is one message with its transcript.
type ReportEntry struct {
	Type         string        `json:"type"`
	MessageID    string        `json:"messageId"`
	TellString   string        `json:"tellString"`
	Status       MessageStatus `json:"status"`
	IsComplete   bool          `json:"isComplete"`
	MessageCount int           `json:"messageCount"`
	CreatedAt    int64         `json:"createdAt"`
	CompletedAt  int64         `json:"completedAt,omitempty"`
	Messages     []Step        `json:"messages"`
	Response     string        `json:"response,omitempty"`
	Notice       string        `json:"notice,omitempty"`
	Error        string        `json:"error,omitempty"`
	FollowUps    []FollowUp    `json:"followUps,omitempty"`
	SentFiles    []File        `json:"sentFiles,omitempty"`
	Files        []File        `json:"files,omitempty"` // those that were returned
}

// Step is one entry of a transcript.
type Step struct {
	Timestamp int64  `json:"timestamp"`
	Type      string `json:"type"` // assistant, tool_use, tool_result or notice
	Tool      string `json:"tool,omitempty"`
	Content   string `json:"content"`
	FollowUp  bool   `json:"followUp,omitempty"` // it came after the reply, from a background task
	Number    int    `json:"number,omitempty"`   // rises within a message
	Dropped   int    `json:"dropped,omitempty"`  // of a notice: how many steps it stands for
}

// SessionReport shows a conversation.
var SessionReport = define[ReportArgs, *Report](Spec{
	Name: "session_report", Title: "Read a conversation",
	Description: "Read your latest messages to a team, with its replies and the steps that it took, including those of a message still running. For one reply, message_result is shorter.",
	Route:       "GET /api/teams/report", Permission: access.CacheRead, Effect: access.Reads, Tool: true,
})

// ClearTranscripts deletes stored messages.
var ClearTranscripts = define[AnyTeam, *Outcome](Spec{
	Name: "transcripts_clear", Title: "Clear stored transcripts",
	Description: "Delete the stored messages, transcripts and files of one team, or of all. Unfinished messages, and Claude's own history, stay.",
	Route:       "POST /api/transcripts/clear", Permission: access.CacheWrite,
})

// ForkResult says whether a terminal was opened.
type ForkResult struct {
	Participants
	Success   bool   `json:"success"`
	SessionID string `json:"sessionId"`
	Remote    bool   `json:"remote"`
}

// SessionFork hands a conversation to a person.
var SessionFork = define[ConversationArgs, *ForkResult](Spec{
	Name: "session_fork", Title: "Open a conversation for the user",
	Description: "Open a copy of your conversation with a team in a new terminal on the user's desktop, for them to carry on by hand. Use it only when the user asks to take over.",
	Route:       "POST /api/teams/fork", Permission: access.TeamFork, Tool: true, Slow: true,
})

// ForkPlan is how to open a fork in one's own terminal.
type ForkPlan struct {
	Team      string   `json:"team"`
	Job       string   `json:"job,omitempty"`
	SessionID string   `json:"sessionId"`
	Script    string   `json:"script"`            // for /bin/sh, on the team's host
	SSHHost   string   `json:"sshHost,omitempty"` // set for a remote team
	SSHArgs   []string `json:"sshArgs,omitempty"`
}

// PlanFork is for "iris team fork".
var PlanFork = define[ConversationArgs, *ForkPlan](Spec{
	Name: "fork_plan", Title: "Get the command that forks a conversation",
	Description: "Return the script, and for a remote team the ssh arguments, that open a copy of a conversation in your own terminal.",
	Route:       "GET /api/teams/fork-plan", Permission: access.TeamFork, Effect: access.Reads,
})

// InteractiveEnd says why iris has ended a Claude that was showing its own screen.
type InteractiveEnd struct {
	Error string `json:"error"`
	Hint  string `json:"hint,omitempty"`
}

// OpenInteractive is for "iris team open". Its answer is two lines of JSON: a ForkPlan
// at once, and a InteractiveEnd if iris ends the screen before the client hangs up.
var OpenInteractive = define[TeamOrJob, *Download](Spec{
	Name: "team_open", Title: "Open Claude's own screen",
	Description: "Hand your conversation with a team to a Claude that you start in a terminal, for as long as this request lasts. Only the local command line may ask.",
	Route:       "POST /api/teams/open", Permission: access.Admin, Event: "conversation_opened",
})

// WakeResult is a team that is ready.
type WakeResult struct {
	Team         string `json:"team"`
	Job          string `json:"job,omitempty"`
	Status       string `json:"status"`
	SessionID    string `json:"sessionId"`
	Message      string `json:"message"`
	Duration     int64  `json:"duration"`
	AlreadyAwake bool   `json:"alreadyAwake"`
	Notice       string `json:"notice,omitempty"`
	// NoRules is set for the operator when the team has a door that allows nothing.
	NoRules bool `json:"noRules,omitempty"`
}

// TeamWake starts the caller's conversation with a team.
var TeamWake = define[TeamArgs, *WakeResult](Spec{
	Name: "team_wake", Aliases: []string{"team_launch"}, Title: "Wake a team",
	Description: "Start a team's Claude so that it is ready for your messages. It costs no model turn. " +
		"Sending a message wakes a team anyway, so use this only to check or prepare one in advance.",
	Route: "POST /api/teams/wake", Permission: access.TeamWake, Tool: true, Idempotent: true, Slow: true,
})

// WakeAllArgs says how to wake every team.
type WakeAllArgs struct {
	From
	Parallel bool `json:"parallel,omitempty" jsonschema:"Wake several at a time instead of one after another."`
}

// WakeAllResult reports on each team.
type WakeAllResult struct {
	Message string      `json:"message"`
	Teams   []WokenTeam `json:"teams"`
	Summary struct {
		Total        int `json:"total"`
		AlreadyAwake int `json:"alreadyAwake"`
		Woken        int `json:"woken"`
		Failed       int `json:"failed"`
	} `json:"summary"`
	Duration int64 `json:"duration"`
}

// WokenTeam is one line of a WakeAllResult.
type WokenTeam struct {
	Team   string `json:"team"`
	Status string `json:"status"` // awake or failed
	Error  string `json:"error,omitempty"`
	Hint   string `json:"hint,omitempty"`
}

// TeamWakeAll wakes every team in the caller's reach.
var TeamWakeAll = define[WakeAllArgs, *WakeAllResult](Spec{
	Name: "team_wake_all", Title: "Wake all teams",
	Description: "Wake every team that you can reach, and report on each. Each takes a place in a limited pool of processes, so prefer waking only those that you need.",
	Route:       "POST /api/teams/wake-all", Permission: access.TeamWake, Tool: true, Idempotent: true, Slow: true,
})

// SleepArgs names a team to put to sleep.
type SleepArgs struct {
	TeamArgs
	Force bool `json:"force,omitempty" jsonschema:"Cancel its unfinished messages instead of refusing."`
}

// SleepResult is a team that has no process.
type SleepResult struct {
	Team     string `json:"team"`
	Job      string `json:"job,omitempty"`
	Status   string `json:"status"` // asleep, already_asleep, or stopping until its host confirms
	Message  string `json:"message"`
	Duration int64  `json:"duration"`
}

// TeamSleep ends the caller's process of a team; the operator's ends them all.
var TeamSleep = define[SleepArgs, *SleepResult](Spec{
	Name: "team_sleep", Title: "Put a team to sleep",
	Description: "End the process that answers you for a team. The conversation is kept, and resumes with your next message. Idle teams also fall asleep by themselves.",
	Route:       "POST /api/teams/sleep", Permission: access.TeamSleep, Tool: true, Idempotent: true,
})
