package script

// TerminalFolder is a private folder on a host, through which a person's terminal starts
// a Claude that shows its own screen. A command line can be read by other users, so all
// that the terminal is told is where this folder is. A script on iris's own connection
// serves these from it:
//
//	script  a FIFO with the launch, which holds the team's env
//	door    a FIFO with the door's address and key, which Claude reads as its MCP config
//	news    a FIFO on which the launch says which process it has become
//	prompt  what to append to the system prompt
type TerminalFolder string

// MakeTerminalFolder makes a TerminalFolder and prints its path. It requires a shell with
// its own printf, which keeps the key out of every command line.
const MakeTerminalFolder = `[ "$(command -v printf)" = printf ] && command -v mkfifo >/dev/null || { echo ` + MissingTools + `; exit 0; }
` + makeDir + `
mkfifo "$dir/script" "$dir/door" "$dir/news" || { rm -rf -- "$dir"; echo ` + MissingTemp + `; exit 0; }
printf '%s\n' "$dir"
`

// PromptFile is for claude.Options.
func (f TerminalFolder) PromptFile() string { return string(f) + "/prompt" }

// ServerFile is for claude.Options.
func (f TerminalFolder) ServerFile() string { return string(f) + "/door" }

// Start returns the script that the terminal is to run.
func (f TerminalFolder) Start() string { return `eval "$(cat ` + Quote(string(f)+"/script") + `)"` }

// Remove returns a script that removes a folder that could not be served.
func (f TerminalFolder) Remove() string { return "rm -rf -- " + Quote(string(f)) }

// Serve returns the script that serves the folder. It reads the door's config from its
// stdin, and removes the folder when stdin ends. Before that it opens each FIFO once, to
// unblock the jobs that are still waiting for the terminal.
func (f TerminalFolder) Serve(launch Launch, prompt string) string {
	launch.terminal = f
	return "dir=" + Quote(string(f)) + `
trap '' HUP PIPE
IFS= read -r door
printf '%s' ` + Quote(prompt) + ` >"$dir/prompt"
printf '%s' ` + Quote(launch.Script()) + ` >"$dir/script" &
printf '%s' "$door" >"$dir/door" &
{ IFS= read -r line <"$dir/news"; printf '%s\n' "$line"; } &
read -r _
for fifo in script door news; do : <>"$dir/$fifo"; done 2>/dev/null
rm -rf -- "$dir"
`
}
