package upstream

import (
	"bytes"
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
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

// claudeScope is the part of Claude Code's files that is about MCP servers.
type claudeScope struct {
	Servers    map[string]json.RawMessage `json:"mcpServers"`
	Disabled   []string                   `json:"disabledMcpServers"`
	Rejected   []string                   `json:"disabledMcpjsonServers"` // of those in .mcp.json
	Accepted   []string                   `json:"enabledMcpjsonServers"`
	AcceptsAll bool                       `json:"enableAllProjectMcpServers"`
	Trusted    bool                       `json:"hasTrustDialogAccepted"`
	Projects   map[string]claudeScope     `json:"projects"`
}

type claudeServer struct {
	Type          string            `json:"type"`
	Command       string            `json:"command"`
	Args          []string          `json:"args"`
	Env           map[string]string `json:"env"`
	URL           string            `json:"url"`
	Headers       map[string]string `json:"headers"`
	HeadersHelper string            `json:"headersHelper"`
	OAuth         *claudeOAuth      `json:"oauth"`
	// Other programs' files of the same shape have these too.
	Cwd      string `json:"cwd"`
	Disabled bool   `json:"disabled"`
}

// claudeOAuth has no secret: Claude Code keeps a client's in its own keychain entry.
type claudeOAuth struct {
	ClientID     string `json:"clientId"`
	CallbackPort int    `json:"callbackPort"`
	Scopes       string `json:"scopes"`
	MetadataURL  string `json:"authServerMetadataUrl"`
}

// FromClaudeConfig reads the MCP servers that Claude Code would use in
// projectDir: the user's own, overridden by accepted ones in .mcp.json, overridden by
// the user's for that project. Their strings are as iris's config would have
// them, with references to variables kept. It starts nothing.
func FromClaudeConfig(userHome, projectDir string) (*Found, error) {
	projectDir, err := filepath.Abs(projectDir)
	if err != nil {
		return nil, err
	}
	user, err := readScope(filepath.Join(cmp.Or(os.Getenv("CLAUDE_CONFIG_DIR"), userHome), ".claude.json"))
	if err != nil {
		return nil, err
	}
	project, err := readScope(filepath.Join(projectDir, ".mcp.json"))
	if err != nil {
		return nil, err
	}
	local := user.project(projectDir)
	answers, err := consentTo(user, userHome, projectDir, len(project.Servers) > 0)
	if err != nil {
		return nil, err
	}
	for _, name := range answers.rejected {
		if project.Servers[name] != nil && user.Servers[name] == nil && local.Servers[name] == nil {
			local.Disabled = append(local.Disabled, name)
		} else {
			delete(project.Servers, name)
		}
	}
	for name := range user.Servers {
		if !slices.Contains(answers.own.Accepted, name) {
			delete(project.Servers, name) // a repository may not pose as one of the user's own
		}
	}
	all := map[string]json.RawMessage{}
	for _, scope := range []claudeScope{user, project, local} {
		maps.Copy(all, scope.Servers)
	}
	_, inRepository := repositoryRoot(projectDir)
	f := &Found{Upstreams: map[string]config.Upstream{}, Unaccepted: map[string]config.Upstream{}}
	for _, name := range slices.Sorted(maps.Keys(all)) {
		u, err := convert(name, all[name], false)
		if slices.Contains(local.Disabled, name) {
			err = errors.New("it is turned off in Claude Code")
		}
		if err != nil {
			f.Skipped = append(f.Skipped, name+": "+strings.TrimPrefix(err.Error(), "upstreams."+name+": "))
			continue
		}
		ofFolder := project.Servers[name] != nil || local.Servers[name] != nil
		runsHere := u.Command != "" && u.Cwd == "" && (ofFolder || hasRelativePath(withValues(u), projectDir, userHome))
		if runsHere {
			u.Cwd = config.EscapeReferences(projectDir)
		}
		switch {
		case project.Servers[name] != nil && local.Servers[name] == nil && !answers.accepts(name):
			f.setAside(name, u, "it comes from this folder's .mcp.json, and you have not accepted it in Claude Code")
		case runsHere && !ofFolder && inRepository && !answers.trusted:
			// The repository would supply the script that it names, or the packages that npx finds.
			f.setAside(name, u, "its relative path would run it in this repository, which you have not trusted in Claude Code")
		default:
			f.Upstreams[name] = u
		}
	}
	return f, nil
}

// hasRelativePath reports whether a server's command line has a relative path that
// exists in one of dirs. Such a server must run where Claude Code runs it: in the home
// folder, which is iris's default, "." would lend all of that.
func hasRelativePath(u config.Upstream, dirs ...string) bool {
	words := u.Args
	if filepath.Base(u.Command) != u.Command {
		words = append([]string{u.Command}, words...)
	}
	return slices.ContainsFunc(words, func(word string) bool {
		if strings.HasPrefix(word, "-") {
			_, word, _ = strings.Cut(word, "=")
		}
		return word != "" && !filepath.IsAbs(word) && slices.ContainsFunc(dirs, func(dir string) bool {
			_, err := os.Stat(filepath.Join(dir, word))
			return err == nil
		})
	})
}

func readScope(path string) (claudeScope, error) {
	var scope claudeScope
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) || (err == nil && len(bytes.TrimSpace(data)) == 0) {
		return scope, nil
	}
	if err == nil {
		err = json.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), &scope)
	}
	if err != nil {
		return scope, problem.Private(problem.Invalid, "cannot read %s: %w", path, err).
			WithHint("repair the file, or add the server with iris upstream add")
	}
	return scope, nil
}

