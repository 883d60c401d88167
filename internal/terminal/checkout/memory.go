package checkout

import (
	"errors"
	"os"
	"os/exec"
	"sync/atomic"
	"time"
)

// A few bytes of a pack can stand for gigabytes, in one object or in many. So the git commands
// of a pull may together use baseMemory, and memoryPerByte for each byte that has come.
const (
	baseMemory    = 768 << 20
	memoryPerByte = 2
)

var errMemory = errors.New("it takes far more memory than a pack of its size should")

// memoryBound ends the commands that take too much memory together. A nil one ends none.
type memoryBound struct{ left atomic.Int64 }

// bounded returns the same repository, for reading what a host sends. Its settings keep what
// a sound pack needs well under baseMemory, on any number of cores.
func (r *Repo) bounded() *Repo {
	other := r.with("GIT_ALLOC_LIMIT=1g").setting("pack.threads=2", "core.bigFileThreshold=32m", "core.deltaBaseCacheLimit=96m",
		"core.packedGitWindowSize=16m", "core.packedGitLimit=128m")
	if other.memory == nil {
		other.memory = &memoryBound{}
		other.memory.left.Store(baseMemory)
	}
	return other
}

func (m *memoryBound) run(cmd *exec.Cmd) error {
	if m == nil {
		return cmd.Run()
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	ended := make(chan struct{})
	killed := make(chan bool)
	go func() { killed <- m.watch(cmd.Process, ended) }()
	err := cmd.Wait()
	close(ended)
	if <-killed {
		return errMemory
	}
	return err
}

// watch reports whether it has had to kill the process.
func (m *memoryBound) watch(process *os.Process, ended <-chan struct{}) bool {
	var held int64
	defer func() { m.left.Add(held) }()
	for {
		select {
		case <-ended:
			return false
		case <-time.After(50 * time.Millisecond):
		}
		now := memoryOf(process.Pid)
		left := m.left.Add(held - now)
		held = now
		if left < 0 {
			return process.Kill() == nil
		}
	}
}
