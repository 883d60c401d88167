package config

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/problem"
)

const (
	maxNesting = 32
	// maxWeight bounds the tree with every alias written out.
	maxWeight  = 16 << 20
	nodeWeight = 64
)

// document is a config file as written, YAML or JSON, with nothing expanded.
type document struct {
	text   string
	isJSON bool
	root   *node
}

type nodeKind int

const (
	nullNode nodeKind = iota
	scalarNode
	listNode
	mapNode
)

func (k nodeKind) String() string {
	return [...]string{"nothing", "a single value", "a list", "keys with values"}[k]
}

// span is a range of bytes in a document's text.
type span struct{ start, end int }

// node is a value. An alias shares the node of its anchor.
type node struct {
	span
	kind     nodeKind
	text     string  // of a scalar, without quotes
	bare     bool    // the scalar is a number or a boolean
	flow     bool    // the collection is written in brackets
	anchored bool    // the node, or one inside it, has an anchor
	entries  []entry // of a map or a list
	merged   []entry // a map's "<<" entry, whose values may be overridden but are in the text
	weight   int
}

// entry is a map's key with its value, or a list's item.
type entry struct {
	span             // as written, from the key or the dash to the end of the value
	key       string // "" in a list
	line      int
	colon     int // the offset after the key's colon
	value     *node
	alias     bool // the value is written elsewhere
	inherited bool // it came through a merge key, whose span it has
}

func (n *node) find(key string) int {
	if n == nil || n.kind != mapNode {
		return -1
	}
	return slices.IndexFunc(n.entries, func(e entry) bool { return e.key == key })
}

// get returns the node at a path of keys, or nil.
func (n *node) get(path ...string) *node {
	for _, key := range path {
		i := n.find(key)
		if i < 0 {
			return nil
		}
		n = n.entries[i].value
	}
	return n
}

// finish weighs a new collection and refuses keys that are there twice.
func (n *node) finish() *flaw {
	first := map[string]int{}
	for _, e := range n.entries {
		n.anchored = n.anchored || e.value.anchored
		if n.weight += nodeWeight + len(e.key) + len(e.value.text) + e.value.weight; n.weight > maxWeight {
			return flawAt(e.line, "use fewer aliases", "the file is too large with its aliases written out")
		}
		if line, seen := first[e.key]; seen && n.kind == mapNode {
			return flawAt(e.line, "remove one, or join the two", "the key %q is already on line %d", e.key, line)
		}
		first[e.key] = e.line
	}
	return nil
}

// parseDocument tells JSON from YAML by how the text starts, not by the file's
// name. Broken JSON must never be retried as YAML, where a comment would join
// the value after it.
func parseDocument(text string) (*document, *flaw) {
	d := &document{text: text}
	rest, braced := strings.CutPrefix(strings.TrimSpace(text), "{")
	rest = strings.TrimSpace(rest)
	d.isJSON = strings.HasPrefix(rest, "//") || strings.HasPrefix(rest, "/*") ||
		braced && (strings.HasPrefix(rest, `"`) || rest == "}")

	parse := parseYAML
	if d.isJSON {
		parse = parseJSON
	}
	root, f := parse(text)
	if f != nil {
		return nil, f
	}
	if root.kind != mapNode && root.kind != nullNode {
		return nil, flawAt(lineAt(text, root.start), `start with a section such as "teams:"`, "the file holds %v, not keys with values", root.kind)
	}
	d.root = root
	return d, nil
}

// lineIndex turns offsets into line numbers.
type lineIndex []int

func indexLines(text string) lineIndex {
	index := lineIndex{0}
	for i := range len(text) {
		if text[i] == '\n' {
			index = append(index, i+1)
		}
	}
	return index
}

func (x lineIndex) at(offset int) int {
	line, _ := slices.BinarySearch(x, offset+1)
	return line
}

// flaw is a reason to refuse a file. Its line is 0 when it has none.
type flaw struct {
	line        int
	cause, hint string
}

func flawAt(line int, hint, format string, args ...any) *flaw {
	return &flaw{line, fmt.Sprintf(format, args...), hint}
}

func tooDeep(line int) *flaw {
	return flawAt(line, "check the brackets and the indentation", "values are nested more than %d deep", maxNesting)
}

// in makes the error that reports f for the file at path.
func (f *flaw) in(path string) error {
	where := filepath.Base(path)
	if f.line > 0 {
		where = fmt.Sprintf("%s:%d", where, f.line)
	}
	return problem.New(problem.Invalid, "%s: %s", where, f.cause).WithHint("%s", f.hint)
}
