// Package loginshell finds out what PATH an account has in a terminal.
//
// A command run over SSH, or by a service manager, gets a short PATH, because the
// files that extend it are read only by login and interactive shells. Those files
// may also print, read input, hang or start another program. So Claude is not run
// under such a shell: one is asked for its PATH, under a time limit, and the answer
// is remembered.
package loginshell

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strings"
	"unicode"

	"github.com/kballard/go-shellquote"

	"github.com/iris-teams/iris/internal/host/script"
)

// limit is how many seconds the account's start-up files may take.
const limit = 6

// askScript is POSIX sh, and needs $limit and kill_family. It prints lines of a
// word and a value.
//
// The shell writes its answer to a file, because start-up files may print anything,
// and may start programs that hold a pipe open. The command is also given on stdin,
// for start-up files that exec another shell. TMUX is set so that they do not start
// tmux. A bash in a desktop's terminal reads .bashrc even if no profile does, so a
// non-login bash is asked as well. A link that lasts only as long as the login, such
// as fnm's, is replaced with the folder that it leads to.
const askScript = `printf 'plain %s\n' "$PATH"
shell=${SHELL:-$(getent passwd "$(id -u)" 2>/dev/null | cut -d: -f7)}
printf 'shell %s\n' "${shell:=/bin/sh}"
d=$(mktemp -d "${TMPDIR:-/tmp}/iris-path.XXXXXXXX") || exit 0
trap 'rm -rf -- "$d"' EXIT
trap 'exit 0' HUP PIPE TERM
cd || exit 0
printf '%s\n' 'IFS=: lasting=; set -f
for f in $PATH; do
	case $f in /run/user/* | */fnm_multishells/*) f=$(cd -P "$f" && pwd || printf %s "$f") ;; esac
	lasting=$lasting:$f
done
printf "%s\n" "$lasting" >"${0%/*}/answer"' >"$d/tell"
question="exec /bin/sh '$d/tell'"
case $shell in *bash | *zsh) question="alias claude >'$d/alias' 2>/dev/null; $question" ;; esac
printf '%s\n' "$question" >"$d/question"
ask() {
	rm -f -- "$d/answer"
	sleep "$1" &
	timer=$!
	shift
	(TMUX=${TMUX:-/dev/null,0,0} "$shell" "$@" <"$d/question"; kill -s KILL $timer) &
	asker=$!
	if wait $timer; then
		slow=1
		kill_family $asker
	fi
	[ -s "$d/answer" ]
} >/dev/null 2>&1
tell() { printf '%s %s\n' "$1" "$(cat "$d/$2" 2>/dev/null)"; }
slow=
case $shell in
*csh) ask $limit -l && tell terminal answer ;;
*)
	if ask $limit -l -i -c "$question"; then
		tell terminal answer
		case $shell in *bash)
			for profile in .bash_profile .bash_login .profile; do [ ! -r $profile ] || break; done
			[ ! -f .bashrc ] || grep -qs '^[^#]*bashrc' $profile ||
				{ ask $limit -i -c "$question" && tell terminal answer; } ;;
		esac
		tell alias alias
	else
		ask 2 -l -c "$question" && tell login answer
	fi ;;
esac
[ -z "$slow" ] || echo slow
exit 0
`

// Runner runs a /bin/sh script as the account, and returns what it prints.
type Runner func(ctx context.Context, script string) (string, error)

// Answer is what an account's shell said. Its zero value changes nothing.
type Answer struct {
	script.Account
	Shell string
	// Plain is the PATH that a command gets without the shell's start-up files.
	Plain string
	// Problem says why Path is missing or may be incomplete, or is "".
	Problem string
}

// Ask asks the account's shell. An error is the Runner's.
func Ask(ctx context.Context, run Runner) (Answer, error) { return ask(ctx, run, limit) }

func ask(ctx context.Context, run Runner, seconds int) (Answer, error) {
	out, err := run(ctx, fmt.Sprintf("limit=%d\n", seconds)+script.Functions("end")+askScript)
	if err != nil {
		return Answer{}, err
	}
	var a Answer
	var paths []string
	var interactive, slow bool
	for line := range strings.Lines(out) {
		line, whole := strings.CutSuffix(line, "\n")
		if !whole || strings.ContainsFunc(line, unicode.IsControl) {
			continue
		}
		switch word, value, _ := strings.Cut(line, " "); word {
		case "plain":
			a.Plain = value
		case "shell":
			a.Shell = value
		case "terminal", "login":
			paths, interactive = append(paths, value), word == "terminal"
		case "alias":
			a.Claude = aliased(value)
		case "slow":
			slow = true
		}
	}
	if len(paths) > 0 {
		a.Path = join(append(paths, a.Plain))
	}
	switch {
	case slow:
		a.Problem = fmt.Sprintf("%s took over %d s to start as in a terminal", a.Shell, seconds)
	case !interactive:
		a.Problem = a.Shell + " ran no command when started as in a terminal"
	}
	return a, nil
}

// join makes one PATH of several, with each folder once.
func join(paths []string) string {
	var folders []string
	for folder := range strings.SplitSeq(strings.Join(paths, ":"), ":") {
		if folder != "" && !slices.Contains(folders, folder) {
			folders = append(folders, folder)
		}
	}
	return strings.Join(folders, ":")
}

// aliased reads what `alias claude` prints in bash or zsh. An alias that is more
// than a path is passed over: its flags may skip permission checks.
func aliased(definition string) string {
	_, quoted, _ := strings.Cut(definition, "=")
	words, err := shellquote.Split(quoted)
	if err == nil && len(words) == 1 {
		words, err = shellquote.Split(words[0])
	}
	if err != nil || len(words) != 1 {
		return ""
	}
	program := words[0]
	if rest, ok := strings.CutPrefix(program, "$HOME/"); ok {
		program = "~/" + rest
	}
	if path.IsAbs(program) || strings.HasPrefix(program, "~/") {
		return program
	}
	return ""
}
