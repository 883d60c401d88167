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
//	trees    commits that the host has    a list of those, each with its tree
//	take     none, but a pack             a list of "REFUSAL [DETAIL]", or of "arrived ID" and then
//	                                      "WHY PATH" for what has not followed; the script ends
//
// A push and a --from answer all but "pack". A pull is started with a [gitfacts.Receiver]. If that
// leaves few commits to send, it prints an empty list and then the pack, with no request and
// so no round trip. Otherwise it gives its first list unasked, and answers "list" and "pack".
// Either way it learns no whole id that it did not know, by which it could claim an object.
package commits

import (
	"embed"
	"fmt"
	"strconv"
	"strings"

	"github.com/iris-teams/iris/internal/base/gitfacts"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/host/script"
)

//go:embed *.sh
var shellFiles embed.FS

// Folder is what is known of the folder in which a script runs.
type Folder struct {
	// Worktree is set at the top of a job's own worktree. The next five are as in its record.
	Worktree    bool
	Branch      string
	Base        string
	Checkout    string
	FromChanges string
	PulledTree  string
	// Elsewhere is set if Claude has left its own folder for this one.
	Elsewhere bool
}

// maxHave bounds a Receiver's list, in bytes.
const maxHave = 8 << 10

// Pull returns the script that sends the folder's commits and uncommitted work. Unless it is
// to run with Claude's PATH, it ends with [ErrNeedsPath] where that could make a difference.
func (f Folder) Pull(to gitfacts.Receiver, claudesPath bool) (string, error) {
	if len(to.Have) > maxHave || strings.Trim(to.Have, "0123456789abcdef:,") != "" {
		return "", problem.New(problem.Invalid, `the argument "have" must list the first digits of ids, in at most %d bytes`, maxHave)
	}
	thin := "--thin"
	if to.Partial {
		thin = ""
	}
	return f.script("send") + "send_commits " + script.QuoteAll(strings.ReplaceAll(to.Have, ",", " "), thin, strconv.FormatBool(claudesPath)) + "\n", nil
}

// Push returns the script that takes a commit, and moves the folder forward to it.
func (f Folder) Push(commit string) string {
	return f.script("take", "advance", "undo", "follow") + "take_push " + script.Quote(commit) + "\n"
}

// From returns the script that takes a commit's objects. No ref leads to them, so if no
// job comes to use them, git removes them in time.
func From(commit string) string {
	return Folder{}.script("take") + "take_objects " + script.Quote(commit) + "\n"
}

func (f Folder) script(files ...string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "is_worktree=%t elsewhere=%t job_branch=%s base=%s teams_checkout=%s from_changes=%s pulled_tree=%s\n", f.Worktree, f.Elsewhere,
		script.Quote(f.Branch), script.Quote(f.Base), script.Quote(f.Checkout), script.Quote(f.FromChanges), script.Quote(f.PulledTree))
	b.WriteString(script.Functions("work"))
	for _, name := range append([]string{"begin"}, files...) {
		text, _ := shellFiles.ReadFile(name + ".sh") // it is embedded
		b.WriteString(script.WithoutComments(string(text)))
	}
	return b.String()
}
