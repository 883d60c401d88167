//go:build unix

package script

import (
	"os/exec"
	"testing"
)

func TestExportExpandsOnlyTheHostsHomeAndPath(t *testing.T) {
	env := map[string]string{
		"HOME": "/other", "PATH": "$HOME/bin:~/go:$PATH", "A": "~/x:~/y", "B": "pa$$w'rd $HOMER ${HOME} $(id) `id` $", "C": "~ada",
	}
	cmd := exec.Command("/bin/sh", "-c", Account{Path: "/tool"}.export(env)+`printf '%s\n' "$PATH" "$A" "$B" "$C"`)
	cmd.Env = []string{"HOME=/my home"}
	out, err := cmd.Output()
	if want := "/my home/bin:/my home/go:/tool\n/my home/x:~/y\n" + env["B"] + "\n~ada\n"; string(out) != want {
		t.Errorf("got %q, %v; want %q", out, err, want)
	}
}

func TestAnUnknownAccountExportsNothing(t *testing.T) {
	if got := (Account{}).export(nil); got != "" {
		t.Errorf("got %q", got)
	}
}
