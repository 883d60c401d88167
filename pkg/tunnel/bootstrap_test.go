package tunnel

import (
	"io"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestAShellWaitsForItsScriptPastTMOUT(t *testing.T) {
	t.Parallel()
	bash := testbed.Need(t, "bash")
	login := exec.CommandContext(t.Context(), bash, "-c", "declare -rx TMOUT=1; "+strings.Replace(bootstrap, "/bin/sh", bash+" --posix", 1))
	login.Env = []string{"HOME=" + t.TempDir()}
	var out strings.Builder
	login.Stdout = &out
	stdin, err := login.StdinPipe()
	testbed.Must(t, err)
	testbed.Must(t, login.Start())
	time.Sleep(1300 * time.Millisecond)
	_, _ = io.WriteString(stdin, "echo ran\n")
	if err := login.Wait(); err != nil || out.String() != "ran\n" {
		t.Errorf("the shell printed %q: %v", out.String(), err)
	}
}
