package claude

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
)

// serverName is what Claude calls iris's MCP server.
const serverName = "iris"

// alwaysAllowed lets Claude call iris unasked, since the gate decides those
// calls. Glob and Grep exist only when named; without them a Claude that may
// not run commands could not search its own folder.
var alwaysAllowed = []string{"mcp__" + serverName, "Glob(./**)", "Grep(./**)"}

// alwaysDisallowed are the tools that reach the account's other sessions, on its host
// or in the cloud, and so would go round the gate. A durable cron does too: it is written
// into the project, and fires in any later Claude there.
var alwaysDisallowed = []string{"ListAgents", "RemoteTrigger", "Agent(isolation:remote)", "CronCreate(durable:true)"}

// FolderToken stands in a permission rule for the folder that Claude runs in, whose
// real path only its host knows.
const FolderToken = "/IRIS_PROJECT_FOLDER"

const settingsFlag = "--settings"

// settings are given with settingsFlag, which outranks every file but managed policy.
type settings struct {
	Env                 map[string]string `json:"env"` // first, so that Argv finds its opening
	CrossSessionInbound string            `json:"crossSessionInbound"`

	AutoMemory      *bool    `json:"autoMemoryEnabled,omitempty"`
	GitInstructions *bool    `json:"includeGitInstructions,omitempty"`
	OutputStyle     string   `json:"outputStyle,omitempty"`
	MemoryExcludes  []string `json:"claudeMdExcludes,omitempty"`
}

func (o Options) settings() string {
	s := settings{
		Env: map[string]string{
			// In bare mode, Claude silently skips the hook behind Handlers.Screen.
			"CLAUDE_CODE_SIMPLE": "0",
			// These lines become the Working and Resting events.
			"CLAUDE_CODE_EMIT_SESSION_STATE_EVENTS": "1",
			// This turns off messages between sessions. SendMessage then reaches only subagents.
			"CLAUDE_CODE_HARBOR_KITE": "0",
		},
		CrossSessionInbound: "refuse", // in case that variable, which is not documented, loses its effect
	}
	if o.Guest {
		s.Env["CLAUDE_CODE_DISABLE_AUTO_MEMORY"] = "1"
		s.Env["CLAUDE_CODE_DISABLE_ORG_MEMORY"] = "1"
		s.AutoMemory = new(false)
		// Git's status and log cover the whole repository. The variable outranks the setting.
		s.Env["CLAUDE_CODE_DISABLE_GIT_INSTRUCTIONS"] = "1"
		s.GitInstructions = new(false)
		s.Env["CLAUDE_CODE_TASK_LIST_ID"] = "" // a list that the user's sessions share
		s.OutputStyle = "default"
		s.MemoryExcludes = o.Private.memoryExcludes()
	}
	text, _ := json.Marshal(s) // it holds only strings and bools
	return string(text)
}

// Options are the settings that Claude takes on its command line.
type Options struct {
	SessionID       string
	Resume          bool    // continue SessionID, which must then exist
	ForkOf          string  // begin SessionID as a branch of this session
	Guest           bool    // keep the user's own instructions, memory and skills from it
	Private         Private // for a guest; its host fills this in
	NoPlugin        bool    // its host forbids iris's plugins
	LongCommands    bool    // lift Claude's own limit on a background command, with a plugin
	MaxBudgetUSD    float64 // for this process; 0 is no limit
	AllowedTools    []string
	DisallowedTools []string
	Flags           []string // further arguments, passed as they are
	Model           string   // outranks one in Flags
	PermissionMode  string   // "" leaves it to Claude's own settings
	Interactive     bool     // show Claude's own screen to a person, instead of speaking stream-json

	// An Interactive Claude takes no control requests, so its host gives it files.
	PromptFile string // what to append to the system prompt
	ServerFile string // a ServerConfig
}

// Hole is a part of an argument that is known only on the host, while Claude is launched.
type Hole int

// The holes.
const (
	NoHole       Hole = iota
	ExtraEnv          // further members of the env in Claude's settings: JSON, each followed by a comma
	PluginFolder      // where the host has written the PluginFiles
)

// Arg is one of Claude's arguments: Before, then what fills the Hole, then After.
type Arg struct {
	Before string
	Hole   Hole
	After  string
}

// Argv returns the arguments with which a host starts Claude.
func (o Options) Argv() []Arg {
	const envOpening = `{"env":{`
	var argv []Arg
	args := o.Args()
	settingsAt := slices.Index(args, settingsFlag) + 1
	for i, text := range args {
		arg := Arg{Before: text}
		if i == settingsAt {
			arg = Arg{Before: envOpening, Hole: ExtraEnv, After: strings.TrimPrefix(text, envOpening)}
		}
		argv = append(argv, arg)
	}
	for _, p := range o.plugins() {
		argv = append(argv, Arg{Before: "--plugin-dir=", Hole: PluginFolder, After: p.folder})
	}
	return argv
}

// Args is Argv without what only the host knows. Values from the config are joined to
// their flags, so that none can be read as a flag itself.
//
// A digest of Args is stored for each running Claude. If a new version of iris changes
// them for the same Options, an upgrade restarts those Claudes.
func (o Options) Args() []string {
	headless := []string{
		"-p", "--verbose",
		"--input-format", "stream-json",
		"--output-format", "stream-json",
		"--include-partial-messages",
		"--permission-prompt-tool", "stdio",
	}
	disallowed := slices.Clone(alwaysDisallowed)
	if o.Guest { // with Skill comes a description of each of the user's skills and commands
		disallowed = append(disallowed, "Skill")
	}
	args := []string{
		settingsFlag, o.settings(),
		"--allowedTools", strings.Join(slices.Concat(alwaysAllowed, o.AllowedTools), ","),
	}
	if !o.Interactive {
		args = append(headless, args...)
	}
	if o.PermissionMode != "" {
		args = append(args, "--permission-mode="+o.PermissionMode)
	}
	args = append(args, "--disallowedTools="+strings.Join(append(disallowed, o.DisallowedTools...), ","))
	args = append(args, o.Flags...)
	if o.Model != "" {
		args = append(args, "--model="+o.Model)
	}
	if o.PromptFile != "" {
		args = append(args, "--append-system-prompt-file="+o.PromptFile)
	}
	if o.ServerFile != "" {
		args = append(args, "--mcp-config="+o.ServerFile)
	}
	if o.MaxBudgetUSD > 0 && !o.Interactive { // an interactive Claude ignores the budget
		args = append(args, "--max-budget-usd="+strconv.FormatFloat(o.MaxBudgetUSD, 'f', -1, 64))
	}
	switch {
	case o.SessionID == "":
	case o.Resume:
		args = append(args, "--resume", o.SessionID)
	case o.ForkOf != "":
		args = append(args, "--resume", o.ForkOf, "--fork-session", "--session-id", o.SessionID)
	default:
		args = append(args, "--session-id", o.SessionID)
	}
	return args
}

// VersionFlag has Claude print what CheckVersion takes, and exit.
const VersionFlag = "--version"

// ForkArgs returns the arguments that open a copy of a session for a person to type into.
func ForkArgs(sessionID string) []string { return []string{"--resume", sessionID, "--fork-session"} }
