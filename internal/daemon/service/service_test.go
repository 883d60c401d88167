package service

import (
	"encoding/xml"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

const awkward = `/a b/"q"/'s'/back\n/%h/$HOME/<&>;é`

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, []byte(text), 0o755))
	return path
}

func TestSystemdReadsTheUnitAsMeant(t *testing.T) {
	dir := t.TempDir()
	program := write(t, filepath.Join(dir, "my tools 100%h $HOME", "iris"), "#!/bin/sh\n")
	text, err := renderUnit(Spec{Program: program, Args: []string{"service", "run"}, Env: map[string]string{"IRIS_HOME": awkward}})
	check(t, err)
	path := filepath.Join(dir, unit)
	check(t, os.WriteFile(path, []byte(text), 0o600))
	// This loads the unit into a manager of its own, and checks that the program exists.
	verify := func(level string) string {
		cmd := exec.Command(testbed.Need(t, "systemd-analyze"), "--user", "verify", path)
		cmd.Env = []string{"HOME=" + dir, "XDG_RUNTIME_DIR=" + dir, "SYSTEMD_LOG_LEVEL=" + level}
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return string(out)
	}
	if out := verify("info"); strings.Contains(out, unit) {
		t.Errorf("systemd complains:\n%s", out)
	}
	dump := verify("debug")
	for _, want := range []string{"Environment: IRIS_HOME=" + awkward + "\n", "KillMode: process", "LimitCORE: 0", "RestrictRealtime: yes", "PrivateTmp: no", "ProtectHome: no", "MemoryDenyWriteExecute: no"} {
		if !strings.Contains(dump, want) {
			t.Errorf("systemd did not read %q from:\n%s", want, text)
		}
	}
}

func TestWhatCannotBeWrittenIsRefused(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	for want, spec := range map[string]Spec{
		"control character": {Program: "/iris", Env: map[string]string{"PATH": "/bin\nExecStartPre=/x"}},
		"not the name":      {Program: "/iris", Env: map[string]string{"A<B": ""}},
		"a quote":           {Program: "/it's/iris"},
		"no systemd user":   {Program: "/iris"},
	} {
		if err := systemd(t.TempDir(), "").Install(t.Context(), spec); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestLaunchdAgent(t *testing.T) {
	home := t.TempDir()
	asked := filepath.Join(home, "asked")
	t.Setenv("PATH", filepath.Dir(write(t, filepath.Join(home, "bin", "launchctl"), "#!/bin/sh\necho \"$*\" >>'"+asked+"'\n[ $1 != bootout ]\n")))
	m, log := launchd(home, 501), filepath.Join(home, "logs", "a&b.log")
	check(t, m.Install(t.Context(), Spec{Program: awkward, Args: []string{"service", "run"}, Env: map[string]string{"PATH": awkward}, Log: log}))
	check(t, m.Restart(t.Context()))

	text, err := os.ReadFile(m.File)
	check(t, err)
	var plist struct {
		Strings []string `xml:"dict>string"`
		Args    []string `xml:"dict>array>string"`
		Env     []string `xml:"dict>dict>string"`
	}
	check(t, xml.Unmarshal(text, &plist))
	if !slices.Equal(plist.Args, []string{awkward, "service", "run"}) || !slices.Equal(plist.Env, []string{awkward}) || !slices.Contains(plist.Strings, log) {
		t.Fatalf("read back %q", plist)
	}

	for _, want := range []bool{true, false} {
		if removed, err := m.Uninstall(t.Context()); removed != want || err != nil {
			t.Fatalf("uninstalling: %v, %v", removed, err)
		}
	}
	const target = " gui/501/" + label + "\n"
	want := "print gui/501\nenable" + target + "bootout" + target + "bootstrap gui/501 " + m.File + "\nprint gui/501\nbootout" + target
	if got, _ := os.ReadFile(asked); string(got) != want {
		t.Fatalf("launchctl was asked:\n%s", got)
	}
}

func TestAnEarlierUnitIsUpdatedToSpareLocalClaudes(t *testing.T) {
	home := t.TempDir()
	asked := filepath.Join(home, "asked")
	t.Setenv("PATH", filepath.Dir(write(t, filepath.Join(home, "bin", "systemctl"), "#!/bin/sh\necho \"$*\" >>'"+asked+"'\n")))
	m := systemd(home, "")
	check(t, m.Update(t.Context())) // not installed
	want, err := renderUnit(Spec{Program: "/iris", Env: map[string]string{"KEPT": "yes"}})
	check(t, err)
	write(t, m.File, strings.Replace(want, killMode, earlierKillMode, 1))
	check(t, m.Update(t.Context()))
	check(t, m.Update(t.Context()))
	got, _ := os.ReadFile(m.File)
	commands, _ := os.ReadFile(asked)
	if string(got) != want || string(commands) != "--user daemon-reload\n" {
		t.Errorf("after %q the unit is:\n%s", commands, got)
	}
}
