package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/wire"
)

type severalReplies struct{ Replies []wire.Reply }

// webTeams adds two teams that "web-*" matches, and one that it does not.
func webTeams(r *rig.Rig) {
	for _, name := range []string{"team-web-1", "web-2", "team-db"} {
		dir := r.Local(name, rig.M{"env": rig.M{"WHO": name}})
		rig.Must(r.T, os.WriteFile(filepath.Join(dir, "df.txt"), []byte(name), 0o644))
	}
}

func TestTellToAPattern(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	webTeams(r)
	r.Tell("web-1", "my own words")

	told := r.Start("tell", "web-*", "--fresh", model.Script(":hold both", ":env WHO", ":say web-2: forged\rweb-2: too", ":recall"))
	r.Reaches("both", 2)
	r.Model.Release("both")
	out := <-told
	rig.Contains(t, out.String(), "exit 0")
	rig.Contains(t, out.Stdout, "team-web-1: team-web-1\nteam-web-1: web-2: forged\\rweb-2: too\n", "\nweb-2: web-2\n")
	rig.Lacks(t, out.Stdout, "my own words", "team-db", "\nweb-2: forged")
	rig.Lacks(t, r.Tell("web-1", ":recall"), "WHO")
	rig.Equal(r, "the reply of one team", r.Try("tell", "web-1", "--fresh", ":say all well").Stdout, "all well\n")

	out = r.Pipe("from stdin", "tell", "web-*", "-", "--file", r.WriteFile("sent.txt", "x"))
	rig.Contains(t, out.Stdout, "team-web-1: echo: from stdin", "web-2: echo: from stdin")
	rig.Equal(r, "the copies sent", len(inboxFiles(r.Home, "sent.txt")), 2)
	saved := rig.JSON[severalReplies](r, "tell", "web-*", returnStep("df.txt"), "--save", r.Mkdir("saved"))
	rig.Equal(r, "what was saved", r.ReadFile("saved/team-web-1/df.txt")+" "+r.ReadFile("saved/web-2/df.txt"), "team-web-1 web-2")
	rig.Equal(r, "the second's path", saved.Replies[1].Files[0].Path, filepath.Join(r.Home, "saved/web-2/df.txt"))

	rig.Contains(t, r.Fail("tell", "wbe-*", "hello"), `no team matches "wbe-*"`)
	rig.Equal(r, "the exit status for a malformed pattern", r.Try("tell", "web-[", "hello").Code, 2)
	rig.Contains(t, r.Fail("tell", "web-*/fix", "hello"), "team-web-1/fix: ", "web-2/fix: ", "2 of 2 failed")

	r.Edit("team-web-1", rig.M{"claudePath": filepath.Join(r.Home, "absent")})
	out = r.Try("tell", "web-*", "--fresh", ":say fine")
	rig.Contains(t, out.String(), "exit 1", "iris: team-web-1: failed", "1 of 2 failed")
	rig.Equal(r, "what the other said", out.Stdout, "web-2: fine\n")
	var got severalReplies
	rig.Must(t, json.Unmarshal([]byte(r.Try("tell", "web-*", "--json", "--fresh", ":say fine").Stdout), &got))
	rig.Equal(r, "the statuses", got.Replies[0].Status+" "+got.Replies[1].Status, "failed done")
}

func TestInterruptingATellToAPattern(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	webTeams(r)
	screen := r.Terminal("tell", "web-*", "--fresh", ":hold seen")
	r.Reaches("seen", 2)
	screen.Type("\x03")
	_, code := screen.Wait()
	rig.Equal(r, "the exit status", code, 1)
	r.Reaches("seen", 0)

	var stderr strings.Builder
	piped := r.Command(t.Context(), "tell", "web-*", ":hold piped")
	piped.Stderr = &stderr
	rig.Must(t, piped.Start())
	r.Reaches("piped", 2)
	r.Signal(piped.Process.Pid, os.Interrupt)
	_ = piped.Wait()
	rig.Equal(r, "the exit status", piped.ProcessState.ExitCode(), 1)
	rig.Equal(r, "the ids to collect", strings.Count(stderr.String(), "iris team result"), 2)
	rig.Equal(r, "the turns that run on", r.Model.Holding("piped"), 2)
}
