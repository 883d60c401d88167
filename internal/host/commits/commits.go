// Package commits has the scripts with which commits travel to and from a host, as git's
// packs. The other end is the command line's internal/terminal/checkout.
//
// A script first prints the folder's [State], which the daemon reads. All else is relayed.
// A request is a line with its verb, then a list. A list is one item a line, and ends at
// an empty line.
//
//	Request   List                        Answer
//	list N    commits, and ^commits       a list of N of those and their ancestors, each with its parents
//	has       objects                     a list of those that the host has
//	pack      objects that the caller has a pack of the rest, and the script ends
//	pack thin                             the same, with deltas against what the caller has
//	take      none, but a pack            a list of one "arrived ID", or of "REFUSAL [PATH]"; the script ends
//
// A pull answers "list" and "pack", and gives its first list unasked. It thus takes one round
// trip after the script's own, where git-upload-pack takes two or three. And the host names
// the commits, so it learns of none that only the desktop has. The others answer "has" and "take".
package commits

import (
	"embed"
	"fmt"
	"strings"

	"github.com/iris-teams/iris/internal/host/script"
)

//go:embed *.sh
var shellFiles embed.FS

// Folder is what is known of the folder in which a script runs.
type Folder struct {
	// Worktree is set at the top of a job's own worktree, which has the next three.
	Worktree bool
	Branch   string
	Base     string
	// Earlier is uncommitted work that the folder once had, and that the desktop has too.
	Earlier []Work
	// Elsewhere is set if Claude has left its own folder for this one.
	Elsewhere bool
}

// Work is uncommitted work: a tree, or a commit that has it, and the commit that HEAD was On.
type Work struct{ On, Tree string }

// Pull returns the script that sends the folder's commits and uncommitted work.
func (f Folder) Pull() string { return f.script("send") + "send_commits\n" }

// Push returns the script that takes a commit, and moves the folder forward to it.
func (f Folder) Push(commit string) string {
	return f.script("take", "advance") + "take_push " + script.Quote(commit) + "\n"
}

// From returns the script that takes a commit's objects. No ref leads to them, so if no
// job comes to use them, git removes them in time.
func From(commit string) string {
	return Folder{}.script("take") + "take_objects " + script.Quote(commit) + "\n"
}

func (f Folder) script(files ...string) string {
	var earlier []string
	for _, w := range f.Earlier {
		earlier = append(earlier, w.On+":"+w.Tree)
	}
	var b strings.Builder
	fmt.Fprintf(&b, "is_worktree=%t elsewhere=%t job_branch=%s base=%s earlier=%s\n",
		f.Worktree, f.Elsewhere, script.Quote(f.Branch), script.Quote(f.Base), script.Quote(strings.Join(earlier, " ")))
	b.WriteString(script.Functions("work"))
	for _, name := range append([]string{"begin"}, files...) {
		text, _ := shellFiles.ReadFile(name + ".sh") // it is embedded
		b.WriteString(script.WithoutComments(string(text)))
	}
	return b.String()
}

// IsID reports whether s is the full id of a git object.
func IsID(s string) bool {
	return (len(s) == 40 || len(s) == 64) && strings.Trim(s, "0123456789abcdef") == ""
}
