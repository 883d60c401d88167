//go:build unix

package script

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestAClaudeWithSomethingScheduledIsNotIdle(t *testing.T) {
	const (
		wakeup    = `{"type":"user","tool_use_result":{"scheduledFor":1798889280000,"clampedDelaySeconds":60}}`
		stopped   = `{"type":"user","tool_use_result":{"scheduledFor":0,"clampedDelaySeconds":0,"stopped":true}}`
		woke      = `{"type":"command_lifecycle","state":"started","wakeup_source":"loop_wakeup"}`
		itWoke    = `{"type":"command_lifecycle","state":"started","wakeup_source":"loop_wakeup","scheduled_for":1798889280000}`
		olderWoke = `{"type":"command_lifecycle","state":"started","wakeup_source":"loop_wakeup","scheduled_for":1798889220000}`
		recurring = `{"type":"user","tool_use_result":{"id":"a","humanSchedule":"Every minute","recurring":true}}`
		once      = `{"type":"user","tool_use_result":{"id":"b","humanSchedule":"Every minute","recurring":false}}`
		deleted   = `{"type":"user","tool_use_result":{"id":"a"}}`
		fired     = `{"type":"command_lifecycle","state":"started","wakeup_source":"schedule_wakeup"}`
		quoted    = `{"type":"assistant","text":"\"tool_use_result\":{\"scheduledFor\":1}"}`
	)
	testbed.EachShell(t, func(t *testing.T, shell string, flags []string) {
		for _, tc := range []struct {
			lines []string
			want  string
		}{
			{[]string{quoted}, "idle"},
			{[]string{wakeup}, "busy"},
			{[]string{wakeup, woke}, "idle"},
			{[]string{wakeup, woke, wakeup}, "busy"},
			{[]string{wakeup, olderWoke}, "busy"},
			{[]string{wakeup, olderWoke, itWoke}, "idle"},
			{[]string{wakeup, stopped}, "idle"},
			{[]string{once, deleted}, "busy"},
			{[]string{fired, once}, "busy"},
			{[]string{once, fired}, "idle"},
			{[]string{recurring, fired}, "busy"},
			{[]string{recurring, fired, deleted}, "idle"},
			{[]string{recurring, once, fired, deleted}, "busy"},
		} {
			dir := t.TempDir()
			testbed.Must(t, os.WriteFile(filepath.Join(dir, "out"), []byte(strings.Join(tc.lines, "\n")+"\n"), 0o600))
			script := "dir=" + Quote(dir) + "\n" + Functions("detach") + "\nif is_idle; then echo idle; else echo busy; fi"
			out, err := exec.CommandContext(t.Context(), shell, append(flags, "-c", script)...).CombinedOutput()
			if got := strings.TrimSpace(string(out)); err != nil || got != tc.want {
				t.Errorf("%q: got %q, %v; want %s", tc.lines, got, err, tc.want)
			}
		}
	})
}
