//go:build unix

package script

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
)

// nested runs itself $1 deep, and then waits. Each shell makes the file "went-on" if it
// outlives its child.
const nested = `if [ "$1" = 0 ]; then
	true >ready
	exec sleep 600
fi
sh ./nested $(($1 - 1))
true >went-on
`

// slowKill pauses after each process, as the real kill may on a busy machine.
const slowKill = `kill() {
	name=$2
	shift 2
	for process; do command kill -s "$name" "$process"; sleep 0.05; done
}
`

// breeder keeps starting processes, as a parallel build does.
const breeder = `true >ready
for i in $(seq 300); do
	sleep 600 &
	sleep 0.01
done
wait
`

func TestAKilledShellDoesNotRunItsNextCommand(t *testing.T) { killsWholeFamily(t, nested, slowKill) }

// Its ps answers late, with what it saw before the latest of them started.
func TestAProcessThatStartsDuringAKillIsKilledToo(t *testing.T) {
	killsWholeFamily(t, breeder, `ps() { command ps "$@"; sleep 0.2; }`+"\n")
}

func killsWholeFamily(t *testing.T, program, delay string) {
	testbed.EachShell(t, func(t *testing.T, shell string, flags []string) {
		folder := t.TempDir()
		exists := func(name string) bool {
			_, err := os.Stat(filepath.Join(folder, name))
			return err == nil
		}
		testbed.Must(t, os.WriteFile(filepath.Join(folder, "nested"), []byte(program), 0o600))
		family := exec.Command("sh", "./nested", "12")
		family.Dir = folder
		family.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		output, err := family.StdoutPipe()
		testbed.Must(t, err)
		testbed.Must(t, family.Start())
		t.Cleanup(func() {
			_ = syscall.Kill(-family.Process.Pid, syscall.SIGKILL)
			_ = family.Wait()
		})
		testbed.Eventually(t, "the innermost shell to start", func() bool { return exists("ready") })

		kill := Functions("end") + delay + "kill_family " + strconv.Itoa(family.Process.Pid)
		testbed.Must(t, exec.CommandContext(t.Context(), shell, append(flags, "-c", kill)...).Run())

		// The pipe ends when the last of the family has gone.
		testbed.Must(t, output.(*os.File).SetReadDeadline(time.Now().Add(time.Minute)))
		if _, err := io.ReadAll(output); err != nil {
			t.Errorf("some of the family still run: %v", err)
		}
		if exists("went-on") {
			t.Error("a shell ran its next command")
		}
	})
}
