package config

import (
	"cmp"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/kballard/go-shellquote"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config/document"
	"github.com/iris-teams/iris/pkg/certs"
	"github.com/iris-teams/iris/pkg/tunnel"
)

// Team is a project folder on a host.
type Team struct {
	Path        string `yaml:"path"`
	Description string `yaml:"description"`
	Color       string `yaml:"color"`

	Remote        string        `yaml:"remote"`
	RemoteOptions RemoteOptions `yaml:"remoteOptions"`

	ClaudePath         string            `yaml:"claudePath"`
	Model              string            `yaml:"model" flag:"--model"`
	MaxBudgetUSD       float64           `yaml:"maxBudgetUsd"`
	AllowedTools       []string          `yaml:"allowedTools" list:"commas"`
	DisallowedTools    []string          `yaml:"disallowedTools" list:"commas"`
	AppendSystemPrompt string            `yaml:"appendSystemPrompt"`
	Env                map[string]string `yaml:"env"`
	GrantPermission    string            `yaml:"grantPermission"`   // yes, no or ask
	PermissionMode     string            `yaml:"permissionMode"`    // one of Claude Code's, or ""
	PermissionTimeout  Duration          `yaml:"permissionTimeout"` // 0 leaves it to Settings
	TrustedCallers     []string          `yaml:"trustedCallers"`

	JobSetup string `yaml:"jobSetup"` // a shell command that prepares each job's new worktree
	JobsPath string `yaml:"jobsPath"` // the folder on its host for those worktrees, or ""

	// ClaudeFlags are the arguments that the fields with a flag tag give to claude.
	ClaudeFlags []string `yaml:"-"`

	// These hold the value from Settings when the team sets none.
	IdleTimeout        Duration `yaml:"idleTimeout"`
	SessionInitTimeout Duration `yaml:"sessionInitTimeout"`
	BackgroundTimeout  Duration `yaml:"backgroundTimeout"`
	DetachTimeout      Duration `yaml:"detachTimeout"`

	EnableReverseMCP *bool        `yaml:"enableReverseMcp"`
	ReverseMCPPort   int          `yaml:"reverseMcpPort"`
	CertFingerprint  string       `yaml:"reverseMcpCertFingerprint"`
	Permissions      *Permissions `yaml:"reverseMcpPermissions"`
	RateLimit        RateLimit    `yaml:"reverseMcpRateLimit"`

	MTLS             bool      `yaml:"reverseMcpMtls"`
	TokenTTL         Duration  `yaml:"reverseMcpTokenTtl"` // 0 hands over the key itself
	AllowedSources   []string  `yaml:"allowedSources"`
	AllowedCountries []string  `yaml:"allowedCountries"`
	CountryDatabase  string    `yaml:"-"`             // from Settings
	LentRateLimit    RateLimit `yaml:"lentRateLimit"` // zero if lent calls count against RateLimit
}

// IsRemote reports whether the team runs over SSH.
func (t Team) IsRemote() bool { return t.Remote != "" }

// CanDetach reports whether the team's Claude can run behind a spool. On Windows it
// can't: a native program has no use of the FIFOs of Git's shell.
func (t Team) CanDetach() bool { return t.IsRemote() || runtime.GOOS != "windows" }

// Place identifies the team's host. When it changes, iris no longer takes the
// processes and conversations at the old one for the team's.
func (t Team) Place() string {
	return fmt.Sprint(t.Remote, " ", t.RemoteOptions.Port, t.RemoteOptions.ExtraSSHArgs)
}

// HasDoor reports whether the config gives the team a door. A local team has
// one unless it says otherwise; a remote team has to ask.
func (t Team) HasDoor() bool {
	if t.EnableReverseMCP != nil {
		return *t.EnableReverseMCP
	}
	return !t.IsRemote()
}

// TeamPrefix may be left out where a team is named: "web" also means "team-web".
const TeamPrefix = "team-"