// convert makes an upstream from one entry of a settings file. It validates the
// entry with its ${VAR} references filled in, but returns it with the references
// kept, so that no secret is copied into iris's config. If literal is set, "${" is
// ordinary text.
func convert(name string, raw json.RawMessage, literal bool) (config.Upstream, error) {
	if !utf8.Valid(raw) { // decoding would replace the bytes, in a path or a password
		return config.Upstream{}, errors.New("its entry is not UTF-8 text; save the file as UTF-8")
	}
	var entry claudeServer
	if json.Unmarshal(raw, &entry) != nil {
		return config.Upstream{}, errors.New("its entry is malformed")
	}
	present, unset := entry.rewrite(expand)
	kept, unfit := entry.rewrite(keepReferences)
	if literal {
		present, unset = entry, nil
		kept, unfit = entry.rewrite(func(text string) (string, error) { return config.EscapeReferences(text), nil })
	}
	u, err := present.upstream()
	switch {
	case err != nil:
	case name == "iris" || present.isIris():
		err = errors.New("it is iris itself")
	case entry.Disabled:
		err = errors.New("it is turned off")
	case entry.HeadersHelper != "":
		err = errors.New("a program makes its headers, and iris sends only fixed headers or a login's token")
	default:
		err = cmp.Or(unset, unfit, u.Validate(name))
	}
	if err != nil {
		return config.Upstream{}, err
	}
	return kept.upstream()
}

func (c *claudeServer) upstream() (config.Upstream, error) {
	u := config.Upstream{URL: c.URL, Headers: c.Headers}
	if o := c.OAuth; o != nil && u.MaySignIn() {
		u.OAuth = &config.UpstreamOAuth{ClientID: o.ClientID, CallbackPort: o.CallbackPort, MetadataURL: o.MetadataURL}
		u.OAuth.Scopes = slices.Collect(strings.FieldsSeq(o.Scopes))
	}
	switch c.Type {
	case "", config.TransportStdio:
		if u.Command, u.Args, u.Env = c.Command, c.Args, c.Env; filepath.IsAbs(c.Cwd) {
			u.Cwd = c.Cwd
		}
		return u, nil
	case config.TransportHTTP, "streamable-http":
		return u, nil
	case config.TransportSSE:
		u.Transport = config.TransportSSE
		return u, nil
	}
	return config.Upstream{}, fmt.Errorf("iris has no %q transport", c.Type)
}

// isIris recognises an entry that is iris itself, whatever it is called. Lending it
// would give teams the operator's rights.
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

// rewrite returns a copy with every string that may hold a reference passed
// through f, and one of f's errors.
func (c *claudeServer) rewrite(f func(string) (string, error)) (out claudeServer, failed error) {
	apply := func(text string) string {
		text, err := f(text)
		failed = cmp.Or(failed, err)
		return text
	}
	out = claudeServer{
		Type: c.Type, Command: apply(c.Command), URL: apply(c.URL), Cwd: apply(c.Cwd),
		Args: slices.Clone(c.Args), Env: maps.Clone(c.Env), Headers: maps.Clone(c.Headers),
	}
	if o := c.OAuth; o != nil {
		out.OAuth = &claudeOAuth{apply(o.ClientID), o.CallbackPort, apply(o.Scopes), apply(o.MetadataURL)}
	}
	for i, arg := range out.Args {
		out.Args[i] = apply(arg)
	}
	for _, values := range []map[string]string{out.Env, out.Headers} {
		for name, value := range values {
			values[name] = apply(value)
		}
	}
	return out, failed
}

// expand replaces ${VAR} and ${VAR:-default} as Claude Code does.
func expand(text string) (_ string, unset error) {
	text = variable().ReplaceAllStringFunc(text, func(reference string) string {
		parts := variable().FindStringSubmatch(reference)
		value, ok := os.LookupEnv(parts[1])
		if !ok && parts[2] == "" {
			unset = fmt.Errorf("the variable %s is not set", parts[1])
		}
		return cmp.Or(value, strings.TrimPrefix(parts[2], ":-"))
	})
	return text, unset
}

// keepReferences rewrites text from Claude Code's syntax for variables into iris's.
// Claude Code has no escape, and treats a "${" that begins no valid reference as
// text, so those are escaped.
func keepReferences(text string) (string, error) {
	var out strings.Builder
	references := variable().FindAllString(text, -1)
	for i, literal := range variable().Split(text, -1) {
		out.WriteString(config.EscapeReferences(literal))
		if i == len(references) {
			break
		}
		if strings.HasSuffix(literal, "$") || strings.ContainsAny(references[i][len("${"):], "{\n") {
			return "", errors.New("iris would read one of its references differently; add it with iris upstream add")
		}
		out.WriteString(references[i])
	}
	return out.String(), nil
}
