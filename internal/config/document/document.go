package document

import (
	"cmp"
	"slices"
	"strings"
)

// Document is a config file as written, YAML or JSON, with nothing expanded.
type Document struct {
	Text     string
	isJSON   bool
	encoding textEncoding
	Root     *Node
}

// Parse reads the bytes of a file. Its errors name path.
func Parse(data []byte, path string) (*Document, error) {
	text, encoding, f := decodeText(data)
	if f != nil {
		return nil, f.In(path)
	}
	d, f := ParseText(text)
	if f != nil {
		return nil, f.In(path)
	}
	d.encoding = encoding
	return d, nil
}

// ParseText reads text that is UTF-8 already. It tells JSON from YAML by how
// the text starts, not by the file's name. Broken JSON must never be retried as
// YAML, where a comment would join the value after it.
func ParseText(text string) (*Document, *Mistake) {
	d := &Document{Text: text, encoding: plainUTF8}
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
	if root.Kind != Map && root.Kind != Null {
		return nil, MistakeAt(lineAt(text, root.start), `start with a section such as "teams:"`, "the file holds %v, not keys with values", root.Kind)
	}
	d.Root = root
	return d, nil
}

// Encode returns text as the bytes of a file, in the encoding and with the line
// ends of the file that d was parsed from.
func (d *Document) Encode(text string) []byte { return d.encoding.encode(text) }

// Source returns one of d's nodes as it is written, with any quotes.
func (d *Document) Source(n *Node) string { return d.Text[n.start:n.end] }

// Line returns the line on which one of d's nodes starts.
func (d *Document) Line(n *Node) int { return lineAt(d.Text, n.start) }

// Scalars returns the scalars that match, in the order of the text. match gets a
// scalar's path of keys in lower case, with "" for a list item. Aliases can give a
// scalar several paths, and one match is enough.
func (d *Document) Scalars(match func(path []string, text string) bool) []*Node {
	var found []*Node
	var walk func(n *Node, path []string)
	walk = func(n *Node, path []string) {
		if n.Kind == Scalar && match(path, n.Text) {
			found = append(found, n)
		}
		for _, e := range slices.Concat(n.Entries, n.merged) {
			if !e.inherited {
				walk(e.Value, append(path, strings.ToLower(e.Key)))
			}
		}
	}
	walk(d.Root, nil)
	return InOrder(found)
}

// InOrder sorts a document's nodes into the order of its text, and drops repeats.
func InOrder(nodes []*Node) []*Node {
	slices.SortFunc(nodes, func(a, b *Node) int { return cmp.Compare(a.start, b.start) })
	return slices.Compact(nodes)
}

// Replace returns d's text with write(i) in the place of each nodes[i]. The nodes
// must be in the order of the text.
func (d *Document) Replace(nodes []*Node, write func(i int) string) string {
	var out strings.Builder
	at := 0
	for i, n := range nodes {
		out.WriteString(d.Text[at:n.start] + write(i))
		at = n.end
	}
	return out.String() + d.Text[at:]
}
