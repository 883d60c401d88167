package upstream

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/problem"
)

// claudeScope is the part of Claude Code's files that is about MCP servers.
type claudeScope struct {
	Servers  map[string]json.RawMessage `json:"mcpServers"`
	Disabled []string                   `json:"disabledMcpServers"`
	Rejected []string                   `json:"disabledMcpjsonServers"` // of those in .mcp.json
	Projects map[string]claudeScope     `json:"projects"`
}

type claudeServer struct {
	Type          string            `json:"type"`
	Command       string            `json:"command"`
	Args          []string          `json:"args"`
	Env           map[string]string `json:"env"`
	URL           string            `json:"url"`
	Headers       map[string]string `json:"headers"`
	HeadersHelper string            `json:"headersHelper"`
	OAuth         *struct{}         `json:"oauth"`
}

// FromClaudeConfig reads the MCP servers that Claude Code would use in
// projectDir: the user's own, overridden by those in .mcp.json, overridden by
// the user's for that project. Variables are replaced by their present values.
// Each of skipped is "NAME: reason". It starts nothing.
func FromClaudeConfig(userHome, projectDir string) (found map[string]config.Upstream, skipped []string, err error) {
	if projectDir, err = filepath.Abs(projectDir); err != nil {
		return nil, nil, err
	}
	user, err := readScope(filepath.Join(cmp.Or(os.Getenv("CLAUDE_CONFIG_DIR"), userHome), ".claude.json"))
	if err != nil {
		return nil, nil, err
	}
	project, err := readScope(filepath.Join(projectDir, ".mcp.json"))
	if err != nil {
		return nil, nil, err
	}
	local, ok := user.Projects[filepath.ToSlash(projectDir)]
	if resolved, err := filepath.EvalSymlinks(projectDir); !ok && err == nil {
		local = user.Projects[filepath.ToSlash(resolved)]
	}
	for _, name := range local.Rejected {
		if project.Servers[name] != nil && user.Servers[name] == nil && local.Servers[name] == nil {
			local.Disabled = append(local.Disabled, name)
		} else {
			delete(project.Servers, name)
		}
	}
	all := map[string]json.RawMessage{}
	for _, scope := range []claudeScope{user, project, local} {
		maps.Copy(all, scope.Servers)
	}
	found = map[string]config.Upstream{}
	for _, name := range slices.Sorted(maps.Keys(all)) {
		u, err := convert(name, all[name])
		if slices.Contains(local.Disabled, name) {
			err = errors.New("it is turned off in Claude Code")
		}
		if err != nil {
			skipped = append(skipped, name+": "+strings.TrimPrefix(err.Error(), "upstreams."+name+": "))
			continue
		}
		if u.Command != "" && (project.Servers[name] != nil || local.Servers[name] != nil) {
			u.Cwd = projectDir
		}
		found[name] = u
	}
	return found, skipped, nil
}

func readScope(path string) (claudeScope, error) {
	var scope claudeScope
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return scope, nil
	}
	if err == nil {
		err = json.Unmarshal(data, &scope)
	}
	if err != nil {
		return scope, problem.Private(problem.Invalid, "cannot read %s: %w", path, err).
			WithHint("repair the file, or add the server with iris upstream add")
	}
	return scope, nil
}

func convert(name string, raw json.RawMessage) (config.Upstream, error) {
	var c claudeServer
	if json.Unmarshal(raw, &c) != nil {
		return config.Upstream{}, errors.New("its entry is malformed")
	}
	unset := c.expand()
	u := config.Upstream{Command: c.Command, Args: c.Args, Env: c.Env}
	switch c.Type {
	case "", config.TransportStdio:
		u.URL, u.Headers = c.URL, c.Headers
	case config.TransportHTTP, "streamable-http":
		u = config.Upstream{URL: c.URL, Headers: c.Headers}
	case config.TransportSSE:
		u = config.Upstream{URL: c.URL, Headers: c.Headers, Transport: config.TransportSSE}
	default:
		return u, fmt.Errorf("iris has no %q transport", c.Type)
	}
	switch {
	case name == "iris" || c.isIris():
		return u, errors.New("it is iris itself")
	case unset != "":
		return u, fmt.Errorf("the variable %s is not set", unset)
	case c.OAuth != nil || c.HeadersHelper != "":
		return u, errors.New("it signs in through Claude Code, and iris sends only fixed headers")
	}
	return u, u.Validate(name)
}

// isIris knows iris under another name. Lending it would hand teams the
// operator's rights.
func (c *claudeServer) isIris() bool {
	program := func(word string) string { return strings.TrimSuffix(filepath.Base(word), ".exe") }
	words := append([]string{c.Command}, c.Args...)
	for i, word := range words {
		if strings.HasPrefix(program(word), "iris-mcp") ||
			program(word) == "iris" && (i == 0 || i+1 < len(words) && (words[i+1] == "mcp" || words[i+1] == "start")) {
			return true
		}
	}
	for name, value := range c.Headers {
		if strings.HasPrefix(strings.ToLower(name), "x-iris-") || strings.HasPrefix(strings.TrimPrefix(value, "Bearer "), "iris_") {
			return true
		}
	}
	u, err := url.Parse(c.URL)
	return err == nil && u.Port() == "1615" && slices.Contains([]string{"localhost", "127.0.0.1", "::1"}, u.Hostname())
}

var variable = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`\$\{([A-Za-z_][A-Za-z0-9_]*)(:-[^}]*)?\}`)
})

// expand replaces ${VAR} and ${VAR:-default}, and returns a variable that had neither.
func (c *claudeServer) expand() (unset string) {
	expand := func(text string) string {
		return variable().ReplaceAllStringFunc(text, func(reference string) string {
			parts := variable().FindStringSubmatch(reference)
			value, ok := os.LookupEnv(parts[1])
			if !ok && parts[2] == "" {
				unset = parts[1]
			}
			return cmp.Or(value, strings.TrimPrefix(parts[2], ":-"))
		})
	}
	c.Command, c.URL = expand(c.Command), expand(c.URL)
	for i, arg := range c.Args {
		c.Args[i] = expand(arg)
	}
	for _, values := range []map[string]string{c.Env, c.Headers} {
		for name, value := range values {
			values[name] = expand(value)
		}
	}
	return unset
}
