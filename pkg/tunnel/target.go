package tunnel

import (
	"cmp"
	"context"
	"crypto/sha1"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/iris-teams/iris/internal/base/waits"
)

const (
	defaultConnectTimeout    = 15 * time.Second
	defaultKeepAliveInterval = 15 * time.Second
	defaultKeepAliveCount    = 3
)

// target is one hop, resolved.
type target struct {
	alias            string // the host as the user wrote it
	user, host, port string
	home             string
	config           keywords
	given            []option      // from the command line
	opts             Options       // with the timings filled in
	givenTimeout     time.Duration // Options.ConnectTimeout as the caller set it
	keyOnly          bool          // stop once the host's key is trusted
	loginFailure     error         // why its ControlMaster is used, if it is

	// For a further connection: see sameWay.
	openJump     *Client // a jump host that is logged in, and is not this connection's to close
	fixedAddress string
}

func resolve(ctx context.Context, userHost string, given []option, opts Options) (*target, error) {
	home, err := os.UserHomeDir()
	if err != nil {
		return nil, newError(BadTarget, "can't find ~/.ssh: %w", err).withHint("set HOME")
	}
	config, err := readConfig(ctx, userHost, given, home, opts.AgentSocket)
	if err != nil {
		return nil, err
	}
	seconds := func(key string) time.Duration { return time.Duration(positive(config.get(key))) * time.Second }
	givenTimeout := max(opts.ConnectTimeout, 0)
	usualTimeout := defaultConnectTimeout
	if config.is("connecttimeout", "0") || config.get("proxycommand") != "" {
		usualTimeout = waits.Longest // ssh would wait for ever, and a proxy may have a workspace to start
	}
	opts.ConnectTimeout = cmp.Or(givenTimeout, seconds("connecttimeout"), usualTimeout)
	opts.KeepAliveInterval = cmp.Or(max(opts.KeepAliveInterval, 0), seconds("serveraliveinterval"), defaultKeepAliveInterval)
	opts.KeepAliveCount = cmp.Or(max(opts.KeepAliveCount, 0), positive(config.get("serveralivecountmax")), defaultKeepAliveCount)
	opts.AcceptNewHostKey = opts.AcceptNewHostKey || config.is("stricthostkeychecking", "accept-new", "no", "false", "off")

	t := &target{user: config.get("user"), host: config.get("hostname"), port: config.get("port"),
		home: home, config: config, given: given, opts: opts, givenTimeout: givenTimeout}
	_, t.alias = cutUser(userHost)
	if t.user == "" || t.host == "" || !validPort(t.port) {
		return nil, badRemote("%s resolves to no user, host or port", userHost)
	}
	return t, nil
}

func (t *target) addr() string { return net.JoinHostPort(t.host, t.port) }

// sshCommand returns a command by which the user can reach the same host.
func (t *target) sshCommand() string {
	words := []string{"ssh"}
	for _, opt := range t.given {
		switch opt.key {
		case configFileKey:
			words = append(words, "-F", quote(opt.value))
		case "port":
			words = append(words, "-p", opt.value)
		case "controlpath", "hostname", "hostkeyalias", "proxyjump", "proxycommand", "userknownhostsfile", "identityfile":
			words = append(words, "-o", quote(opt.key+"="+opt.value))
		}
	}
	return strings.Join(append(words, quote(t.user+"@"+t.alias)), " ")
}

// expand replaces ssh_config's % tokens, which ssh -G mostly leaves alone.
func (t *target) expand(s string) string {
	if !strings.Contains(s, "%") {
		return s
	}
	local, _ := os.Hostname()
	short, _, _ := strings.Cut(local, ".")
	return strings.NewReplacer("%%", "%", "%h", t.host, "%p", t.port, "%r", t.user, "%n", t.alias,
		"%k", cmp.Or(t.config.get("hostkeyalias"), t.alias), "%d", t.home, "%u", localUser(),
		"%i", strconv.Itoa(os.Getuid()), "%l", local, "%L", short, "%j", t.config.get("proxyjump"),
		"%C", fmt.Sprintf("%x", sha1.Sum([]byte(local+t.host+t.port+t.user))),
	).Replace(s)
}

// path turns a file name from ssh_config into a real one, under $HOME.
func (t *target) path(name string) string {
	if strings.Contains(name, "${") {
		name = os.ExpandEnv(name)
	}
	return expandTilde(t.expand(name), t.home)
}

// rehome corrects a name in which ssh -G has expanded "~/.ssh" to the account's home
// folder, so that it is under $HOME.
func (t *target) rehome(name string) string {
	if rest, ok := strings.CutPrefix(name, accountHome()+"/.ssh/"); ok {
		return filepath.Join(t.home, ".ssh", rest)
	}
	return t.path(name)
}

// fileList splits a keyword's list of files. ssh -G joins them with spaces and
// no quotes, so a new name is taken to begin only where a full path does.
func (t *target) fileList(key string) []string {
	var names []string
	for word := range strings.FieldsSeq(t.config.get(key)) {
		if len(names) == 0 || filepath.IsAbs(word) || strings.ContainsAny(word[:1], "/~%") {
			names = append(names, word)
		} else {
			names[len(names)-1] += " " + word
		}
	}
	for i, name := range names {
		names[i] = t.rehome(name)
	}
	return names
}

// agentSocket returns where the agent listens, or "" for no agent.
func (t *target) agentSocket() string {
	var name string
	if names := t.config["identityagent"]; len(names) > 0 {
		name = names[0]
	}
	switch {
	case name == "none":
		return ""
	case name == "" || strings.Trim(name, "${}") == "SSH_AUTH_SOCK":
		return cmp.Or(t.opts.AgentSocket, os.Getenv("SSH_AUTH_SOCK"), defaultAgentSocket)
	case name[0] == '$':
		return os.ExpandEnv(name)
	}
	return t.rehome(name)
}

// namedPipe returns the Windows spelling of an agent's address, if that is a
// named pipe. ssh_config usually has it with forward slashes.
func namedPipe(socket string) (string, bool) {
	pipe := strings.ReplaceAll(socket, "/", `\`)
	if strings.HasPrefix(pipe, `\.\`) { // ssh takes a pair of backslashes for one
		pipe = `\` + pipe
	}
	return pipe, strings.HasPrefix(strings.ToLower(pipe), `\\.\pipe\`)
}

// algorithms returns the sound algorithms that ssh_config permits, in Go's
// order, which puts the ciphers with hardware support first.
func (t *target) algorithms() (ssh.Algorithms, error) {
	all := ssh.SupportedAlgorithms()
	for key, list := range map[string]*[]string{
		"ciphers": &all.Ciphers, "macs": &all.MACs, "kexalgorithms": &all.KeyExchanges, "hostkeyalgorithms": &all.HostKeys,
	} {
		value := t.config.get(key)
		if value == "" {
			continue
		}
		permitted := strings.Split(value, ",")
		*list = slices.DeleteFunc(*list, func(name string) bool { return !slices.Contains(permitted, name) })
		if len(*list) == 0 {
			return all, newError(BadTarget, "iris supports none of the %s set for %s: %s", key, t.alias, value).
				withHint("permit a current algorithm for that host in ssh_config, or %s", t.masterAdvice())
		}
	}
	return all, nil
}

// quote makes s one word for a POSIX shell.
func quote(s string) string {
	if isPlainWord(s, "._-+@/:=") {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
