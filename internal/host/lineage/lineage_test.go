//go:build linux || darwin

package lineage

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/migrations"
)

// nestedClaude prints the id of a descendant a hundred generations down, which runs until its input ends.
const nestedClaude = `#!/bin/sh
export DEPTH=$((${DEPTH:-0} + 1))
if [ $DEPTH = 100 ]; then echo $$; exec cat; fi
"$0"
exit
`

// launch starts nestedClaude with the real launch script.
func launch(t *testing.T) (handle string, descendant int) {
	folder := t.TempDir()
	program := filepath.Join(folder, "claude")
	testbed.Must(t, os.WriteFile(program, []byte(nestedClaude), 0o700))
	l := script.Launch{Workplace: script.Workplace{Team: config.Team{ClaudePath: program}, Folder: folder}}
	cmd := exec.Command("/bin/sh", "-c", l.Script())
	stdin, err := cmd.StdinPipe()
	testbed.Must(t, err)
	stdout, err := cmd.StdoutPipe()
	testbed.Must(t, err)
	testbed.Must(t, cmd.Start())
	t.Cleanup(func() {
		_ = stdin.Close()
		_ = cmd.Wait()
	})
	handle = strings.TrimPrefix(script.ReadLine(stdout), script.Started+" ")
	descendant, err = strconv.Atoi(script.ReadLine(stdout))
	testbed.Must(t, err)
	return handle, descendant
}

func TestSecurityARecordedClaudeIsKnownByItsIDAndItsStart(t *testing.T) {
	text, descendant := launch(t)
	handle, ok := script.ParseHandle(text)
	if !ok || handle.Stamp() == "" {
		t.Fatalf("the launch printed %q", text)
	}
	here, elsewhere := config.Team{}.Place(), config.Team{Remote: "devbox"}.Place()
	for name, c := range map[string]struct {
		place, handle string
		want          string
	}{
		"its own record":                {here, text, "alpha"},
		"a record with no start":        {here, strings.Replace(text, handle.Stamp(), "", 1), "alpha"},
		"an earlier process of that id": {here, strings.Replace(text, handle.Stamp(), handle.Stamp()+"0", 1), ""},
		"that id on another host":       {elsewhere, text, ""},
	} {
		t.Run(name, func(t *testing.T) {
			db, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "iris.db"), migrations.State)
			testbed.Must(t, err)
			defer func() { _ = db.Close() }()
			db.MustExec(`INSERT INTO processes (team, place, handle) VALUES ('alpha', ?, ?)`, c.place, c.handle)
			var claudes Claudes
			testbed.Must(t, claudes.Load(t.Context(), db.DB))
			for pid, want := range map[int]string{handle.PID: c.want, descendant: c.want, os.Getpid(): "", 0: ""} {
				if team, found := claudes.TeamOf(pid); team != want || found != (want != "") {
					t.Errorf("process %d belongs to %q, want %q", pid, team, want)
				}
			}
		})
	}
}

func TestAnIDThatIsReusedLaterIsInnocent(t *testing.T) {
	claudes := &Claudes{byPID: map[int]claude{os.Getpid(): {team: "alpha", stamp: "earlier"}}}
	if team, found := claudes.TeamOf(os.Getpid()); found {
		t.Errorf("this process belongs to %s", team)
	}
	claudes.Add("beta", script.Handle{})
	if len(claudes.byPID) != 0 {
		t.Errorf("still listed: %v", claudes.byPID)
	}
}
