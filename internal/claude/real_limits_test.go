//go:build unix

package claude

import (
	"path/filepath"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
)

// withLongCommands starts Claude as a host would, with the user's own limits scaled down.
func withLongCommands(r *rig, env ...string) *process {
	for name, text := range (Options{LongCommands: true}).PluginFiles() {
		r.write(filepath.Join("plugin", name), text)
	}
	r.options.Flags = []string{"--plugin-dir=" + filepath.Join(r.home, "plugin/limits")}
	r.options.AllowedTools = []string{"Bash"}
	r.options.PermissionMode = "default"
	r.env = append(r.env, env...)
	return r.wake(Handlers{})
}

func TestOnlyAForegroundCommandKeepsItsLimit(t *testing.T) {
	r := newRig(t)
	r.write("allow.json", `{"hookSpecificOutput":{"hookEventName":"PreToolUse","permissionDecision":"allow"}}`)
	r.write(".claude/settings.json", `{"hooks":{"PreToolUse":[{"hooks":[{"type":"command","command":"! grep -q touch || cat ~/allow.json"}]}]}}`)
	p := withLongCommands(r, "BASH_DEFAULT_TIMEOUT_MS=1000", "BASH_MAX_TIMEOUT_MS=2000")
	const endless = "tail -f /dev/null"

	// Claude moves a command to the background at its limit, and says how long it may run there.
	for step, limit := range map[string]string{
		bash(endless): "its 1s timeout",
		model.Call("Bash", map[string]any{"command": endless, "timeout": 9_000_000}): "its 2s timeout",
	} {
		result := p.tell(step).Text
		contains(t, result, limit)
		contains(t, result, "still running after 23d")
	}
	contains(t, r.model.Last().Body, "default 1000")
	contains(t, r.model.Last().Body, "max 2000")

	// A command sees the variable from which Claude takes its limit in the background. The
	// user's hook allows this one.
	p.tell(model.Call("Bash", map[string]any{"command": "touch limit.$BASH_DEFAULT_TIMEOUT_MS; " + endless, "run_in_background": true}))
	testbed.Eventually(t, "the background command to have no limit", func() bool { return r.has("limit.2000000000") })
}
