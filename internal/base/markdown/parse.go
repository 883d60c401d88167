package markdown

import (
	"bytes"
	"net/url"
	"strconv"
	"strings"
	"sync"

	"github.com/yuin/goldmark/v2/ast"
	"github.com/yuin/goldmark/v2/extension"
	gfm "github.com/yuin/goldmark/v2/extension/ast"
	"github.com/yuin/goldmark/v2/parser"
	"github.com/yuin/goldmark/v2/text"
	"github.com/yuin/goldmark/v2/util"

	"github.com/iris-teams/iris/internal/base/plain"
)

// MaxBytes is the length of the longest text that is parsed.
const MaxBytes = 256 << 10

const (
	maxDepth   = 24      // of the tree
	maxCells   = 100_000 // in all of a text's tables, counting those that fill short rows
	maxMarkers = 100     // of quotes and lists, at the start of one line
	maxSteps   = 1 << 29 // an unmatched mark may make the parser read the rest of its paragraph
	listSteps  = 256     // what a blank line costs for each list that may be open
)

// grammar is GitHub's Markdown without HTML and link definitions. Both can hide
// text from the reader, so they are left as they were written.
var grammar = sync.OnceValue(func() parser.Parser {
	return parser.New(parser.WithDefaultParsers(false),
		parser.WithBlockParsers(inOrder(
			parser.NewSetextHeadingParser(), parser.NewThematicBreakParser(), parser.NewListParser(), parser.NewListItemParser(),
			parser.NewCodeBlockParser(), parser.NewATXHeadingParser(), parser.NewFencedCodeBlockParser(),
			parser.NewBlockquoteParser(), parser.NewParagraphParser())...),
		parser.WithInlineParsers(inOrder(
			parser.NewCodeSpanParser(), parser.NewLinkParser(), parser.NewAutoLinkParser(), parser.NewEmphasisParser())...),
		parser.WithExtensions(extension.NewGFMParser()))
})

func inOrder[T any](parsers ...T) (ranked []util.PrioritizedValue[T]) {
	for i, p := range parsers {
		ranked = append(ranked, util.Prioritized(p, 100*(i+1)))
	}
	return ranked
}

// Parse returns the blocks of a text. A text that is too long, or is shaped so
// that parsing it would be slow, comes back as one Verbatim block.
func Parse(source string) []Node {
	if affordable(source) {
		c := converter{source: []byte(strings.ReplaceAll(source, "\r\n", "\n"))}
		if blocks := c.children(grammar().Parse(c.source), 0); !c.tooDeep {
			return blocks
		}
	}
	return []Node{{Kind: Verbatim, Text: plain.Text(strings.TrimRight(source, "\r\n"))}}
}

// affordable reports whether source is cheap enough to parse. It looks for the
// shapes on which the parser takes quadratic time or memory.
func affordable(source string) bool {
	if len(source) > MaxBytes {
		return false
	}
	// The parser pads short rows with empty cells, so a small text could make a huge
	// table. The limit on cells therefore depends on the text's size.
	cellLimit := min(maxCells, 2*len(source))
	var cells, steps, deepest int
	var columns, marks int // since the last blank line
	for line := range strings.Lines(source) {
		if strings.Trim(line, " \t\r\n") == "" {
			columns, marks = 0, 0
			steps += deepest * listSteps
		} else if strings.Trim(line, "|-:> \t\r\n") == "" { // this may be the line under a table's header
			columns = max(columns, strings.Count(line, "|"))
		}
		marks += countAll(line, "[", "*", "_", "~", "`")
		cells, steps = cells+columns, steps+marks*len(line)
		prefix := line[:len(line)-len(strings.TrimLeft(line, ">-+*.)0123456789 \t"))]
		nesting := countAll(strings.ReplaceAll(prefix, "\t", " "), ">", "- ", "+ ", "* ", ". ", ") ")
		deepest = max(deepest, nesting+len(line)-len(strings.TrimLeft(line, " \t")))
		if cells > cellLimit || steps > maxSteps || nesting > maxMarkers {
			return false
		}
	}
	return true
}

func countAll(s string, parts ...string) (n int) {
	for _, part := range parts {
		n += strings.Count(s, part)
	}
	return n
}

// converter turns the parser's tree into Nodes. Text is escaped here and not
// before parsing, since an entity such as &#27; can spell a control character.
type converter struct {
	source  []byte
	tooDeep bool
}

func (c *converter) children(parent ast.Node, depth int) (nodes []Node) {
	if c.tooDeep = c.tooDeep || depth > maxDepth; c.tooDeep {
		return nil
	}
	for child := parent.FirstChild(); child != nil; child = child.NextSibling() {
		nodes = append(nodes, c.convert(child, depth+1)...)
	}
	return joinTexts(nodes)
}

