package tunnel

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

// awkwardText has what a shell could expand, and then every byte that a script may hold.
func awkwardText() string {
	text := []byte(`"{a,b}" {"env":{"A":"1","B":"2"},"c":3} {1..3} "$(echo ')')" ` + "`id` ")
	for b := 1; b < 256; b++ {
		text = append(text, byte(b))
	}
	return string(text)
}

// Most machines have no bash 3.2 to show the fault, so the line itself is checked.
func TestScriptLineHasNothingForAnOldBashToExpand(t *testing.T) {
	line := scriptLine("marker", awkwardText())
	_, encoded, _ := strings.Cut(line, `printf %b '`)
	encoded, whole := strings.CutSuffix(encoded, `')"`+"\n")
	if !whole || strings.ContainsAny(encoded, "{}\"'`\n") {
		t.Errorf("the line is %s", line)
	}
}

func TestScriptLineArrivesWhole(t *testing.T) {
	text := awkwardText()
	script := "printf %s '" + strings.ReplaceAll(text, "'", `'\''`) + "'"
	testbed.EachShell(t, func(t *testing.T, shell string, flags []string) {
		cmd := exec.CommandContext(t.Context(), shell, append(flags, "-c", `IFS= read -r s; eval "$s"`)...)
		cmd.Env = []string{}
		cmd.Stdin = strings.NewReader(scriptLine("marker", script))
		out, err := cmd.CombinedOutput()
		if want := "marker\n" + text; err != nil || string(out) != want {
			t.Errorf("got %q, %v; want %q", out, err, want)
		}
	})
}
