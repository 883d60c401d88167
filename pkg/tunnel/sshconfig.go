package tunnel

import (
	"cmp"
	"context"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"
)

// keywords holds ssh_config values by lower-case keyword, in order of precedence.
type keywords map[string][]string

// get returns the value in force, or "" if there is none.
func (k keywords) get(key string) string {
	if values := k[key]; len(values) > 0 && values[0] != "none" {
		return values[0]
	}
	return ""
}

func (k keywords) is(key string, values ...string) bool {
	for _, v := range values {
		if strings.EqualFold(k.get(key), v) {
			return true
		}
	}
	return false
}

// readConfig resolves a host by asking ssh, the only complete reader of
// ssh_config. Without ssh, the given options are all there is.
func readConfig(ctx context.Context, host string, options []option, home, agentSocket string) (keywords, error) {
	program, err := exec.LookPath("ssh")
	if err != nil {
		return ownKeywords(host, options)
	}
	args := []string{"-G", "-T"}
	if file := configFile(options, home); file != "" {
		args = append(args, "-F", file)
	}
	for _, opt := range options {
		if opt.key != configFileKey {
			args = append(args, "-o", opt.key+"="+opt.value)
		}
	}
	limited, cancel := context.WithTimeout(ctx, 30*time.Second) // "Match exec" may run anything
	defer cancel()
	var stderr tail
	cmd := exec.CommandContext(limited, program, append(args, "--", host)...)
	cmd.Env, cmd.Stderr, cmd.WaitDelay = environment(agentSocket), &stderr, 5*time.Second
	out, err := cmd.Output()
	switch {
	case err == nil:
		return parseKeywords(string(out)), nil
	case limited.Err() != nil:
		return nil, newError(Unreachable, "reading ssh_config for %s: %w", host, context.Cause(limited)).
			withHint("check that `ssh -G %s` finishes", host)
	}
	first, _, _ := strings.Cut(strings.TrimSpace(stderr.String()), "\n")
	return nil, newError(BadTarget, "ssh can't resolve %s: %s", host, cmp.Or(strings.TrimSpace(first), err.Error())).
		withHint("correct ssh_config or the options until `ssh -G %s` works", host)
}

func parseKeywords(text string) keywords {
	found := keywords{}
	for line := range strings.Lines(text) {
		key, value, _ := strings.Cut(strings.TrimRight(line, "\r\n"), " ")
		found[key] = append(found[key], value)
	}
	return found
}

// ownKeywords stands in for ssh -G where there is no ssh.
func ownKeywords(userHost string, options []option) (keywords, error) {
	found := keywords{}
	for _, opt := range options {
		if opt.key == configFileKey && opt.value != "none" && opt.value != os.DevNull {
			return nil, newError(BadTarget, "reading %s needs the ssh program, which is not on the PATH", opt.value).
				withHint("install OpenSSH's client, or give the host, port and key in the team's own settings")
		}
		if opt.key != "proxycommand" {
			opt.value = strings.ReplaceAll(opt.value, `"`, "")
		}
		found[opt.key] = append(found[opt.key], opt.value)
	}
	name, host := cutUser(userHost)
	for key, values := range (keywords{
		"hostname":             {strings.ToLower(host)},
		"user":                 {cmp.Or(name, localUser())},
		"port":                 {"22"},
		"identityfile":         {"~/.ssh/id_rsa", "~/.ssh/id_ecdsa", "~/.ssh/id_ed25519"},
		"userknownhostsfile":   {"~/.ssh/known_hosts ~/.ssh/known_hosts2"},
		"globalknownhostsfile": {"/etc/ssh/ssh_known_hosts /etc/ssh/ssh_known_hosts2"},
	}) {
		if found[key] == nil {
			found[key] = values
		}
	}
	return found, nil
}

// configFile returns the file to name with -F, or "" to let ssh choose. ssh
// finds ~/.ssh through the passwd entry, so it is told when $HOME is elsewhere.
func configFile(options []option, home string) string {
	for _, opt := range options {
		if opt.key == configFileKey {
			return expandTilde(opt.value, home)
		}
	}
	if sameFile(home, accountHome()) {
		return ""
	}
	file := filepath.Join(home, ".ssh", "config")
	if _, err := os.Stat(file); os.IsNotExist(err) {
		return os.DevNull
	}
	return file
}

// accountHome returns the folder that ssh takes for "~".
var accountHome = sync.OnceValue(func() string {
	if account, err := user.LookupId(strconv.Itoa(os.Getuid())); err == nil {
		return account.HomeDir
	}
	// Without cgo, accounts from a directory service are invisible. ssh sees them.
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	out, _ := exec.CommandContext(ctx, "ssh", "-G", "-F", os.DevNull, "localhost").Output()
	home, _, _ := strings.Cut(parseKeywords(string(out)).get("userknownhostsfile"), "/.ssh/")
	return home
})

func localUser() string {
	account, err := user.Current()
	if err != nil {
		return os.Getenv("USER")
	}
	return account.Username[strings.LastIndexByte(account.Username, '\\')+1:]
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

func expandTilde(name, home string) string {
	if name == "~" || strings.HasPrefix(name, "~/") {
		return filepath.Join(home, name[1:])
	}
	return name
}

// environment is that of the programs run for a dial.
func environment(agentSocket string) []string {
	if agentSocket == "" {
		return os.Environ()
	}
	return append(os.Environ(), "SSH_AUTH_SOCK="+agentSocket)
}
