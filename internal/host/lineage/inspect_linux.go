package lineage

import (
	"bytes"
	"os"
	"strconv"
	"strings"
	"sync"
)

var bootID = sync.OnceValue(func() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return strings.TrimSpace(string(id))
})

func inspect(pid int) (p process, running bool) {
	const parentField, startField = 1, 19 // counted from the end of the program's name, which may hold spaces
	stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) <= startField {
		return process{}, false
	}
	parent, _ := strconv.Atoi(fields[parentField])
	return process{parent: parent, stamp: bootID() + "+" + fields[startField]}, true
}
