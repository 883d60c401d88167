package document

import (
	"slices"
	"strings"
)

const (
	letterChars = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	digitChars  = "0123456789"

	maxNesting = 32
	// MaxExpandedBytes bounds a document with its aliases, or its variables, written out.
	MaxExpandedBytes = 16 << 20
	nodeOverhead     = 64
)

// Kind is the shape of a Node.
type Kind int

// The kinds. A key with no value holds Null.
const (
	Null Kind = iota
	Scalar
	List
	Map
)

func (k Kind) String() string {
	return [...]string{"nothing", "a single value", "a list", "keys with values"}[k]
}

// span is a range of bytes in a document's text.
type span struct{ start, end int }

// Node is a value. An alias shares the node of its anchor.
type Node struct {
	span
	Kind      Kind
	Text      string  // of a scalar, without quotes
	Bare      bool    // the scalar is a number or a boolean
	flow      bool    // the collection is written in brackets
	Anchored  bool    // the node, or one inside it, has an anchor
	Commented bool    // the scalar lies in a comment, and in no tree
	Entries   []Entry // of a map or a list
	merged    []Entry // a map's "<<" entry, whose values may be overridden but are in the text
	size      int     // in bytes, with every alias written out
}

// Entry is a map's key with its value, or a list's item.
type Entry struct {
	span             // as written, from the key or the dash to the end of the value
	Key       string // "" in a list
	Line      int
	colon     int // the offset after the key's colon
	Value     *Node
	alias     bool // the value is written elsewhere
	inherited bool // it came through a merge key, whose span it has
}

func (n *Node) find(key string) int {
	if n == nil || n.Kind != Map {
		return -1
	}
	return slices.IndexFunc(n.Entries, func(e Entry) bool { return e.Key == key })
}

// Get returns the node at a path of keys, or nil.
func (n *Node) Get(path ...string) *Node {
	for _, key := range path {
		i := n.find(key)
		if i < 0 {
			return nil
		}
		n = n.Entries[i].Value
	}
	return n
}

// finish works out the size of a new collection, and refuses one that is too
// large or has a key twice.
func (n *Node) finish() *Mistake {
	first := map[string]int{}
	for _, e := range n.Entries {
		n.Anchored = n.Anchored || e.Value.Anchored
		if n.size += nodeOverhead + len(e.Key) + len(e.Value.Text) + e.Value.size; n.size > MaxExpandedBytes {
			return MistakeAt(e.Line, "use fewer aliases", "the file is too large with its aliases written out")
		}
		if line, seen := first[e.Key]; seen && n.Kind == Map {
			return MistakeAt(e.Line, "remove one, or join the two", "the key %q is already on line %d", e.Key, line)
		}
		first[e.Key] = e.Line
	}
	return nil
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

// ParseBool reads the words that a config may use for true and false.
func ParseBool(text string) (value, ok bool) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, true
	case "false", "no", "off", "0":
		return false, true
	}
	return false, false
}

// Text returns a scalar that holds a string.
func Text(text string) *Node { return &Node{Kind: Scalar, Text: text} }

// With returns a copy of n that has value at path, or nothing there if value is nil.
func (n *Node) With(value *Node, path ...string) *Node {
	if len(path) == 0 {
		return value
	}
	out := &Node{Kind: Map}
	if n != nil && n.Kind == Map {
		out.Entries = slices.Clone(n.Entries)
	}
	child := out.Get(path[0]).With(value, path[1:]...)
	switch i := out.find(path[0]); {
	case i >= 0 && child == nil:
		out.Entries = slices.Delete(out.Entries, i, i+1)
	case i >= 0:
		out.Entries[i].Value = child
	case child != nil:
		out.Entries = append(out.Entries, Entry{Key: path[0], Value: child})
	}
	return out
}

// Equal reports whether two trees say the same, however they are written.
func Equal(a, b *Node) bool {
	empty := func(n *Node) bool { return n.Kind == Null || n.Kind == Map && len(n.Entries) == 0 }
	if a == nil || b == nil || a == b {
		return a == b
	}
	if empty(a) && empty(b) {
		return true
	}
	if a.Kind != b.Kind || a.Text != b.Text || len(a.Entries) != len(b.Entries) {
		return false
	}
	for i, e := range a.Entries {
		other := b.Entries[i]
		if other.Key != e.Key {
			other.Value = b.Get(e.Key)
		}
		if !Equal(e.Value, other.Value) {
			return false
		}
	}
	return true
}
