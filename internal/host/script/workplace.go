package script

import (
	"strings"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/config"
)

// installFolders are where installers put claude, for when it is not on the PATH.
const installFolders = `"$HOME/.local/bin" "$HOME/.claude/local" "$HOME/.npm-global/bin" "$HOME/.volta/bin" ` +
	`"$HOME/.bun/bin" "$HOME/.local/share/mise/shims" "$HOME/.asdf/shims" "$HOME/.local/share/pnpm" "$HOME/.nix-profile/bin" ` +
	`/opt/homebrew/bin /usr/local/bin /home/linuxbrew/.linuxbrew/bin "$HOME"/.nvm/versions/node/*/bin`

// Workplace is where on a team's host a Claude runs.
type Workplace struct {
	Team    config.Team // its Path is not used
	Folder  string
	Account Account
}

// enter moves to the folder, sets the team's environment, and puts the path of its
// claude in $claude.
func (w Workplace) enter() string {
	return Enter(w.Team, w.Folder) + w.Account.export(w.Team.Env) + w.findClaude() +
		`[ -f "$claude" ] && [ -x "$claude" ] || { echo ` + MissingClaude + "; exit 1; }\n"
}

func (w Workplace) findClaude() string {
	if w.Team.ClaudePath != "" {
		return tryPath(w.Team, "claude=$(command -v -- %s)", w.Team.ClaudePath) + "\n"
	}
	search := `claude=$(command -v claude) || for d in ` + installFolders + `; do
	if [ -x "$d/claude" ]; then claude=$d/claude; PATH=$PATH:$d; break; fi
done
`
	if w.Account.Claude == "" || w.Team.Env["PATH"] != "" {
		return search
	}
	return "claude=" + QuotePath(w.Account.Claude) + `; [ -x "$claude" ] || ` + search
}

// Version returns a script that prints the version of the Claude that a launch would start.
func (w Workplace) Version() string {
	return w.enter() + `exec "$claude" ` + claude.VersionFlag + " </dev/null"
}

// Fork is ForkCommand as a whole script, which finds claude as a launch does. It leaves
// out the team's env, since it travels in a command line.
func (w Workplace) Fork(sessionID string) string {
	w.Team.Env = nil
	return w.enter() + `exec "$claude" ` + forkArgs(sessionID)
}

// ForkCommand returns the command that opens a copy of a session for a person to type
// into. It must be run in the conversation's folder.
func ForkCommand(t config.Team, sessionID string) string {
	program := "claude"
	if t.ClaudePath != "" {
		program = QuotePath(t.ClaudePath)
	}
	return program + " " + forkArgs(sessionID)
}

func forkArgs(sessionID string) string { return strings.Join(claude.ForkArgs(Quote(sessionID)), " ") }
