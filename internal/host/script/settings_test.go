//go:build unix

package script

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestSettingsScriptReadsOnlyTheTopLevelEnv(t *testing.T) {
	file := filepath.Join(t.TempDir(), "settings.json")
	testbed.Must(t, os.WriteFile(file, []byte("\ufeff"+`{"a": "}\" \\", "b": ["env", {"NO_PROXY": "list"}],
		"mcpServers": {"x": {"env": {"NO_PROXY": "server"}}}, "other": {"NO_PROXY": "other"},
		"env": {"N": 1, "NODE_TLS_REJECT_UNAUTHORIZED": 0, "K": "NO_PROXY", "E": "", "NODE_EXTRA_CA_CERTS" :
		"C:\\caf\u00e9\/\"$(x)\".pem", "no_proxy": "a,\nb"}}`), 0o600))
	awks := []string{"awk"}
	if runtime.GOOS == "linux" {
		awks = append(awks, testbed.Need(t, "busybox")+" awk")
	}
	for _, awk := range awks {
		script := Functions("prelude") + "awk() { command " + awk + ` "$@"; }` + "\n" + Functions("settings") + `settings_env /absent "$0"`
		out, err := exec.Command("/bin/sh", "-c", script, file).Output()
		if want := "NODE_TLS_REJECT_UNAUTHORIZED=0\n" + `NODE_EXTRA_CA_CERTS=C:\café/"$(x)".pem` + "\nno_proxy=a, b\n"; string(out) != want {
			t.Errorf("%s: got %q, %v; want %q", awk, out, err, want)
		}
	}
}
