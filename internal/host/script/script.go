// Package script writes what iris sends to a host's shell: the launch of a Claude, and the
// scripts that attach to it and end it. It runs nothing.
//
// All of it is POSIX sh, and every value goes in through [Quote]. The longer shell
// functions are in sh/. A Claude may outlive the iris that launched it, so a later iris
// must still understand its [Handle], and the folder that sh/folder.sh describes.
//
// Start reading at [Launch.Script], which is the whole launch.
package script

import (
	"embed"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/iris-teams/iris/internal/config"
)

// MaxOutput is how much is read of what a short script prints.
const MaxOutput = 64 << 10

// Quote returns s as one word, which the shell takes for text.
func Quote(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }

// QuoteAll quotes each word, and puts spaces between them.
func QuoteAll(words ...string) string {
	quoted := make([]string, len(words))
	for i, w := range words {
		quoted[i] = Quote(w)
	}
	return strings.Join(quoted, " ")
}

// QuotePath is Quote, but leaves a leading ~ to mean the host's home.
func QuotePath(p string) string {
	if rest, ok := strings.CutPrefix(p, "~"); ok && (rest == "" || rest[0] == '/') {
		return `"$HOME"` + Quote(rest)
	}
	return Quote(p)
}

// tryPath returns a command that runs format, with %s for a path on the team's
// host. The desktop's shell turns an unquoted ~/app into a path under the
// desktop's home, so if a remote host has no such path, its own ~/app is tried.
func tryPath(t config.Team, format, path string) string {
	command := fmt.Sprintf(format, QuotePath(path))
	home, _ := os.UserHomeDir()
	if rest, under := strings.CutPrefix(path+"/", filepath.Clean(home)+"/"); under && t.IsRemote() && home != "" {
		command += " || " + fmt.Sprintf(format, QuotePath(strings.TrimSuffix("~/"+rest, "/")))
	}
	return command
}

// Cd ends in a command that fails if a folder on the team's host can't be entered.
func Cd(t config.Team, folder string) string {
	return "unset CDPATH\n" + tryPath(t, "cd -- %s 2>/dev/null", folder)
}

// Enter moves to a folder on the team's host, or else prints MissingFolder and exits.
func Enter(t config.Team, folder string) string {
	return Cd(t, folder) + " || { echo " + MissingFolder + "; exit 1; }\n"
}

//go:embed sh/*.sh
var shellFiles embed.FS

// Functions returns the shell functions in the named files of sh/, without their comments.
func Functions(names ...string) string {
	var b strings.Builder
	for _, name := range names {
		text, _ := shellFiles.ReadFile("sh/" + name + ".sh") // it is embedded
		b.WriteString(WithoutComments(string(text)))
	}
	return b.String()
}

// WithoutComments returns a script without its indentation, empty lines and lines of comment.
func WithoutComments(text string) string {
	var b strings.Builder
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			b.WriteString(line + "\n")
		}
	}
	return b.String()
}

// Plainly returns a script that depends on none of the account's settings. Every
// script but a launch runs this way.
func Plainly(script string) string { return Functions("prelude") + "plain_tools\n" + script }

// ReadLine reads one line that a script has printed, and nothing of what follows it.
func ReadLine(r io.Reader) string {
	var line []byte
	for b := make([]byte, 1); len(line) < 2048; line = append(line, b[0]) {
		if _, err := io.ReadFull(r, b); err != nil || b[0] == '\n' {
			break
		}
	}
	return string(line)
}
