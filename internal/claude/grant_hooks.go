package claude

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"
)

const (
	permissionRequest = "PermissionRequest"
	askQuestion       = "AskUserQuestion"
	exitPlanMode      = "ExitPlanMode"
)

// headStart is how long a host leaves a request to iris. While iris is attached it
// therefore answers, and can record a call before it runs. The user's own hooks get
// the same time to object.
const headStart = 2 * time.Second

// Grant has a host answer the permission requests that iris leaves unanswered, so that
// its Claude works on while iris is away. The zero Grant answers none.
//
// It is a set of hooks in Claude's memory, which only its stdin can change. No file
// holds it, so none can be written to forge it.
type Grant struct {
	Answer  Answer
	Refusal string // what the model is told with a No
	Except  string // a permission rule for what a No must not refuse; give it to SetRules

	// A person may be looking at a question, so that waits for QuestionWait. Then the
	// model is told NoAnswer.
	QuestionWait time.Duration
	NoAnswer     string
}

// commandHooks are the shell commands that Claude runs for the tools that match.
type commandHooks struct {
	Matcher string        `json:"matcher"`
	Hooks   []commandHook `json:"hooks"`
}

type commandHook struct {
	Type     string `json:"type"`
	Command  string `json:"command"`
	TimeoutS int    `json:"timeout"`
}

type hookDecision struct {
	Behavior     string          `json:"behavior"`
	Message      string          `json:"message,omitempty"`
	UpdatedInput json.RawMessage `json:"updatedInput,omitempty"`
}

// hooks returns Claude's setting of that name. It is never nil.
func (g Grant) hooks() map[string][]commandHooks {
	if g.Answer == "" {
		return map[string][]commandHooks{}
	}
	tools := hookDecision{Behavior: "deny", Message: g.Refusal}
	plan := tools
	if g.Answer == Yes {
		tools = hookDecision{Behavior: "allow"}
		// Claude takes a hook's approval of a plan only with an input. It reads the plan from its file.
		plan = hookDecision{Behavior: "allow", UpdatedInput: json.RawMessage("{}")}
	}
	return map[string][]commandHooks{permissionRequest: {
		decideAfter(headStart, "^(?!("+askQuestion+"|"+exitPlanMode+")$)", tools),
		decideAfter(headStart, exitPlanMode, plan),
		decideAfter(headStart+g.QuestionWait, askQuestion, hookDecision{Behavior: "deny", Message: g.NoAnswer}),
	}}
}

// decideAfter returns a hook that waits, and then prints a decision. Claude ignores
// that if it has had an answer meanwhile.
func decideAfter(wait time.Duration, matcher string, d hookDecision) commandHooks {
	var output struct {
		Hook struct {
			Event    string       `json:"hookEventName"`
			Decision hookDecision `json:"decision"`
		} `json:"hookSpecificOutput"`
	}
	output.Hook.Event = permissionRequest
	output.Hook.Decision = d
	text, _ := json.Marshal(output)                             // it holds only strings and valid JSON
	quotable := strings.ReplaceAll(string(text), "'", `\u0027`) // the same to JSON, and nothing to the shell
	command := fmt.Sprintf(`cat >/dev/null; sleep %d && printf '%%s\n' '%s'`, wait/time.Second, quotable)
	return commandHooks{Matcher: matcher, Hooks: []commandHook{{Type: "command", Command: command, TimeoutS: foreverSeconds}}}
}