// GlobChars are the characters that make a rule a pattern, and not a name.
const GlobChars = `*?[]^\`

const (
	maxTeamName = 64
	teamChars   = letterChars + digitChars + "._-"
)

// ValidTeamName returns why name can't be a team's, or nil.
func ValidTeamName(name string) error {
	if strings.EqualFold(name, "operator") {
		return problem.New(problem.Invalid, "%q cannot name a team: it stands for you", name).WithHint("choose another name")
	}
	if name == "" || len(name) > maxTeamName || strings.Trim(name, teamChars) != "" || strings.Contains("._-", name[:1]) {
		return problem.New(problem.Invalid, "%.80q cannot name a team", name).
			WithHint(`use up to %d letters, digits, ".", "_" and "-", starting with a letter or digit`, maxTeamName)
	}
	return nil
}

func (t *Team) defaults() { t.GrantPermission = "ask" }

func (t *Team) check(c *checker, name string, cfg *Config) {
	key := "teams." + name
	if err := ValidTeamName(name); err != nil {
		c.fail(key, problem.Hint(err), "%v", err)
		return
	}
	if t.Path == "" {
		c.fail(key, "set path to the project's folder", "the team has no path")
	}
	// An unset variable must not turn an untrusted host's team into a local one.
	if c.blank[key+".remote"] {
		c.fail(key+".remote", "name the host, or remove the key to run the team on this machine", "the value is empty")
	}
	t.checkColor(c, key+".color")
	t.checkClaude(c, key)
	if t.IsRemote() {
		t.checkRemote(c, key)
	} else {
		t.checkLocal(c, key)
	}
	t.checkJobs(c, key)
	t.checkDoor(c, key, cfg)
	t.checkHardening(c, key, cfg.Settings)
	t.TrustedCallers = cfg.resolvePatterns(c, key+".trustedCallers", t.TrustedCallers, false)

	if !c.has(key + ".idleTimeout") {
		t.IdleTimeout = cfg.Settings.IdleTimeout
	} else {
		c.timeout(key+".idleTimeout", t.IdleTimeout.D())
	}
	if !c.has(key + ".backgroundTimeout") {
		t.BackgroundTimeout = cfg.Settings.BackgroundTimeout
	} else {
		c.timeout(key+".backgroundTimeout", t.BackgroundTimeout.D())
	}
	if !c.has(key + ".detachTimeout") {
		t.DetachTimeout = cfg.Settings.DetachTimeout
	} else {
		c.detachTimeout(key+".detachTimeout", t.DetachTimeout.D())
	}
	if !t.CanDetach() {
		c.noEffect(key, "on Windows, where a local Claude ends with the daemon", "detachTimeout")
	}
	if !c.has(key + ".sessionInitTimeout") {
		t.SessionInitTimeout = cfg.Settings.SessionInitTimeout
	} else {
		c.timeout(key+".sessionInitTimeout", t.SessionInitTimeout.D())
	}
}

func (t *Team) checkColor(c *checker, key string) {
	digits, ok := strings.CutPrefix(t.Color, "#")
	valid := ok && (len(digits) == 3 || len(digits) == 6) && strings.Trim(digits, digitChars+"abcdefABCDEF") == ""
	if c.has(key) && !valid {
		c.fail(key, `write it like "#61DAFB", with the quotes`, "%.40q is not a colour", t.Color)
	} else if c.blank[key] {
		c.notice(key, `is empty; without quotes, a "#" starts a comment`)
	}
}

// checkClaude checks what becomes the arguments and environment of claude.
func (t *Team) checkClaude(c *checker, key string) {
	switch mode := strings.ToLower(t.GrantPermission); mode {
	case "true":
		t.GrantPermission = "yes"
	case "false":
		t.GrantPermission = "no"
	case "forward":
		t.GrantPermission = "ask"
	default:
		t.GrantPermission = mode
		c.oneOf(key+".grantPermission", mode, "yes", "no", "ask")
	}
	if t.PermissionMode != "" {
		c.oneOf(key+".permissionMode", t.PermissionMode, permissionModes...)
	}
	t.PermissionMode = usualMode(t.PermissionMode)
	if c.has(key + ".permissionTimeout") {
		c.timeout(key+".permissionTimeout", t.PermissionTimeout.D())
	}
	if t.MaxBudgetUSD < 0 {
		c.fail(key+".maxBudgetUsd", "use a number of dollars, or 0 for no limit", "the budget is negative")
	}
	checkArgument(c, key+".path", t.Path)
	checkArgument(c, key+".claudePath", t.ClaudePath)
	t.ClaudeFlags = claudeFlags(c, key, t)
	for i, tool := range t.AllowedTools {
		checkArgument(c, indexKey(key+".allowedTools", i), tool)
	}
	for i, tool := range t.DisallowedTools {
		checkArgument(c, indexKey(key+".disallowedTools", i), tool)
	}
	for _, name := range slices.Sorted(maps.Keys(t.Env)) {
		if !document.IsVariableName(name) {
			c.fail(key+".env."+name, `use letters, digits and "_", not starting with a digit`, "this cannot name a variable")
		} else if strings.ContainsRune(t.Env[name], 0) {
			c.fail(key+".env."+name, "remove it", "the value holds a NUL character")
		}
	}
}

var permissionModes = []string{"default", "manual", "acceptEdits", "plan", "auto", "dontAsk", "bypassPermissions"}

// usualMode replaces a newer name of a mode, which the oldest usable Claude may lack.
func usualMode(mode string) string {
	if mode == "manual" {
		return "default"
	}
	return mode
}

func checkArgument(c *checker, key, value string) {
	if strings.HasPrefix(value, "-") {
		c.fail(key, `remove the "-", or start a path with "./"`, "the value would be taken for an option")
	} else if strings.ContainsFunc(value, unicode.IsControl) {
		c.fail(key, "keep it on one line, and put backslashes in single quotes", "the value holds a control character")
	}
}

func (t *Team) checkLocal(c *checker, key string) {
	t.Path = c.localPath(key+".path", t.Path)
	if strings.ContainsAny(t.ClaudePath, `/\`) { // a bare name is looked up on PATH
		t.ClaudePath = c.localPath(key+".claudePath", t.ClaudePath)
	}
	c.noEffect(key, "on a team with no remote", "remoteOptions", "reverseMcpPort", "detachTimeout")
}

func (t *Team) checkRemote(c *checker, key string) {
	if _, err := tunnel.Parse(t.Remote); err != nil {
		c.fail(key+".remote", cmp.Or(problem.Hint(err), `write it like "user@host" or "ssh -p 2222 host"`), "%v", err)
	}
	key += ".remoteOptions"
	o := &t.RemoteOptions
	if !strings.HasPrefix(o.Identity, "%") { // ssh's tokens, such as %d, are filled in on connecting
		o.Identity = c.localPath(key+".identity", o.Identity)
	}
	c.between(key+".port", o.Port, 0, maxPort)
	c.between(key+".serverAliveCountMax", o.ServerAliveCountMax, 0, 1000)
	if o.ConnectTimeout != 0 {
		c.positiveTime(key+".connectTimeout", o.ConnectTimeout.D())
	}
	if o.ServerAliveInterval != 0 {
		c.positiveTime(key+".serverAliveInterval", time.Duration(o.ServerAliveInterval))
	}
	if len(o.ExtraSSHArgs) > 0 {
		if _, err := tunnel.Parse("ssh " + shellquote.Join(o.ExtraSSHArgs...) + " host"); err != nil {
			c.fail(key+".extraSshArgs", cmp.Or(problem.Hint(err), `write it like ["-J", "bastion"]`), "%v", err)
		}
	}
}

func (t *Team) checkDoor(c *checker, key string, cfg *Config) {
	c.between(key+".reverseMcpPort", t.ReverseMCPPort, 0, maxPort)
	if t.CertFingerprint != "" {
		var err error
		if t.CertFingerprint, err = certs.ParseFingerprint(t.CertFingerprint); err != nil {
			c.fail(key+".reverseMcpCertFingerprint", `remove the key, then run "iris update-cert-fingerprint" for the team`, "%v", err)
		}
	}
	t.checkRates(c, key)

	// Rules with every line commented out allow nothing, not everything.
	if c.blank[key+".reverseMcpPermissions"] {
		t.Permissions = &Permissions{}
	}
	if t.Permissions != nil {
		t.Permissions.check(c, key+".reverseMcpPermissions", cfg)
	}
	if !t.HasDoor() {
		c.noEffect(key, "until enableReverseMcp is true", "reverseMcpPermissions", "reverseMcpRateLimit", "lentRateLimit", "reverseMcpCertFingerprint")
		if t.IsRemote() {
			c.noEffect(key, "until enableReverseMcp is true", "reverseMcpPort")
		}
	}
}
