package policy

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/guard/shape"
)

// toolClass says what a guest may do with one of Claude Code's own tools.
type toolClass int

const (
	needsPerson toolClass = iota // also the class of a tool that is not listed
	readsFiles                   // free within the project's source
	harmless                     // always free
)

// builtins classifies Claude Code's own tools. A test fails when the pinned
// version has one, with any login or model, that is missing here.
// Before adding it, check whether it can
// reach another session of the account: such a tool must be turned off for
// every team, in package claude, since the operator's conversations ask nobody.
var builtins = map[string]toolClass{
	"Glob": readsFiles, "Grep": readsFiles, "Read": readsFiles,

	// It only fetches the definitions of other tools, each of which has its own class.
	"ToolSearch": harmless,

	// These keep the session's own to-do list. Only some models have them.
	"TodoWrite": harmless, "TaskCreate": harmless, "TaskGet": harmless, "TaskList": harmless, "TaskUpdate": harmless,

	// These change files, run commands or use the network.
	"Bash": needsPerson, "PowerShell": needsPerson, "Edit": needsPerson, "Monitor": needsPerson, "NotebookEdit": needsPerson, "Write": needsPerson,
	"EnterWorktree": needsPerson, "ExitWorktree": needsPerson, "WebFetch": needsPerson, "WebSearch": needsPerson,
	// These start or steer more work, now or later, within the same process.
	"Agent": needsPerson, "Task": needsPerson, "TaskStop": needsPerson, "Workflow": needsPerson, "Skill": needsPerson,
	"CronCreate": needsPerson, "CronDelete": needsPerson, "CronList": needsPerson, "ScheduleWakeup": needsPerson,
	// These address the user, or change the permission mode.
	"AskUserQuestion": needsPerson, "EnterPlanMode": needsPerson, "ExitPlanMode": needsPerson, "ReportFindings": needsPerson,
	// With messages between sessions turned off, these reach only the process's own subagents.
	"ListAgents": needsPerson, "SendMessage": needsPerson,
	// These come with a claude.ai login, where the account has them. RemoteTrigger is turned off.
	"RemoteTrigger": needsPerson, "Artifact": needsPerson, "PushNotification": needsPerson,
}

// readPath returns the file or folder that a tool which reads files would look
// at. It returns false if that can't be told.
func readPath(tool string, input json.RawMessage) (path string, ok bool) {
	if builtins[tool] != readsFiles || !json.Valid(input) {
		return "", false
	}
	fields, err := shape.Split(input)
	if err != nil {
		return "", false
	}
	text := func(key string) string { return shape.Unquote(fields.Get(key)) }
	switch tool {
	case "Read":
		return text("file_path"), text("file_path") != ""
	case "Glob":
		return globFolder(text("path"), text("pattern"))
	}
	return text("path"), true
}

// globFolder returns the folder that Glob searches. For an absolute pattern
// Claude ignores path, and takes the folders before the first wildcard.
func globFolder(path, pattern string) (folder string, ok bool) {
	// A part is a name, or one alternative in braces.
	parts := strings.FieldsFunc(pattern, func(r rune) bool { return strings.ContainsRune(`/\{},`, r) })
	climbs := slices.ContainsFunc(parts, func(part string) bool { return part == ".." || part[0] == '~' })
	first, _, _ := strings.Cut(pattern, "/")
	otherRoot := strings.HasPrefix(first, `\`) || strings.Contains(first, ":") || strings.Contains(pattern, "{/") || strings.Contains(pattern, ",/")
	if climbs || otherRoot || pattern != strings.TrimSpace(pattern) {
		return "", false
	}
	if !strings.HasPrefix(pattern, "/") {
		return path, true
	}
	if wildcard := strings.IndexAny(pattern, "*?[{"); wildcard >= 0 {
		pattern = pattern[:wildcard]
	}
	return pattern[:max(1, strings.LastIndexByte(pattern, '/'))], true
}
