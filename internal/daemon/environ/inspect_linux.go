package environ

import (
	"bytes"
	"os"
	"strconv"
	"strings"
)

func inspect(pid int) (parent int, env []string) {
	dir := "/proc/" + strconv.Itoa(pid)
	stat, _ := os.ReadFile(dir + "/stat")
	block, _ := os.ReadFile(dir + "/environ")
	// The program's name, in brackets, may hold spaces. The parent is the second field after it.
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	if len(fields) < 2 || len(block) == 0 {
		return 0, nil
	}
	parent, _ = strconv.Atoi(string(fields[1]))
	return parent, strings.FieldsFunc(string(block), func(r rune) bool { return r == 0 })
}
