package markdown

// Kind says what a Node is.
type Kind string

// The kinds of block.
const (
	Paragraph Kind = "paragraph"
	Heading   Kind = "heading"
	Quote     Kind = "quote"
	List      Kind = "list"
	Item      Kind = "item"
	CodeBlock Kind = "codeBlock" // its children are Text and the kinds of token
	Rule      Kind = "rule"
	Table     Kind = "table" // its first Row is the header
	Row       Kind = "row"
	Cell      Kind = "cell"
	Verbatim  Kind = "verbatim" // a whole text that would cost too much to parse
)

// The kinds of node within a block.
const (
	Text     Kind = "text" // it may hold line feeds
	Emphasis Kind = "emphasis"
	Strong   Kind = "strong"
	Struck   Kind = "struck"
	Code     Kind = "code"
	Link     Kind = "link" // its Text is its address
)

// The kinds of token in a CodeBlock.
const (
	Comment Kind = "comment"
	String  Kind = "string"
	Number  Kind = "number"
	Keyword Kind = "keyword"
	Added   Kind = "added"
	Removed Kind = "removed"
)

// Node is a part of a parsed text. It has Text or Children, never both.
type Node struct {
	Kind     Kind   `json:"kind"`
	Text     string `json:"text,omitempty"`
	Children []Node `json:"children,omitempty"`

	Level    int    `json:"level,omitempty"`    // of a Heading, from 1 to 6
	Marker   string `json:"marker,omitempty"`   // of an Item: a bullet, a box or a number
	Loose    bool   `json:"loose,omitempty"`    // a List with blank lines between its items
	Language string `json:"language,omitempty"` // of a CodeBlock
	Align    string `json:"align,omitempty"`    // of a Cell: left, center or right
}
