package host

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/child"
	"github.com/iris-teams/iris/internal/host/loginshell"
)

// The scripts here are POSIX sh. Every value goes in through quote. A launch avoids
// subshells where it can, since each delays Claude's start by some milliseconds.

func quote(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }

// quotePath is quote, but leaves a leading ~ to mean the host's home.
func quotePath(p string) string {
	if rest, ok := strings.CutPrefix(p, "~"); ok && (rest == "" || rest[0] == '/') {
		return `"$HOME"` + quote(rest)
	}
	return quote(p)
}

// tryPath returns a command that runs format, with %s for a path on the team's
// host. The desktop's shell turns an unquoted ~/app into a path under the
// desktop's home, so if a remote host has no such path, its own ~/app is tried.
func tryPath(t config.Team, format, path string) string {
	command := fmt.Sprintf(format, quotePath(path))
	home, _ := os.UserHomeDir()
	if rest, under := strings.CutPrefix(path+"/", filepath.Clean(home)+"/"); under && t.IsRemote() && home != "" {
		command += " || " + fmt.Sprintf(format, quotePath(strings.TrimSuffix("~/"+rest, "/")))
	}
	return command
}

// cdScript ends in a command that fails if the team's folder can't be entered.
func cdScript(t config.Team) string {
	return "unset CDPATH\n" + tryPath(t, "cd -- %s 2>/dev/null", t.Path)
}

// stampFunc defines a shell function that prints a process's start time, which tells
// it from a later process with the same id. It prints nothing for a process that has
// ended.
const stampFunc = `stamp() {
	if [ -r /proc/self/stat ]; then
		read -r s <"/proc/$1/stat" || return
		read -r b </proc/sys/kernel/random/boot_id
		set -- ${s##*) }
		[ "$1" = Z ] || echo "$b+${20}"
	else
		LC_ALL=C TZ=UTC0 ps -o lstart= -p "$1" | tr -d ' '
	fi
} 2>/dev/null
`

// The first line that a launch prints starts with one of these.
const (
	started       = "iris-started"
	missingFolder = "iris-no-folder"
	missingClaude = "iris-no-claude"
	missingTemp   = "iris-no-temp"
	missingTools  = "iris-no-tools"
	uncheckedTLS  = "iris-unchecked-tls"
)

// installFolders are where installers put claude, for when it is not on the PATH.
const installFolders = `"$HOME/.local/bin" "$HOME/.claude/local" "$HOME/.npm-global/bin" "$HOME/.volta/bin" ` +
	`"$HOME/.bun/bin" "$HOME/.local/share/mise/shims" "$HOME/.asdf/shims" "$HOME/.local/share/pnpm" "$HOME/.nix-profile/bin" ` +
	`/opt/homebrew/bin /usr/local/bin /home/linuxbrew/.linuxbrew/bin "$HOME"/.nvm/versions/node/*/bin`

// enterScript moves to the team's folder, sets its environment, and puts the
// path of its claude in $claude.
func enterScript(t config.Team, terminal loginshell.Answer) string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s || { echo %s; exit 1; }\n", cdScript(t), missingFolder)
	b.WriteString(terminal.Export(t.Env))
	if t.ClaudePath != "" {
		b.WriteString(tryPath(t, "claude=$(command -v -- %s)", t.ClaudePath) + "\n")
	} else {
		if terminal.Claude != "" && t.Env["PATH"] == "" {
			b.WriteString("claude=" + quotePath(terminal.Claude) + `; [ -x "$claude" ] || `)
		}
		b.WriteString(`claude=$(command -v claude) || for d in ` + installFolders + `; do
	if [ -x "$d/claude" ]; then claude=$d/claude; PATH=$PATH:$d; break; fi
done
`)
	}
	fmt.Fprintf(&b, "[ -f \"$claude\" ] && [ -x \"$claude\" ] || { echo %s; exit 1; }\n", missingClaude)
	return b.String()
}

// folderScript makes the process's private folder.
const folderScript = `dir=$(plain_tools; mktemp -d "${TMPDIR:-/tmp}/iris.XXXXXXXX") || { echo ` + missingTemp + `; exit 1; }
case $dir in /*) ;; *) dir=$PWD/$dir ;; esac
`

// trustScript adds bundle to what Claude trusts, in the private folder, and keeps
// the proxy and TLS settings of the host, and of Claude itself, from undoing that.
func trustScript(bundle []byte) string {
	return functions("settings") + `adopt_settings
! policy_skips_tls || { tidy; echo ` + uncheckedTLS + `; exit 1; }
{
	[ -z "$NODE_EXTRA_CA_CERTS" ] || (plain_tools; cat -- "$NODE_EXTRA_CA_CERTS" 2>/dev/null)
	printf '\n%s' ` + quote(string(bundle)) + `
} >"$dir/ca.pem" || { tidy; echo ` + missingTemp + `; exit 1; }
export NODE_TLS_REJECT_UNAUTHORIZED=1
upper=${NO_PROXY:-$no_proxy} lower=${no_proxy:-$NO_PROXY}
[ "$upper" = '*' ] || upper=${upper:+$upper,}127.0.0.1
[ "$lower" = '*' ] || lower=${lower:+$lower,}127.0.0.1
export NODE_EXTRA_CA_CERTS="$dir/ca.pem" NO_PROXY="$upper" no_proxy="$lower"
outrank_settings
`
}

