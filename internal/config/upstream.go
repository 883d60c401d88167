package config

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config/document"
)

// The transports of an upstream.
const (
	TransportStdio = "stdio"
	TransportHTTP  = "http" // streamable HTTP
	TransportSSE   = "sse"  // the legacy HTTP and SSE transport
)

const (
	upstreamAlphabet       = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"
	maxUpstreamName        = 32
	maxUpstreamResultBytes = 256 << 20
)

// Upstream is one of the desktop's MCP servers that iris lends to teams. It has
// either a Command or a URL. Unset fields stay zero, so that a value can be
// written back as it was given; WithDefaults fills them in.
type Upstream struct {
	Command            string            `yaml:"command,omitempty"`
	Args               []string          `yaml:"args,omitempty"`
	Env                map[string]string `yaml:"env,omitempty"`
	PassEnv            []string          `yaml:"passEnv,omitempty"`
	Roots              []string          `yaml:"roots,omitempty"`
	Cwd                string            `yaml:"cwd,omitempty"`
	URL                string            `yaml:"url,omitempty"`
	Headers            map[string]string `yaml:"headers,omitempty"`
	OAuth              *UpstreamOAuth    `yaml:"oauth,omitempty"`
	Transport          string            `yaml:"transport,omitempty"`
	Shared             bool              `yaml:"shared,omitempty"`
	Timeout            Duration          `yaml:"timeout,omitempty"`
	IdleTimeout        Duration          `yaml:"idleTimeout,omitempty"`
	FirstListWait      Duration          `yaml:"firstListWait,omitempty"`
	MaxResultBytes     int               `yaml:"maxResultBytes,omitempty"`
	AllowedExecutables []string          `yaml:"allowedExecutables,omitempty"`
}

// WithDefaults returns u with its transport and limits set.
func (u Upstream) WithDefaults() Upstream {
	if u.URL != "" {
		u.Transport = cmp.Or(u.Transport, TransportHTTP)
	}
	u.Transport = cmp.Or(u.Transport, TransportStdio)
	u.Timeout = cmp.Or(u.Timeout, Duration(2*time.Minute))
	u.IdleTimeout = cmp.Or(u.IdleTimeout, Duration(10*time.Minute))
	u.FirstListWait = cmp.Or(u.FirstListWait, Duration(3*time.Second))
	u.MaxResultBytes = cmp.Or(u.MaxResultBytes, 8<<20)
	return u
}

// FirstTurnWait is how long a turn waits for an upstream's first listing. Unless
// firstListWait is set, it is longer than a tool list waits: a turn without the
// tools fails, and npx or uvx may have a package to fetch. Call it before WithDefaults.
func (u Upstream) FirstTurnWait() time.Duration {
	if u.Command != "" {
		return cmp.Or(u.FirstListWait.D(), 45*time.Second)
	}
	return cmp.Or(u.FirstListWait.D(), 10*time.Second)
}

// Validate returns the first thing that loading u under name would refuse.
func (u Upstream) Validate(name string) error {
	var c checker
	u.check(&c, name)
	if len(c.errors) == 0 {
		return nil
	}
	first := c.errors[0]
	return problem.New(problem.Invalid, "%s: %s", first.key, first.cause).WithHint("%s", first.hint)
}

// CheckExecutable refuses a command that is not spelt exactly as in allowed: the
// entry "node" admits the node on PATH, and no other file of that name. A nil
// list allows every command, and an empty one none.
func (u Upstream) CheckExecutable(allowed []string) error {
	if u.Command == "" || allowed == nil || slices.Contains(allowed, u.Command) {
		return nil
	}
	return problem.New(problem.Invalid, "the command is not in allowedExecutables").
		WithHint("add it to the list, spelt exactly as in command")
}

// check quotes no value in its findings: any of them may hold a secret.
func (u *Upstream) check(c *checker, name string) {
	key := "upstreams." + name
	if !validUpstreamName(name) {
		c.fail(key, fmt.Sprintf(`use up to %d letters, digits, "-" and "_"; start with a letter or digit, and neither use "__" nor end in "_"`, maxUpstreamName),
			"%q cannot name an upstream, whose tools are called NAME__TOOL", name)
	}
	switch {
	case u.Command == "" && u.URL == "":
		c.fail(key, "set command for a program, or url for a running server", "the upstream has neither a command nor a url")
	case u.Command != "" && u.URL != "":
		c.fail(key+".url", "remove one of them", "the upstream has both a command and a url")
	case u.Command != "":
		u.checkCommand(c, key)
	default:
		u.checkURL(c, key)
	}
	u.checkOAuth(c, key+".oauth")
	for i, root := range u.Roots {
		if !rooted(root) || strings.ContainsRune(root, 0) {
			c.fail(indexKey(key+".roots", i), "start it with / or ~/", "the folder is not an absolute path")
		}
	}
	if len(u.Roots) > 0 && u.Transport == TransportSSE {
		c.fail(key+".roots", "remove it, or use the server's streamable HTTP address", "iris cannot offer roots over sse")
	}
	if u.Timeout < 0 {
		c.fail(key+".timeout", "use a duration such as 2m", "the timeout is negative")
	}
	if u.FirstListWait < 0 {
		c.fail(key+".firstListWait", "use a duration such as 3s", "the wait is negative")
	}
	if u.IdleTimeout < 0 {
		c.fail(key+".idleTimeout", "use a duration such as 10m", "the timeout is negative")
	}
	if n := u.MaxResultBytes; n != 0 && (n < 1024 || n > maxUpstreamResultBytes) {
		c.fail(key+".maxResultBytes", fmt.Sprintf("use 1024 to %d", maxUpstreamResultBytes), "%d is out of range", n)
	}
}

