package host

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

func TestSecurityAForkInheritsNoForward(t *testing.T) {
	home := t.TempDir()
	file := filepath.Join(home, "config")
	const generous = "ForwardAgent yes\nForwardX11 yes\nRemoteForward 9 127.0.0.1:9\nLocalForward 9 127.0.0.1:9\nStrictHostKeyChecking no\n"
	if err := os.WriteFile(file, []byte(generous), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, tc := range []struct {
		options config.RemoteOptions
		want    []string
	}{
		{config.RemoteOptions{}, []string{"forwardagent no", "forwardx11 no", "stricthostkeychecking ask"}},
		{config.RemoteOptions{ForwardAgent: true, Port: 2222}, []string{"forwardagent yes", "port 2222"}},
		{config.RemoteOptions{StrictHostKeyChecking: new(true)}, []string{"stricthostkeychecking true"}},
	} {
		target, options, err := SSHArguments(config.Team{Remote: "ssh -F " + file + " far", RemoteOptions: tc.options})
		if err != nil {
			t.Fatal(err)
		}
		resolve := exec.Command(testbed.Need(t, "ssh"), append(options, "-G", "--", target)...) // prints its settings, and connects to nothing
		resolve.Env = []string{"HOME=" + home}
		out, err := resolve.Output()
		if err != nil {
			t.Fatal(err)
		}
		settings := string(out)
		for _, line := range tc.want {
			if !strings.Contains(settings, "\n"+line+"\n") {
				t.Errorf("ssh %q lacks %q", options, line)
			}
		}
		if strings.Contains(settings, "\nremoteforward ") || strings.Contains(settings, "\nlocalforward ") {
			t.Errorf("ssh %q keeps a forward:\n%s", options, settings)
		}
	}
}
