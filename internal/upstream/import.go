package upstream

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

const desktopFile = "claude_desktop_config.json"

// Found is the servers in other programs' settings, as iris's config would have them.
type Found struct {
	Upstreams map[string]config.Upstream
	Skipped   []string // each is "NAME: reason"
	// Unaccepted are those of Skipped that the user may still import by name.
	Unaccepted map[string]config.Upstream
}

func (f *Found) setAside(name string, u config.Upstream, why string) {
	f.Unaccepted[name] = u
	f.Skipped = append(f.Skipped, fmt.Sprintf(`%s: %s; see what it runs with "iris upstream import %[1]s --dry-run", and name it to import it`, name, why))
}

// Named returns the server that the user means by a name.
func (f *Found) Named(name string) (config.Upstream, bool) {
	if u, ok := f.Upstreams[name]; ok {
		return u, true
	}
	u, ok := f.Unaccepted[name]
	return u, ok
}

// FindServers reads what Claude Code would use in projectDir, and then Claude
// Desktop's servers. It starts nothing.
func FindServers(userHome, projectDir string) (*Found, error) {
	f, err := FromClaudeConfig(userHome, projectDir)
	if err != nil {
		return nil, err
	}
	inCode := maps.Clone(f.Upstreams)
	for _, path := range desktopFiles(runtime.GOOS, userHome) {
		if err := f.read(path); err != nil { // Claude Code's servers can still be imported
			f.Skipped = append(f.Skipped, "Claude Desktop: "+err.Error())
		}
	}
	for name, u := range inCode {
		f.Upstreams[name] = withRoot(u, userHome, projectDir)
	}
	for name, u := range f.Unaccepted {
		f.Unaccepted[name] = withRoot(u, userHome, projectDir)
	}
	f.passDesktopVariables()
	return f, nil
}

// withRoot offers a server the working folder as a root, as Claude Code does. There
// are two exceptions. A server whose arguments name folders would drop them in favour
// of the root, and a hosted server has no use for a local path.
func withRoot(u config.Upstream, userHome, projectDir string) config.Upstream {
	if u.Command != "" && len(namedFolders(withValues(u), userHome)) == 0 {
		u.Roots = []string{config.EscapeReferences(projectDir)}
	}
	return u
}

// FindServersIn reads one file that has "mcpServers".
func FindServersIn(path string) (*Found, error) {
	if _, err := os.Stat(path); err != nil {
		return nil, problem.Private(problem.NotFound, "cannot import: %w", err).WithHint("give --from the path of a JSON file")
	}
	f := &Found{Upstreams: map[string]config.Upstream{}}
	if err := f.read(path); err != nil {
		return nil, err
	}
	if len(f.Upstreams)+len(f.Skipped) == 0 {
		return nil, problem.Private(problem.Invalid, "%s names no servers", path).WithHint(`iris reads files like {"mcpServers": {"NAME": {"command": "..."}}}`)
	}
	f.passDesktopVariables()
	return f, nil
}

// desktopFiles returns where Claude Desktop may keep its settings on a system.
func desktopFiles(system, home string) []string {
	in := func(folder ...string) string { return filepath.Join(append(folder, "Claude", desktopFile)...) }
	switch system {
	case "darwin":
		return []string{in(home, "Library", "Application Support")}
	case "windows":
		// Installed as a package, it writes to a private copy of the roaming folder.
		local := cmp.Or(os.Getenv("LOCALAPPDATA"), filepath.Join(home, "AppData", "Local"))
		packaged, _ := filepath.Glob(in(local, "Packages", "Claude_*", "LocalCache", "Roaming"))
		return append(packaged, in(cmp.Or(os.Getenv("APPDATA"), filepath.Join(home, "AppData", "Roaming"))))
	}
	return []string{in(cmp.Or(os.Getenv("XDG_CONFIG_HOME"), filepath.Join(home, ".config")))}
}

// read adds the servers of a file, if there is one, to those found so far.
func (f *Found) read(path string) error {
	scope, err := readScope(path)
	if err != nil {
		return err
	}
	// Claude Desktop fills in no ${VAR}, and some servers expect to be given one as it is.
	literal := filepath.Base(path) == desktopFile
	for _, title := range slices.Sorted(maps.Keys(scope.Servers)) {
		name := nameFor(title)
		u, err := convert(name, scope.Servers[title], literal)
		switch earlier, taken := f.Upstreams[name]; {
		case err != nil:
			f.Skipped = append(f.Skipped, title+": "+strings.TrimPrefix(err.Error(), "upstreams."+name+": "))
		case !taken:
			f.Upstreams[name] = u
		case !reflect.DeepEqual(earlier, u):
			f.Skipped = append(f.Skipped, fmt.Sprintf("%s in %s: another server comes first under the name %s", title, filepath.Base(path), name))
		}
	}
	return nil
}

// nameFor makes an upstream's name of a title such as "Brave Search".
func nameFor(title string) string {
	words := strings.FieldsFunc(title, func(r rune) bool { return r == '.' || !strings.ContainsRune(nameAlphabet, r) })
	return cmp.Or(strings.Join(words, "-"), title)
}

func (f *Found) passDesktopVariables() {
	for _, servers := range []map[string]config.Upstream{f.Upstreams, f.Unaccepted} {
		for name, u := range servers {
			if u.Command != "" {
				u.PassEnv = slices.Clone(desktopVariables)
				servers[name] = u
			}
		}
	}
}

// withValues returns u with the references in its arguments filled in.
func withValues(u config.Upstream) config.Upstream {
	u.Args = slices.Clone(u.Args)
	for i, arg := range u.Args {
		u.Args[i], _ = expand(arg)
	}
	return u
}
