package approval

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/guard/shape"
	"github.com/iris-teams/iris/internal/host/project"
)

const (
	maxReplacedBytes = 1 << 20   // as for a request's own input
	maxDiffBytes     = 512 << 10 // so that a request still fits in one event
	maxNotebookBytes = 8 << 20   // pictures make a notebook far larger than its cells' text
)

// Peek looks at a path on the asker's host, and reads a file of up to limit bytes.
type Peek func(path string, limit int) project.Existing

// ViewWithLoss is ViewOf with what only the host knows: where a write or an edit lands,
// and what a write would destroy. It calls peek for no other tool.
func ViewWithLoss(tool string, input json.RawMessage, peek Peek) consent.View {
	v := consent.ViewOf(tool, input)
	if (v.Kind != consent.KindWrite && v.Kind != consent.KindEdit) || len(input) > maxInputBytes {
		return v
	}
	var old project.Existing
	switch {
	case tool == "Write":
		old = peek(v.Path, maxReplacedBytes)
		noteFile(&v, old)
	case v.Kind == consent.KindEdit, fieldOf(&v, "edit_mode") == "insert":
		old = peek(v.Path, 0)
		v.Loss = ""
	default:
		old = peek(v.Path, maxNotebookBytes)
		noteCell(&v, old)
	}
	v.RealPath = old.RealPath
	v.LinksUnchecked = old.Kind == project.NotKnown
	return v
}

func fieldOf(v *consent.View, name string) string {
	for _, f := range v.Fields {
		if f.Name == name {
			return f.Value
		}
	}
	return ""
}

// noteFile says what becomes of a file that is written over.
func noteFile(v *consent.View, old project.Existing) {
	switch old.Kind {
	case project.NoFile:
		v.Loss = ""
	case project.UnreadableFile:
		v.Loss = "This replaces a file that iris cannot read. All of it will be lost."
	case project.SpecialFile:
		v.Loss = "This writes to a folder, a device or a pipe, and not to a regular file."
	case project.LargeFile:
		v.Loss = fmt.Sprintf("This replaces a file of %d bytes, which is too large to show. All of it will be lost.", old.Size)
	case project.RegularFile:
		switch {
		case old.Size == 0:
			v.Loss = ""
		case !utf8.ValidString(old.Content) || strings.ContainsRune(old.Content, 0):
			v.Loss = fmt.Sprintf("This replaces a binary file of %s. All of it will be lost.", count(int(old.Size), "byte"))
		default:
			noteText(v, "This replaces a file", old.Content, v.Text)
		}
	}
}

// noteText shows the change from one text to another, and counts the lines that go.
func noteText(v *consent.View, action, before, after string) {
	lines := len(slices.Collect(strings.Lines(before)))
	// A last line end that only one of them has would count as a line of its own.
	if before != "" && after != "" {
		before = strings.TrimSuffix(before, "\n") + "\n"
		after = strings.TrimSuffix(after, "\n") + "\n"
	}
	v.Diff = consent.LineDiff(before, after)
	lost := strings.Count("\n"+v.Diff, "\n-")
	v.Loss = fmt.Sprintf("%s of %s, and %s will be lost.", action, count(lines, "line"), count(lost, "line"))
	if len(v.Diff) > maxDiffBytes {
		v.Diff = ""
		v.Loss += " The change is too long to show."
	}
}

// noteCell says what becomes of the notebook's cell that is replaced or deleted.
func noteCell(v *consent.View, notebook project.Existing) {
	c, found := findCell(notebook.Content, fieldOf(v, "cell_id"))
	source := c.text()
	if !found || len(source) > maxReplacedBytes {
		v.Loss = "iris could not show the cell that is there now. Its content will be lost."
		return
	}
	if fieldOf(v, "edit_mode") == "delete" {
		noteText(v, "This deletes a cell", source, "")
	} else {
		noteText(v, "This replaces a cell", source, v.Text)
	}
	if len(c.Outputs) > 0 {
		v.Loss += " The cell's output goes too."
	}
}

// cell is one cell of a Jupyter notebook.
type cell struct {
	ID      string
	Source  json.RawMessage // a string, or a list of them
	Outputs []json.RawMessage
}

func (c cell) text() string {
	var parts []string
	if json.Unmarshal(c.Source, &parts) != nil {
		return shape.Unquote(c.Source)
	}
	return strings.Join(parts, "")
}

// findCell finds a cell as Claude does: by its id, or else by its place, as in "cell-0".
func findCell(notebook, id string) (cell, bool) {
	var content struct{ Cells []cell }
	if json.Unmarshal([]byte(notebook), &content) != nil || id == "" {
		return cell{}, false
	}
	if i := slices.IndexFunc(content.Cells, func(c cell) bool { return c.ID == id }); i >= 0 {
		return content.Cells[i], true
	}
	number, byPlace := strings.CutPrefix(id, "cell-")
	i, err := strconv.Atoi(number)
	if !byPlace || err != nil || i < 0 || i >= len(content.Cells) {
		return cell{}, false
	}
	return content.Cells[i], true
}

func count(n int, unit string) string {
	if n == 1 {
		return "1 " + unit
	}
	return fmt.Sprintf("%d %ss", n, unit)
}
