package script

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/host/child"
)

// The first line that a launch prints starts with one of these.
const (
	Started              = "iris-started"
	MissingFolder        = "iris-no-folder"
	MissingClaude        = "iris-no-claude"
	MissingTemp          = "iris-no-temp"
	MissingTools         = "iris-no-tools"
	UncheckedTLS         = "iris-unchecked-tls"
	HasClientCertificate = "iris-has-client-certificate"
)

// makeDir makes a private folder, and puts its path in $dir.
const makeDir = `dir=$(plain_tools; mktemp -d "${TMPDIR:-/tmp}/iris.XXXXXXXX") || { echo ` + MissingTemp + `; exit 1; }
case $dir in /*) ;; *) dir=$PWD/$dir ;; esac`

// Launch describes the script that starts a Claude.
type Launch struct {
	Workplace
	Name    string // the team's
	Options claude.Options
	// Certificates are what Claude must trust to use its door, as PEM, or nil if it has none.
	Certificates []byte

	terminal TerminalFolder // set if a person's terminal runs the script
}

// ReadsClientCertificate reports whether the script reads a certificate and its key from
// stdin, each up to an empty line. They are not in the script, because a local team's
// script is in the shell's environment.
func (l Launch) ReadsClientCertificate() bool { return l.Certificates != nil && l.Team.MTLS }

