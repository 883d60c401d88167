package terminal

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kballard/go-shellquote"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/transfer"
	"github.com/iris-teams/iris/internal/terminal/console"
	"github.com/iris-teams/iris/internal/wire"
)

// chatFiles are the files that a chat is dealing with.
type chatFiles struct {
	chosen   []string    // paths for the next message
	returned []wire.File // with the latest reply that had any
}

// fileCommand acts on a line that is "/file" or "/save", and reports whether it was.
func (c *chat) fileCommand(line string) bool {
	word, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
	var err error
	switch rest = strings.TrimSpace(rest); {
	case word == "/file" && rest == "":
		c.chosen = nil
		c.remark(`the next message has no files; "/file PATH" adds one`)
	case word == "/file":
		paths := slices.Concat(c.chosen, typedPaths(rest))
		if err = c.CheckFiles(paths); err == nil {
			c.chosen = paths
		}
	case word == "/save":
		err = c.saveReturned(cmp.Or(strings.Join(typedPaths(rest), " "), "."))
	default:
		return false
	}
	if c.draft.Remember(line); err != nil {
		c.complain(err)
	}
	return true
}

// typedPaths reads one path as it is, or several as a shell would, which is how a
// terminal writes the files that are dropped on it.
func typedPaths(text string) []string {
	paths, err := shellquote.Split(text)
	if _, missing := os.Stat(expandHome(text)); missing == nil || err != nil {
		paths = []string{text}
	}
	for i := range paths {
		paths[i] = expandHome(paths[i])
	}
	return paths
}

func expandHome(path string) string {
	if home, err := os.UserHomeDir(); err == nil && strings.HasPrefix(path+"/", "~/") {
		return home + path[1:]
	}
	return path
}

// showing returns a function that draws a transfer's progress. The chat's loop is
// blocked during the transfer, so it cannot draw it itself.
func (c *chat) showing(verb string) func(transfer.Progress) {
	return func(p transfer.Progress) {
		c.console.Draw(console.Frame{Rows: []string{"", c.paint(cyan, plain.Line(describeProgress(verb, p)))}, Prompt: "> ", Editor: &c.draft})
	}
}

// chosenRows list the next message's files above the prompt.
func (c *chat) chosenRows() []string {
	if len(c.chosen) == 0 {
		return nil
	}
	var names []string
	for _, path := range c.chosen {
		names = append(names, filepath.Base(path))
	}
	return []string{c.paint(faint, plain.Line("with the next message: "+Shorten(strings.Join(names, ", "), 200)))}
}

func (c *chat) noteReturned(list []wire.File) {
	if len(list) == 0 {
		return
	}
	c.returned = list
	for _, f := range list {
		c.remark("returned %s (%s)", f.Name, transfer.Size(f.Size))
	}
	c.remark(`"/save [FOLDER]" saves what was returned`)
}

func (c *chat) saveReturned(dir string) error {
	if len(c.returned) == 0 {
		return problem.New(problem.Conflict, "no reply here has come with files")
	}
	for _, f := range c.returned {
		path, err := c.saveFile(dir, f, c.showing("saving"))
		if err != nil {
			return err
		}
		c.remark("saved %s (%s)", path, transfer.Size(f.Size))
	}
	return nil
}
