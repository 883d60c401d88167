package upstream

import (
	"bytes"
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

// Warning is something about an upstream that its user has to mend.
type Warning struct {
	Code string
	Err  error // with a hint
}

// Warnings returns the problems that were noticed while using the upstreams. It
// starts nothing, and asks no server or keystore.
func (m *Manager) Warnings() (list []Warning) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, sv := range m.sorted() {
		if _, err := sv.login(); err != nil {
			list = append(list, Warning{"upstream_login", err})
		}
		if sv.browserBusy.Load() {
			list = append(list, Warning{"upstream_browser_in_use",
				problem.New(problem.Conflict, "upstream %s found its browser already in use", sv.name).WithHint(browserRemedy)})
		}
	}
	return list
}

const browserRemedy = `add --isolated to its args to give each team a browser of its own, or set shared: true for one that all teams drive; see "A browser" in docs/lending.md`

// noteFailure looks at a failed result for a cause that the user can mend and
// the team cannot.
func (sv *server) noteFailure(result []byte) {
	if bytes.Contains(result, []byte("Browser is already in use")) {
		sv.browserBusy.Store(true)
	}
}

// CheckProgram returns an error if an upstream's program cannot be found.
func CheckProgram(name string, cfg config.Upstream) error {
	if cfg.Command == "" {
		return nil
	}
	cmd, err := command(cfg)
	if err == nil {
		program := cmd.Path
		if !filepath.IsAbs(program) && cmd.Err == nil {
			program = filepath.Join(cmd.Dir, program)
		}
		_, err = exec.LookPath(program)
	}
	if err == nil {
		return nil
	}
	return problem.Private(problem.Invalid, "the program %q of upstream %s was not found, or cannot be run", cfg.Command, name).
		WithHint("check its spelling, or give its whole path; the daemon keeps the PATH that it began with until \"iris daemon stop\"")
}

// Advise returns likely mistakes in an upstream's settings. They are of the kind
// that lets the server start and list its tools, but makes calls fail. Each has a
// hint.
func Advise(name string, cfg config.Upstream) (advice []error) {
	home, _ := os.UserHomeDir()
	for _, root := range cfg.Roots {
		if !isFolder(underHome(root, home)) {
			advice = append(advice, problem.Private(problem.Invalid, "the root %s of upstream %s is not a folder", root, name).
				WithHint("make it, or correct upstreams.%s.roots", name))
		}
	}
	runs := func(names ...string) bool {
		return slices.ContainsFunc(append([]string{cfg.Command}, cfg.Args...), func(word string) bool {
			return slices.ContainsFunc(names, func(name string) bool { return strings.Contains(filepath.ToSlash(word), name) })
		})
	}
	// In a container, the arguments name folders that are not this machine's.
	contained := slices.Contains([]string{"docker", "podman"}, filepath.Base(cfg.Command))
	if runs("server-filesystem") && !contained && len(cfg.Roots) == 0 && len(namedFolders(cfg, home)) == 0 {
		advice = append(advice, problem.New(problem.Invalid, "upstream %s is given no folder that exists, so it will deny every read", name).
			WithHint("name a folder in upstreams.%s.roots, or in its args", name))
	}
	// With --config we cannot tell how the browser is set up, so we assume that it is
	// right.
	apart := runs("--isolated", "--cdp-endpoint", "--endpoint", "--extension", "--config") || cfg.Env["PLAYWRIGHT_MCP_ISOLATED"] != ""
	if runs("@playwright/mcp", "playwright-mcp") && !contained && !cfg.Shared && !apart {
		advice = append(advice, problem.New(problem.Invalid, "upstream %s keeps one browser profile, so a second team will find the browser already in use", name).
			WithHint(browserRemedy))
	}
	return advice
}

// namedFolders returns the folders among an upstream's arguments.
func namedFolders(cfg config.Upstream, home string) (folders []string) {
	for _, arg := range cfg.Args {
		path := underHome(arg, home)
		if !filepath.IsAbs(path) {
			path = filepath.Join(underHome(cmp.Or(cfg.Cwd, home), home), path)
		}
		if arg != "" && isFolder(path) {
			folders = append(folders, path)
		}
	}
	return folders
}

// GivenHome returns the setting, "roots" or "args", that gives an imported server a
// folder that holds the user's whole home. It returns "" if neither does.
func GivenHome(cfg config.Upstream, home string) string {
	holdsHome := func(folder string) bool {
		below, err := filepath.Rel(folder, home)
		return err == nil && filepath.IsLocal(below)
	}
	switch {
	case slices.ContainsFunc(cfg.Roots, holdsHome):
		return "roots"
	case slices.ContainsFunc(namedFolders(withValues(cfg), home), holdsHome):
		return "args"
	}
	return ""
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
