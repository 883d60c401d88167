// Package markdown reads the Markdown that a Claude wrote, which is not trusted.
//
// [Parse] turns a text into a tree of [Node] values that is safe whatever the text
// held. The tree has no HTML, no images and no control characters. Its only links
// are http and https ones whose address is part of the visible text. A text that
// would be slow to parse is not parsed, and becomes one Verbatim node.
//
// [Terminal] draws that tree, and the dashboard draws the same tree from its JSON,
// so the rules about safety are all in one place: parse.go. [Highlight] splits
// code into coloured tokens, by the table in languages.go.
//
// The package keeps no state and starts no goroutine.
package markdown
