package e2e

import (
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/model"
)

func TestPipes(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Local("team-alpha")

	const patch = "-old\r\n+new\u200f\f\x1b[1m\r\n+end"
	r.Model.SetHook(func(req model.Request) string {
		if req.Text == "the patch, please" {
			return ":write " + strconv.Quote(patch+"\n\n")
		}
		return ""
	})
	rig.Equal(r, "a reply to a pipe", r.Try("team", "tell", "alpha", "the patch, please"), rig.Output{Stdout: patch + "\n\n"})
	screen, _ := r.Terminal("team", "tell", "alpha", "the patch, please").Wait()
	rig.Lacks(t, screen, "\u200f", "\f")

	both := r.Pipe("+a line\r\n+another", "team", "tell", "alpha", "review this", "-")
	rig.Equal(r, "the words with the input", both, rig.Output{Stdout: "echo: review this\n\n+a line\r\n+another\n"})
	rig.Contains(t, r.Pipe("", "team", "tell", "alpha", "review this", "-").Stderr, "nothing on stdin")

	const controls = "12\x1f34\f\x1b[2J\x00\x7f\u009b."
	rig.Equal(r, "a message with control characters", r.Pipe(controls, "team", "tell", "alpha", "-"), rig.Output{Stdout: "echo: " + controls + "\n"})
	for _, shown := range []string{r.Run("team", "report", "alpha"), r.Run("team", "report", "alpha", "--json")} {
		rig.Lacks(t, shown, "\x1f", "\f", "\x1b", "\x00", "\x7f", "\u009b")
	}
	rig.Contains(t, r.Try("team", "tell", "al\x1bpha", "hello").Stderr, `"toTeam" holds a control character`)

	// Without the dash the input stays for whoever reads next, from a pipe or a file.
	pipe, feeder, err := os.Pipe()
	rig.Must(t, err)
	_, err = feeder.WriteString("a diff")
	rig.Must(t, err)
	rig.Must(t, feeder.Close())
	file, err := os.Open(r.WriteFile("input", "a diff"))
	rig.Must(t, err)
	for _, input := range []*os.File{pipe, file} {
		cmd := r.Command(t.Context(), "team", "tell", "alpha", "review this")
		cmd.Stdin = input
		out, err := cmd.CombinedOutput()
		rig.Must(t, err)
		rig.Equal(r, "the number of warnings", strings.Count(string(out), "stdin was not sent"), 1)
		rig.Equal(r, "the message", r.Model.Last().Text, "review this")
		rest := make([]byte, 16)
		n, _ := input.Read(rest)
		rig.Equal(r, "what is left to read", string(rest[:n]), "a diff")
		rig.Must(t, input.Close())
	}

	r.Local("team-beta")
	result := r.Tell("alpha", model.Ask("beta", strings.Repeat("a long request ", 200), ":say the answer"))
	rig.Contains(t, result[:40], `{"response":"the answer"`)
}
