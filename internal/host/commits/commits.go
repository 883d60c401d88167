// Package commits has the scripts with which commits travel to and from a host, as git's
// packs. The other end is the command line's internal/terminal/checkout.
//
// A script first prints the folder's [gitfacts.State], which the daemon reads. All else is relayed.
// A request is a line with its verb, then a list. A list is one item a line, and ends at
// an empty line.
//
//	Request  List                         Answer
//	list N   commits, and ^commits        a list of N of those and their ancestors, each with its parents
//	pack     commits that the caller has  a pack of the rest, and the script ends
//	has      objects                      a list of those that the host has
//	take     none, but a pack             a list of one "arrived ID", or of "REFUSAL [PATH]"; the script ends
//
// A push and a --from answer "has" and "take". A pull is started with a [gitfacts.Receiver]. If that
// leaves few commits to send, it prints an empty list and then the pack, with no request and
// so no round trip. Otherwise it gives its first list unasked, and answers "list" and "pack".
// Either way it learns no whole id that it did not know, by which it could claim an object.
package commits

import (
	"embed"
	"fmt"
	"strings"

	"github.com/iris-teams/iris/internal/base/gitfacts"
	"github.com/iris-teams/iris/internal/base/problem"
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

// maxHave bounds a Receiver's list, in bytes.
const maxHave = 8 << 10

// Pull returns the script that sends the folder's commits and uncommitted work.
func (f Folder) Pull(to gitfacts.Receiver) (string, error) {
	if len(to.Have) > maxHave || strings.Trim(to.Have, "0123456789abcdef:,") != "" {
		return "", problem.New(problem.Invalid, `the argument "have" must list the first digits of ids, in at most %d bytes`, maxHave)
	}
	thin := "--thin"
	if to.Partial {
		thin = ""
	}
	return f.script("send") + "send_commits " + script.QuoteAll(strings.ReplaceAll(to.Have, ",", " "), thin) + "\n", nil
}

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