// joinTexts makes one node of each run of Text nodes.
func joinTexts(nodes []Node) []Node {
	joined := nodes[:0]
	for i := 0; i < len(nodes); {
		node := nodes[i]
		var run strings.Builder
		for ; i < len(nodes) && nodes[i].Kind == Text; i++ {
			run.WriteString(nodes[i].Text)
		}
		if node.Kind == Text {
			node.Text = run.String()
		} else {
			i++
		}
		joined = append(joined, node)
	}
	return joined
}

func (c *converter) convert(from ast.Node, depth int) []Node {
	node := Node{Children: c.children(from, depth)}
	switch n := from.(type) {
	case *ast.Paragraph:
		node.Kind = Paragraph
	case *ast.Heading:
		node.Kind, node.Level = Heading, n.Level
	case *ast.Blockquote:
		node.Kind = Quote
	case *ast.ThematicBreak:
		node.Kind = Rule
	case *ast.List:
		node.Kind, node.Loose = List, !n.IsTight
		mark(n, node.Children)
	case *ast.ListItem:
		node.Kind = Item
	case *ast.CodeBlock:
		node.Kind, node.Language = CodeBlock, plain.Line(n.Info.Value(c.source))
		node.Children = Highlight(node.Language, strings.TrimSuffix(string(n.Value.Bytes(c.source)), "\n"))
	case *gfm.Table:
		node.Kind = Table
	case *gfm.TableHeader, *gfm.TableRow:
		node.Kind = Row
	case *gfm.TableCell:
		node.Kind, node.Children = Cell, append(node.Children, c.surplusCells(n)...)
		if n.Alignment != gfm.AlignNone {
			node.Align = n.Alignment.String()
		}
	case *ast.Text:
		if node = textNode(n.Value.Value(c.source)); n.SoftLineBreak() || n.HardLineBreak() {
			node.Text += "\n" // in a chat, a new line is meant as one
		}
	case *ast.CodeSpan:
		node.Kind, node.Text = Code, plain.Text(n.Value.Value(c.source))
	case *ast.Emphasis:
		node.Kind = Emphasis
	case *ast.Strong:
		node.Kind = Strong
	case *gfm.Strikethrough:
		node.Kind = Struck
	case *ast.AutoLink:
		return []Node{address(n.Label.Value(c.source))}
	case *ast.Link:
		return c.labelled(node.Children, n.Destination, n.Title)
	case *ast.Image:
		return append([]Node{textNode("image: ")}, c.labelled(node.Children, n.Destination, n.Title)...)
	default: // a wrapper, such as a table's body
		return node.Children
	}
	return []Node{node}
}

func textNode(s string) Node { return Node{Kind: Text, Text: plain.Text(s)} }

// mark gives each item of a list its marker.
func mark(list *ast.List, items []Node) {
	from := list.FirstChild()
	for i := range items {
		var parts []string
		if list.IsOrdered() {
			parts = append(parts, strconv.Itoa(list.Start+i)+".")
		}
		switch status, isTask := extension.TaskStatusOf(from); {
		case status == extension.TaskStatusCompleted:
			parts = append(parts, "☑")
		case isTask:
			parts = append(parts, "☐")
		case !list.IsOrdered():
			parts = append(parts, "•")
		}
		items[i].Marker, from = strings.Join(parts, " "), from.NextSibling()
	}
}

// surplusCells returns what follows a row's last cell. The parser drops it when
// the row has more cells than the header, as it does if a cell holds "a | b".
func (c *converter) surplusCells(cell *gfm.TableCell) []Node {
	if cell.NextSibling() != nil || len(cell.Source()) == 0 {
		return nil
	}
	rest, _, _ := bytes.Cut(c.source[cell.Source()[0].Stop:], []byte("\n"))
	if rest = bytes.TrimRight(rest, "| \t"); len(rest) == 0 {
		return nil
	}
	return []Node{textNode(string(rest))}
}

// labelled writes a link or an image as its label, followed by its address in
// brackets. The label is never the link, so it can't pass for another address.
func (c *converter) labelled(label []Node, destination, title text.Value) []Node {
	to, end := address(destination.Value(c.source)), ")"
	if !title.IsEmpty() {
		end = ` "` + title.Value(c.source) + `")`
	} else if len(label) == 0 || (len(label) == 1 && label[0].Text == to.Text) {
		return []Node{to}
	}
	return append(label, textNode(" ("), to, textNode(end))
}

// address returns a Link for a plain http or https address, and Text for any other.
// It refuses a user name before the host, and a host that is not ASCII, since either
// could show one site and open another.
func address(s string) Node {
	shown := plain.Exact(plain.Line(s))
	u, err := url.Parse(s)
	if err != nil || shown != s || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" || u.User != nil ||
		strings.ContainsAny(s, `\ `) || strings.ContainsFunc(u.Host, func(r rune) bool { return r > '~' }) {
		return Node{Kind: Text, Text: shown}
	}
	return Node{Kind: Link, Text: s}
}
