package rig

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/trust"
)

// Tap is a claudePath that copies what iris writes to Claude. It is the only
// way to learn the real Claude's credentials, which travel nowhere else.
type Tap struct {
	Path string
	copy string
	rig  *Rig
}

// Tap wraps the Rig's Claude. The copy is kept outside every home.
func (r *Rig) Tap() *Tap {
	tap := &Tap{copy: filepath.Join(r.T.TempDir(), "stdin"), rig: r}
	tap.Path = r.Filtered("tee -a '" + tap.copy + "'")
	return tap
}

// Filtered returns a claudePath whose input first passes through a command.
func (r *Rig) Filtered(command string) string {
	r.T.Helper()
	path := filepath.Join(r.T.TempDir(), "claude")
	script := fmt.Sprintf("#!%s\nexec '%s' \"$@\" < <(%s)\n", testbed.Need(r.T, "bash"), r.Claude, command)
	Must(r.T, os.WriteFile(path, []byte(script), 0o700))
	return path
}

// Door returns a Client with the credentials that were last handed over.
func (tap *Tap) Door() *Client {
	tap.rig.T.Helper()
	text, err := os.ReadFile(tap.copy)
	Must(tap.rig.T, err)
	last := func(pattern string) string {
		all := regexp.MustCompile(pattern).FindAllSubmatch(text, -1)
		if len(all) == 0 {
			tap.rig.T.Fatalf("Claude was handed nothing like %s", pattern)
		}
		return string(all[len(all)-1][1])
	}
	header := http.Header{}
	for _, name := range []string{trust.KeyHeader, trust.BindingHeader} {
		header.Set(name, last(`"`+name+`":"([^"]+)"`))
	}
	return tap.rig.client(last(`"url":"(https://[^/"]+)/mcp"`), header)
}
