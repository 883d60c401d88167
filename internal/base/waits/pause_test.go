//go:build unix

package waits

import (
	"context"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"
)

// The test stops its own process, so it does that in a copy.
func TestALimitDoesNotCountTheTimeInWhichTheProgramIsPaused(t *testing.T) {
	if os.Getenv("IRIS_TEST_PAUSED") == "" {
		paused := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		paused.Env = append(os.Environ(), "IRIS_TEST_PAUSED=1")
		if out, err := paused.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	const limit = 800 * time.Millisecond
	began := time.Now()
	ctx, cancel := WithLimit(context.Background(), limit, nil)
	defer cancel()
	if err := exec.Command("/bin/sh", "-c", `kill -STOP $0; sleep 1; kill -CONT $0`, strconv.Itoa(os.Getpid())).Run(); err != nil {
		t.Fatal(err)
	}
	<-ctx.Done()
	if took := time.Since(began); took < time.Second+limit/2 { // load can only make it longer
		t.Fatalf("the limit ran out after %s, of which 1s was a pause", took)
	}
}