// Script returns the whole launch. It prints Started and the Handle, or a word for what
// went wrong. It avoids subshells where it can, since each delays Claude's start by some
// milliseconds.
func (l Launch) Script() string {
	const orNoTemp = " || { tidy; echo " + MissingTemp + "; exit 1; }"
	var b strings.Builder
	add := func(parts ...string) {
		for _, part := range parts {
			b.WriteString(strings.TrimSuffix(part, "\n") + "\n")
		}
	}
	detached := Detaches(l.Team)
	hasDoor := l.Certificates != nil
	plugins := l.Options.PluginFiles()

	// In a terminal, the script's own words go to iris through a FIFO, and only Claude's to the screen.
	claudeOutput := ""
	if l.terminal != "" {
		add("exec 4>&1 >" + Quote(string(l.terminal)+"/news"))
		claudeOutput = " >&4 4>&-"
	}

	// The shell outlives Claude just long enough to tidy up, whatever has become of iris.
	add(Functions("prelude"), "dir= own_env=", tidyFunc, "trap : HUP INT PIPE TERM")
	if detached {
		add(Functions("folder")) // before the team's env can change HOME
	}

	// Enter the conversation's folder, set the environment, and find claude.
	add(l.enter(),
		"unset "+strings.Join(claude.NestingVariables, " "),
		"export "+Quote(child.TeamVariable+"="+l.Name))
	if hasDoor || detached || len(plugins) > 0 {
		add(makeDir, `export IRIS_PROCESS="${dir##*/}"`) // for kill_strays
	}

	// Have Claude trust its door. The proxy and TLS settings of the host, and of Claude
	// itself, must not undo that.
	if hasDoor {
		add(Functions("settings"),
			`adopt_settings`,
			`! policy_skips_tls || { tidy; echo `+UncheckedTLS+`; exit 1; }`,
			`{`,
			`	[ -z "$NODE_EXTRA_CA_CERTS" ] || (plain_tools; cat -- "$NODE_EXTRA_CA_CERTS" 2>/dev/null)`,
			`	printf '\n%s' `+Quote(string(l.Certificates)),
			`} >"$dir/ca.pem"`+orNoTemp,
			`export NODE_TLS_REJECT_UNAUTHORIZED=1`,
			`upper=${NO_PROXY:-$no_proxy} lower=${no_proxy:-$NO_PROXY}`,
			`[ "$upper" = '*' ] || upper=${upper:+$upper,}127.0.0.1`,
			`[ "$lower" = '*' ] || lower=${lower:+$lower,}127.0.0.1`,
			`export NODE_EXTRA_CA_CERTS="$dir/ca.pem" NO_PROXY="$upper" no_proxy="$lower"`,
			`outrank_settings`)
	}

	// Claude can use only one client certificate, so fail rather than replace its own.
	if l.ReadsClientCertificate() {
		add(Functions("clientcert"),
			`! has_client_certificate || { tidy; echo `+HasClientCertificate+`; exit 1; }`,
			`(`,
			`	umask 077`,
			`	for name in client.pem client.key; do`,
			`		while IFS= read -r l && [ -n "$l" ]; do echo "$l" || exit; done >"$dir/$name" || exit`,
			`	done`,
			`)`+orNoTemp,
			`export `+claude.ClientCertificateVariable+`="$dir/client.pem" `+claude.ClientKeyVariable+`="$dir/client.key"`)
	}

	if len(plugins) > 0 {
		add("(plain_tools && " + writeFiles(holes[claude.PluginFolder], plugins) + ")" + orNoTemp)
	}

	// An inner shell prints the Handle, with its own id, and then becomes Claude.
	machine := `''` // this machine is always the same one, whatever a network has named it
	if l.Team.IsRemote() {
		add(machineFunc, "machine")
		machine = `"$machine"`
	}
	announce := stampFunc + `printf '%s %s %s %s:%s %s\n' ` + Started + ` "$$" "$1" "$2" "$(stamp $$)" "$3"; shift 3; exec "$@"` + claudeOutput
	command := `/bin/sh -c ` + Quote(announce) + ` sh "$$" ` + machine + ` "$dir" "$claude" ` + quoteArgv(l.Options.Argv())
	if !detached {
		add(command, `status=$?`, `tidy`, `exit $status`)
		return b.String()
	}

	// Make the spool and the FIFO, and start Claude behind them.
	idle := seconds(idleLimit(l.Team))
	tick := min(max(idle/4, 1), 15)
	add(fmt.Sprintf("limit=%d idle_limit=%d tick=%d max_size=%d put=", seconds(l.Team.DetachTimeout.D()), idle, tick, MaxSpoolBytes),
		Functions("end", "detach", "attach"),
		`(`,
		`	umask 077`,
		`	echo iris-spool >"$dir/out" && true >"$dir/err" && true >"$dir/beat" || { discard; echo `+MissingTemp+`; exit 1; }`,
		`	plain_tools`,
		`	[ -z "$put" ] && mkfifo "$dir/in" || { discard; echo `+MissingTools+`; exit 1; }`,
		`) || exit 1`,
		`line=$(detach `+command+`)`,
		`printf '%s\n' "$line"`)

	// Print Claude's version, or an empty line, while Claude is starting. That saves a round
	// trip. A script is not asked: it may be a wrapper that is slow, or that should run
	// only once. Nor is a Claude that has no door.
	add(`version=`,
		`[ ! -e "$dir/ca.pem" ] || [ "$(plain_tools; head -c 2 "$claude" 2>/dev/null)" = '#!' ] ||`,
		`	version=$("$claude" `+claude.VersionFlag+` </dev/null 2>/dev/null | { read -r first && printf '%.80s' "$first"; })`,
		`printf '%s\n' "$version"`)

	// Wait for a line from iris, which comes once the forward is verified and the process is
	// on record. If the input ends first, end Claude.
	add(`plain_tools`,
		`pid=${line#* }`,
		`pid=${pid%% *}`,
		`read -r _ || { discard; signal TERM; exit 1; }`,
		`trap - HUP INT PIPE`,
		`attach 0`)
	return b.String()
}

// holes has the shell word that fills each hole in Claude's arguments.
var holes = map[claude.Hole]string{
	claude.ExtraEnv:     `"$own_env"`, // set by outrank_settings
	claude.PluginFolder: `"$dir/plugin"`,
}

func quoteArgv(argv []claude.Arg) string {
	words := make([]string, len(argv))
	for i, arg := range argv {
		words[i] = Quote(arg.Before) + holes[arg.Hole]
		if arg.After != "" {
			words[i] += Quote(arg.After)
		}
	}
	return strings.Join(words, " ")
}

// writeFiles returns a command that writes files, given by their paths. folder is a shell word.
func writeFiles(folder string, files map[string]string) string {
	mkdir := "mkdir -p"
	var writes []string
	for _, name := range slices.Sorted(maps.Keys(files)) {
		mkdir += " " + folder + "/" + Quote(path.Dir(name))
		writes = append(writes, "printf %s "+Quote(files[name])+" >"+folder+"/"+Quote(name))
	}
	return mkdir + " && " + strings.Join(writes, " && ")
}
