package config

import (
	"slices"
	"strings"
)

// maxSplices ends an edit that aliases keep from ever settling.
const maxSplices = 500

// with returns a copy of n that has value at path, or nothing there if value is nil.
func (n *node) with(value *node, path ...string) *node {
	if len(path) == 0 {
		return value
	}
	out := &node{kind: mapNode}
	if n != nil && n.kind == mapNode {
		out.entries = slices.Clone(n.entries)
	}
	child := out.get(path[0]).with(value, path[1:]...)
	switch i := out.find(path[0]); {
	case i >= 0 && child == nil:
		out.entries = slices.Delete(out.entries, i, i+1)
	case i >= 0:
		out.entries[i].value = child
	case child != nil:
		out.entries = append(out.entries, entry{key: path[0], value: child})
	}
	return out
}

// equal reports whether two trees say the same, however they are written.
func equal(a, b *node) bool {
	hollow := func(n *node) bool { return n.kind == nullNode || n.kind == mapNode && len(n.entries) == 0 }
	if a == nil || b == nil || a == b {
		return a == b
	}
	if hollow(a) && hollow(b) {
		return true
	}
	if a.kind != b.kind || a.text != b.text || len(a.entries) != len(b.entries) {
		return false
	}
	for i, e := range a.entries {
		other := b.entries[i]
		if other.key != e.key {
			other.value = b.get(e.key)
		}
		if !equal(e.value, other.value) {
			return false
		}
	}
	return true
}

// rewrite returns the document with the least text changed that makes it say
// want. It makes one splice at a time and reads the result back, so it ends
// only with a text that is known to mean exactly want: an edit can't leak into
// another team through an anchor.
func (d *document) rewrite(want *node) (*document, *flaw) {
	for range maxSplices {
		if equal(d.root, want) {
			return d, nil
		}
		text := patcher{d.text, d.style()}.root(d.root, want)
		next, f := parseDocument(text)
		if f != nil || text == d.text {
			break
		}
		d = next
	}
	return nil, flawAt(0, "make the change in an editor", "the change would affect other entries, as it does when they share an anchor")
}

// patcher's methods return the text after one splice, or unchanged if no splice helps.
type patcher struct {
	text string
	style
}

func (p patcher) splice(start, end int, with string) string {
	return p.text[:start] + with + p.text[end:]
}

func (p patcher) root(have, want *node) string {
	switch {
	case len(have.entries) > 0:
		return p.mapping(have, want)
	case have.flow:
		return p.fill(have, want)
	}
	before := strings.TrimRight(p.splice(have.start, have.end, ""), "\n")
	return strings.TrimPrefix(before+p.block(want.entries, ""), "\n") + "\n"
}

func (p patcher) mapping(have, want *node) string {
	for _, w := range want.entries {
		i := have.find(w.key)
		switch {
		case i >= 0 && equal(have.entries[i].value, w.value):
		case i < 0 || have.entries[i].inherited:
			return p.add(have, w)
		default:
			return p.change(have, have.entries[i], w.value)
		}
	}
	for i, h := range have.entries {
		if want.find(h.key) < 0 && !h.inherited {
			return p.remove(have, i)
		}
	}
	return p.text
}

// change brings the value of e, an entry of parent, closer to want.
func (p patcher) change(parent *node, e entry, want *node) string {
	have, n := e.value, len(e.value.entries)
	same := func(a, b entry) bool { return equal(a.value, b.value) }
	if !e.alias && have.kind == want.kind {
		switch {
		case have.kind == mapNode && n > 0:
			return p.mapping(have, want)
		case have.kind == listNode && n > 0 && n < len(want.entries) && slices.EqualFunc(have.entries, want.entries[:n], same):
			return p.add(have, want.entries[n])
		case have.kind == scalarNode:
			return p.splice(have.start, have.end, p.inline(want))
		case have.kind == mapNode && parent.flow:
			return p.fill(have, want)
		}
	}
	if parent.flow || !spreads(want) {
		return p.splice(e.colon, e.end, " "+p.inline(want))
	}
	end := lineEnd(p.text, e.end)
	return p.splice(e.colon, end, p.text[e.end:end]+p.block(want.entries, p.column(e.start)+p.unit))
}

