// Package service hands the daemon to the user's service manager.
package service

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/base/atomicfile"
	"github.com/iris-teams/iris/internal/base/problem"
)

// marker is in every file that iris writes. One without it is somebody else's.
const marker = `Written by "iris service install"`

const commandTimeout = time.Minute

// Spec is the process that the manager runs.
type Spec struct {
	Program string // a whole path
	Args    []string
	Env     map[string]string
	Log     string // a file for its output, where the manager keeps none
}

// Manager is one user's service manager.
type Manager struct {
	Name string
	File string // where the service is defined
	// LogHint says where to read why the service did not start.
	LogHint string

	render func(Spec) (string, error)
	absent string // the remedy for a manager that does not answer

	probe                            step
	enable, restart, disable, reload []step

	// outdated maps the lines of an earlier release's definition to those that replace them.
	outdated *strings.Replacer
}

type step struct {
	argv    []string
	mayFail bool
}

func must(argv ...string) step { return step{argv: argv} }
func try(argv ...string) step  { return step{argv, true} }

// Find returns this system's manager, without asking it anything.
func Find() (*Manager, error) {
	home, err := os.UserHomeDir()
	switch {
	case err != nil:
		return nil, problem.Private(problem.Invalid, "cannot find your home folder: %w", err).WithHint("set HOME")
	case runtime.GOOS == "linux":
		return systemd(home, os.Getenv("XDG_CONFIG_HOME")), nil
	case runtime.GOOS == "darwin":
		return launchd(home, os.Getuid()), nil
	}
	return nil, problem.New(problem.Unavailable, "iris has no service for %s", runtime.GOOS).
		WithHint("any command starts the daemon when it is needed; to have it at login, run \"iris daemon start\" then")
}

// Install defines the service and has it start at login. It starts nothing.
func (m *Manager) Install(ctx context.Context, s Spec) error {
	if err := s.check(); err != nil {
		return err
	}
	text, err := m.render(s)
	if err != nil {
		return err
	}
	if _, err := m.Installed(); err != nil {
		return err
	}
	if err := run(ctx, m.probe); err != nil {
		return problem.Private(problem.Unavailable, "there is no %s for your account here: %w", m.Name, err).
			WithHint("%s; iris works without it, since any command starts the daemon", m.absent)
	}
	for _, file := range []string{m.File, s.Log} {
		if err := os.MkdirAll(filepath.Dir(file), 0o700); err != nil {
			return err
		}
	}
	// Private, since the environment may hold secrets.
	if err := atomicfile.Write(m.File, []byte(text), 0o600); err != nil {
		return err
	}
	return run(ctx, m.enable...)
}

// Update mends a definition that an earlier release wrote, and keeps the rest of it.
func (m *Manager) Update(ctx context.Context) error {
	if installed, err := m.Installed(); !installed || m.outdated == nil {
		return err
	}
	text, err := os.ReadFile(m.File)
	if err != nil {
		return err
	}
	updated := m.outdated.Replace(string(text))
	if updated == string(text) {
		return nil
	}
	if err := atomicfile.Write(m.File, []byte(updated), 0o600); err != nil {
		return err
	}
	return run(ctx, m.reload...)
}

// Restart starts the service afresh from its present definition.
func (m *Manager) Restart(ctx context.Context) error { return run(ctx, m.restart...) }

// Uninstall stops the service and removes it. It reports whether there was one.
func (m *Manager) Uninstall(ctx context.Context) (bool, error) {
	if installed, err := m.Installed(); !installed {
		return false, err
	}
	if run(ctx, m.probe) != nil { // then nothing runs it either
		return true, os.Remove(m.File)
	}
	if err := run(ctx, m.disable...); err != nil {
		return true, err
	}
	return true, errors.Join(os.Remove(m.File), run(ctx, m.reload...))
}

// Installed reports whether the service is defined. It fails on a file that iris did not write.
func (m *Manager) Installed() (bool, error) {
	switch text, err := os.ReadFile(m.File); {
	case errors.Is(err, fs.ErrNotExist):
		return false, nil
	case err != nil:
		return false, err
	case !bytes.Contains(text, []byte(marker)):
		return false, problem.Private(problem.Conflict, "%s was not written by iris", m.File).WithHint("move it aside")
	}
	return true, nil
}

// check refuses what one of the formats can't hold.
func (s Spec) check() error {
	values := map[string]string{"the path of iris": s.Program, "the iris home": s.Log}
	for name, value := range s.Env {
		values[name] = value
		if name == "" || unicode.IsDigit(rune(name[0])) || strings.ContainsFunc(name, notInName) {
			return problem.Private(problem.Invalid, "%q is not the name of a variable", name)
		}
	}
	for what, value := range values {
		if !utf8.ValidString(value) || strings.ContainsFunc(value, unicode.IsControl) {
			return problem.Private(problem.Invalid, "%s holds a control character or is not UTF-8, so a service can't be given it", what)
		}
	}
	return nil
}

func notInName(r rune) bool {
	return r > unicode.MaxASCII || (r != '_' && !unicode.IsLetter(r) && !unicode.IsDigit(r))
}

func run(ctx context.Context, steps ...step) error {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	for _, s := range steps {
		cmd := exec.CommandContext(ctx, s.argv[0], s.argv[1:]...)
		var said strings.Builder
		cmd.Stderr, cmd.WaitDelay = &said, 5*time.Second
		if err := cmd.Run(); err != nil && !s.mayFail {
			if line, _, _ := strings.Cut(strings.TrimSpace(said.String()), "\n"); line != "" {
				err = errors.New(line)
			}
			return problem.Private(problem.Failed, "%s: %w", strings.Join(s.argv, " "), err)
		}
	}
	return nil
}