// quoteClaudeArgs quotes Claude's arguments, and puts $own_env first in the env of --settings.
func quoteClaudeArgs(args []string) string {
	const env = `"env":{`
	quoted := make([]string, len(args))
	for i, arg := range args {
		if quoted[i] = quote(arg); i > 0 && args[i-1] == "--settings" {
			quoted[i] = strings.Replace(quoted[i], env, env+`'"$own_env"'`, 1)
		}
	}
	return strings.Join(quoted, " ")
}

const tidyFunc = `tidy() { [ -z "$dir" ] || { rm -f -- "$dir/ca.pem" "$dir/client.pem" "$dir/client.key" "$dir/roots/ca.pem"; rm -rf -- "$dir/plugin"; rmdir -- "$dir/roots" "$dir"; } 2>/dev/null; }
`

// guestPluginScript writes the plugin of a guest's Claude to the private folder.
func guestPluginScript() string {
	script := "(plain_tools"
	for name, content := range claude.GuestPlugin() {
		script += fmt.Sprintf(` && mkdir -p "$dir"/plugin/%s && printf %%s %s >"$dir"/plugin/%s`, quote(path.Dir(name)), quote(content), quote(name))
	}
	return script + ") || { tidy; echo " + missingTemp + "; exit 1; }\n"
}

// launchScript runs claude under a shell that outlives it just long enough to
// remove the private folder, whatever has become of iris. bundle is nil for a
// process with no door.
func launchScript(name string, t config.Team, terminal loginshell.Answer, options claude.Options, bundle []byte) string {
	return redirectedLaunch(name, t, terminal, options, bundle, "")
}

// redirectedLaunch is launchScript with redirections for Claude alone.
func redirectedLaunch(name string, t config.Team, terminal loginshell.Answer, options claude.Options, bundle []byte, redirections string) string {
	script := functions("prelude") + "dir= own_env=\n" + tidyFunc + "trap : HUP INT PIPE TERM\n"
	if detaches(t) {
		script += functions("folder") // before the team's env can change HOME
	}
	script += enterScript(t, terminal) + "unset CLAUDECODE CLAUDE_CODE_ENTRYPOINT\nexport " + quote(child.TeamVariable+"="+name) + "\n"
	hasPlugin := options.Guest && !options.NoPlugin
	if bundle != nil || detaches(t) || hasPlugin {
		script += folderScript
	}
	if bundle != nil {
		script += trustScript(bundle)
	}
	if bundle != nil && t.MTLS {
		script += clientCertificateScript
	}
	announce := stampFunc + `printf '%s %s %s :%s %s\n' ` + started + ` "$$" "$1" "$(stamp $$)" "$2"; shift 2; exec "$@"` + redirections
	command := `/bin/sh -c ` + quote(announce) + ` sh "$$" "$dir" "$claude" ` + quoteClaudeArgs(options.Args())
	if hasPlugin {
		script += guestPluginScript()
		command += " " + claude.PluginFlag + `"$dir/plugin"`
	}
	if detaches(t) {
		return script + detachedLaunch(t, command)
	}
	return script + command + `
status=$?
tidy
exit $status
`
}

func versionScript(t config.Team, terminal loginshell.Answer) string {
	return enterScript(t, terminal) + `exec "$claude" --version </dev/null`
}

// handle identifies a process on its host. A launch prints it after the word in
// started. It is enough to end that process later, and can't match another one.
type handle struct {
	pid, group int
	stamp, dir string
}

func parseHandle(s string) (h handle, ok bool) {
	f := strings.SplitN(s, " ", 4)
	if len(f) < 4 || strings.ContainsRune(s, 0) {
		return h, false
	}
	h.pid, _ = strconv.Atoi(f[0])
	h.group, _ = strconv.Atoi(f[1])
	h.stamp, h.dir = strings.TrimPrefix(f[2], ":"), f[3]
	return h, h.pid > 1 && h.group > 1
}

// script sets the variables that name the process, and defines alive.
func (h handle) script() string {
	return fmt.Sprintf("pid=%d group=%d want=%s dir=%s\n", h.pid, h.group, quote(h.stamp), quote(h.dir)) +
		stampFunc + `alive() { [ -n "$want" ] && [ "$(stamp $pid)" = "$want" ]; }` + "\n"
}

// reapScript ends a process and removes what it left. SIGTERM lets Claude end its
// own commands; after three seconds they are killed with it. The folder is removed
// first, since otherwise the host would save the spool for iris to read.
func reapScript(h handle) string {
	return h.script() + tidyFunc + functions("folder", "end") + `trap '' HUP PIPE
signal() { kill "-$1" "-$group" || kill -s "$1" "$pid"; } 2>/dev/null
[ ! -p "$dir/in" ] || { end_sessions; discard; }
if alive; then
	signal TERM
	signal CONT
	await_end || { kill_family; signal KILL; }
fi
tidy
discard
exit 0
`
}

// ForkCommand returns the shell command that opens a copy of a session for a
// person to type into, from the team's folder.
func ForkCommand(t config.Team, sessionID string) string {
	claude := "claude"
	if t.ClaudePath != "" {
		claude = quotePath(t.ClaudePath)
	}
	return claude + " --resume " + quote(sessionID) + " --fork-session"
}