func validUpstreamName(name string) bool {
	return name != "" && len(name) <= maxUpstreamName && strings.Trim(name, upstreamAlphabet) == "" &&
		name[0] != '-' && name[0] != '_' && !strings.Contains(name+"_", "__")
}

func (u *Upstream) checkCommand(c *checker, key string) {
	const remedy = "put the program alone in command, its arguments in args and its variables in env"
	if i := strings.IndexAny(u.Command, ";&|`$<>()*?\"'\n\r\x00"); i >= 0 {
		c.fail(key+".command", remedy, "the command holds the shell syntax %q, and iris runs no shell", u.Command[i])
	} else if hasArguments(u.Command) {
		c.fail(key+".command", remedy, "the command holds several words, and iris runs no shell to split them")
	} else if err := u.CheckExecutable(u.AllowedExecutables); err != nil {
		c.fail(key+".command", problem.Hint(err), "%v", err)
	}
	if u.Transport != "" && u.Transport != TransportStdio {
		c.fail(key+".transport", "remove transport", "a command speaks only stdio")
	}
	if len(u.Headers) > 0 {
		c.fail(key+".headers", "give a command its secrets in env", "headers apply only to a url")
	}
	if u.Cwd != "" && !rooted(u.Cwd) {
		c.fail(key+".cwd", "start it with / or ~/", "the folder is a relative path")
	}
	if slices.ContainsFunc(u.Args, func(arg string) bool { return strings.ContainsRune(arg, 0) }) {
		c.fail(key+".args", "remove it", "an argument holds a NUL character")
	}
	for i, name := range u.PassEnv {
		if !document.IsVariableName(name) {
			c.fail(indexKey(key+".passEnv", i), "give only its name, such as DISPLAY; a value goes in env", "this cannot name a variable")
		}
	}
	for _, name := range slices.Sorted(maps.Keys(u.Env)) {
		if name == "" || strings.ContainsAny(name, "=\x00") || strings.ContainsRune(u.Env[name], 0) {
			c.fail(key+".env", "write each variable as NAME: value", "a variable has an empty name, a \"=\" in its name or a NUL character")
		}
	}
}

// hasArguments tells "npx -y server" from a path with spaces in it.
func hasArguments(command string) bool {
	return strings.ContainsAny(command, " \t") && (!rooted(command) || strings.Contains(command, " -") || strings.Contains(command, " /"))
}

func rooted(path string) bool {
	return filepath.IsAbs(path) || path == "~" || strings.HasPrefix(path, "~/")
}

func (u *Upstream) checkURL(c *checker, key string) {
	parsed, err := url.Parse(u.URL)
	if err != nil || parsed.Hostname() == "" || (parsed.Scheme != "http" && parsed.Scheme != "https") {
		c.fail(key+".url", "write it like https://example.com/mcp", "the url is not an http or https address")
	} else if ip, _ := netip.ParseAddr(parsed.Hostname()); parsed.Scheme == "http" && parsed.Hostname() != "localhost" && !ip.IsLoopback() {
		c.notice(key+".url", "plain http sends headers, arguments and results over the network unencrypted")
	}
	if u.Transport != "" && u.Transport != TransportHTTP && u.Transport != TransportSSE {
		c.fail(key+".transport", "use http or sse", "a url speaks only http or sse")
	}
	for _, field := range []struct {
		name string
		set  bool
	}{{"args", len(u.Args) > 0}, {"env", len(u.Env) > 0}, {"passEnv", len(u.PassEnv) > 0}, {"cwd", u.Cwd != ""}, {"allowedExecutables", u.AllowedExecutables != nil}} {
		if field.set {
			c.fail(key+"."+field.name, "remove it", "%s applies only to a command", field.name)
		}
	}
	u.checkHeaders(c, key)
}

func (u *Upstream) checkHeaders(c *checker, key string) {
	reserved := []string{"accept", "connection", "content-length", "content-type", "host", "last-event-id", "mcp-protocol-version", "mcp-session-id", "transfer-encoding"}
	for _, name := range slices.Sorted(maps.Keys(u.Headers)) {
		switch {
		case name == "" || strings.Trim(name, upstreamAlphabet+"!#$%&'*+.^`|~") != "":
			c.fail(key+".headers", "write each header as Name: value", "a header's name is not valid in HTTP")
		case strings.ContainsFunc(u.Headers[name], unicode.IsControl):
			c.fail(key+".headers."+name, "remove line breaks and control characters", "the value is not valid in HTTP")
		case slices.Contains(reserved, strings.ToLower(name)):
			c.fail(key+".headers."+name, "remove it", "iris sets this header itself")
		}
	}
}
