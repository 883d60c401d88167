package document

import (
	"regexp"
	"slices"
	"strings"
)

var (
	// lineParts takes a line apart: its indentation, a comment's marker, the blanks
	// after that, the dashes of list items, and the rest.
	lineParts = regexp.MustCompile(`^([ \t]*)((?:#(?: ?#)*|//(?: ?//)*|/\*)?)([ \t]*)((?:- +)*)(.*)`)
	lineKey   = regexp.MustCompile(`^(?:"([^"]+)" *:|'?([^\s"':#{\[]+)'? *:(?:\s|$))`)
	// lineTail is what may follow a value and is no part of it.
	lineTail = regexp.MustCompile(`,?\s*(?:\*/\s*|\s//[^"]*)?$`)
)

// CommentedScalars is Scalars for the settings that are commented out. It reads each
// line that holds only a comment as if it did not, and takes the keys above it from
// the indentation. It skips prose, and a value that goes on over several lines.
func (d *Document) CommentedScalars(match func(path []string, text string) bool) []*Node {
	var found []*Node
	inUse := d.linesInUse()
	var live outline // of the lines that are in use
	var all outline  // of those, and of the comments since the last of them
	number := 0
	next := 0
	for text := range strings.Lines(d.Text) {
		line := readLine(text, next)
		next += len(text)
		number++
		if inUse[number] {
			live = live.after(line)
			all = live
			continue
		}
		found = append(found, line.scalars(func(path []string, text string) bool {
			return match(append(all.pathTo(line), path...), text) || match(append(live.pathTo(line), path...), text)
		})...)
		all = all.after(line)
	}
	return found
}

// linesInUse returns the numbers of the lines that hold a key or a value.
func (d *Document) linesInUse() map[int]bool {
	inUse := map[int]bool{}
	index := indexLines(d.Text)
	var walk func(n *Node)
	walk = func(n *Node) {
		for line := index.at(n.start); n.Kind == Scalar && line <= index.at(n.end-1); line++ {
			inUse[line] = true
		}
		for _, e := range slices.Concat(n.Entries, n.merged) {
			inUse[e.Line] = true
			if !e.alias && !e.inherited {
				walk(e.Value)
			}
		}
	}
	walk(d.Root)
	return inUse
}

// plainLine is a line without the marker that makes it a comment.
type plainLine struct {
	content string // after the indentation and any dashes
	start   int    // of content, in the document
	indent  int    // of content, in columns
	key     string // in lower case, if content starts with one
	isItem  bool   // it has a dash
}

// readLine takes apart the line that is at offset in a document.
func readLine(text string, offset int) plainLine {
	parts := lineParts.FindStringSubmatch(text)
	marker := parts[2]
	dashes := parts[4]
	rest := parts[5]
	indent := len(parts[1]) + len(parts[3])
	if marker != "" && strings.HasPrefix(parts[3], " ") && (indent%2 == 1 || strings.Contains(parts[1]+parts[3], "\t")) {
		indent-- // one blank belongs to the marker
	}
	line := plainLine{
		content: rest[:lineTail.FindStringIndex(rest)[0]],
		start:   offset + len(parts[0]) - len(rest),
		indent:  indent + len(dashes),
		isItem:  dashes != "",
	}
	if key := lineKey.FindStringSubmatch(rest); key != nil {
		line.key = strings.ToLower(key[1] + key[2])
	}
	return line
}

// scalars returns the line's values that match, with their places in the document.
func (l plainLine) scalars(match func(path []string, text string) bool) []*Node {
	if l.key == "" && !l.isItem && strings.IndexAny(l.content, `"'{`) != 0 {
		return nil
	}
	// The line is read as an item of a list: first of a block, then of one in brackets.
	for _, around := range []struct{ before, after string }{{"line:\n- ", ""}, {"line: [", "]"}} {
		d, f := ParseText(around.before + l.content + around.after)
		if f != nil {
			continue
		}
		found := d.Scalars(func(path []string, text string) bool { return match(path[1:], text) })
		for _, n := range found {
			n.start += l.start - len(around.before)
			n.end += l.start - len(around.before)
			n.Commented = true
		}
		return found
	}
	return nil
}

// outline is the lines with a key under which the next line may lie, outermost first.
type outline []plainLine

// around returns the part of o under which a line does lie.
func (o outline) around(line plainLine) outline {
	if i := slices.IndexFunc(o, func(above plainLine) bool { return above.indent >= line.indent }); i >= 0 {
		return o[:i]
	}
	return o
}

func (o outline) after(line plainLine) outline {
	if line.key == "" {
		return o
	}
	outer := o.around(line)
	return append(slices.Clone(outer[:min(len(outer), maxNesting)]), line)
}

func (o outline) pathTo(line plainLine) (path []string) {
	for _, above := range o.around(line) {
		path = append(path, above.key)
	}
	return path
}
