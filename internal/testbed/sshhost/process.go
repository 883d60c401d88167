package sshhost

import (
	"bytes"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Processes returns the pids of the commands that sessions have started, and of
// their descendants, even those that outlived their connection. They are known
// by a variable that they inherit. Where there is no /proc it returns none.
func (h *Host) Processes() []int {
	return slices.DeleteFunc(allPIDs(), func(pid int) bool { return !h.isCommand(pid) })
}

func (h *Host) isCommand(pid int) bool {
	return bytes.Contains(procFile(pid, "environ"), []byte(h.marker()+"\x00"))
}

// killServer kills a server and its processes for each connection, which are
// in sessions of their own and so are found by parentage.
func (h *Host) killServer(server *os.Process) {
	freeze(server) // or it could fork after the search
	children := map[int][]int{}
	for _, pid := range allPIDs() {
		if _, parent := stat(pid); parent != 0 {
			children[parent] = append(children[parent], pid)
		}
	}
	family := []int{server.Pid}
	for i := 0; i < len(family); i++ {
		family = append(family, slices.DeleteFunc(children[family[i]], h.isCommand)...)
	}
	killAll(func() []int {
		family = slices.DeleteFunc(family, func(pid int) bool {
			state, _ := stat(pid)
			return state == "" || state == "Z"
		})
		return family
	})
	_ = server.Kill() // where there is no /proc
}

// killAll kills the processes that list returns until it returns none.
func killAll(list func() []int) {
	for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		pids := list()
		if len(pids) == 0 {
			return
		}
		for _, pid := range pids {
			if p, err := os.FindProcess(pid); err == nil {
				_, _ = p.Kill(), p.Release()
			}
		}
	}
}

func allPIDs() (pids []int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			pids = append(pids, pid)
		}
	}
	return pids
}

// stat returns zero values for a process that is gone.
func stat(pid int) (state string, parent int) {
	line := string(procFile(pid, "stat"))
	fields := strings.Fields(line[strings.LastIndexByte(line, ')')+1:])
	if len(fields) < 2 {
		return "", 0
	}
	parent, _ = strconv.Atoi(fields[1])
	return fields[0], parent
}

func procFile(pid int, name string) []byte {
	data, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/" + name)
	return data
}