// fill puts want's entries into an empty pair of braces, after any comments there.
func (p patcher) fill(have, want *node) string {
	inside := strings.TrimRight(p.text[:have.end-1], " \t\n")
	return p.splice(len(inside), have.end, p.braced(want, indentAt(p.text, have.start))[1:])
}

// add appends e to a map or a list that has entries.
func (p patcher) add(n *node, e entry) string {
	last := n.entries[len(n.entries)-1]
	if !n.flow {
		indent := p.column(n.start)
		at := p.blockEnd(n.end, indent)
		if n.kind == listNode {
			return p.splice(at, at, "\n"+indent+"- "+p.inline(e.value))
		}
		return p.splice(at, at, p.block([]entry{e}, indent))
	}
	key := ""
	if n.kind == mapNode {
		key = p.word(e.key) + ": "
	}
	at := len(strings.TrimRight(p.text[:n.end-1], " \t\n"))
	if !strings.Contains(p.text[at:n.end], "\n") {
		return p.splice(last.end, last.end, ", "+key+p.inline(e.value))
	}
	indent := indentAt(p.text, last.start)
	line := "\n" + indent + key + p.braced(e.value, indent)
	if p.commaAfter(last.end) >= 0 {
		return p.splice(at, at, line+",")
	}
	return p.splice(last.end, at, ","+p.text[last.end:at]+line)
}

// remove deletes a map's entry with the comments inside it, but not those above it.
func (p patcher) remove(n *node, i int) string {
	e := n.entries[i]
	start, end := e.start, e.end
	if !n.flow {
		end = min(p.blockEnd(end, p.column(start))+1, len(p.text))
		return p.splice(lineStart(p.text, start), end, "")
	}
	comma := p.commaAfter(end)
	if comma >= 0 {
		end = comma + 1
	}
	start = len(strings.TrimRight(p.text[:start], " \t"))
	if rest := lineEnd(p.text, end); p.text[start-1] == '\n' && skipFiller(p.text, end, p.isJSON) > rest && !strings.Contains(p.text[end:rest], "/*") {
		end = rest + 1
	}
	if comma < 0 && i > 0 {
		if before := p.commaAfter(n.entries[i-1].end); before >= 0 {
			return p.splice(before, end, p.text[before+1:start])
		}
	}
	return p.splice(start, end, "")
}

func (p patcher) commaAfter(at int) int {
	if at = skipFiller(p.text, at, p.isJSON); at < len(p.text) && p.text[at] == ',' {
		return at
	}
	return -1
}

// column returns the spaces that reach the offset at on its line.
func (p patcher) column(at int) string { return strings.Repeat(" ", at-lineStart(p.text, at)) }

// blockEnd returns the end of at's line, or of the comments right below it that
// are indented deeper than indent and so belong to it.
func (p patcher) blockEnd(at int, indent string) int {
	end := lineEnd(p.text, at)
	for end < len(p.text) {
		next := lineEnd(p.text, end+1)
		line := p.text[end+1 : next]
		if !strings.HasPrefix(line, indent+" ") || !strings.HasPrefix(strings.TrimSpace(line), "#") {
			break
		}
		end = next
	}
	return end
}

// skipFiller returns the offset of the next thing that is not a blank or a comment.
func skipFiller(text string, at int, isJSON bool) int {
	for {
		at = skipBlanks(text, at)
		switch rest := text[at:]; {
		case isJSON && strings.HasPrefix(rest, "//"), !isJSON && strings.HasPrefix(rest, "#"):
			at = lineEnd(text, at)
		case isJSON && strings.HasPrefix(rest, "/*"):
			at += 2 + strings.Index(rest[2:], "*/") + 2
		default:
			return at
		}
	}
}

func lineStart(text string, at int) int { return strings.LastIndexByte(text[:at], '\n') + 1 }

func lineEnd(text string, at int) int {
	if i := strings.IndexByte(text[at:], '\n'); i >= 0 {
		return at + i
	}
	return len(text)
}

// indentAt returns the indentation of the line that holds the offset at.
func indentAt(text string, at int) string {
	line := text[lineStart(text, at):at]
	return line[:len(line)-len(strings.TrimLeft(line, " \t"))]
}
