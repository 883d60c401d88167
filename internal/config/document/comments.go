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
	// settingKey matches a key in lowerCamelCase, as iris's own are. Few variables or headers match.
	settingKey = regexp.MustCompile(`^["']?[a-z][a-zA-Z0-9]*["']? *:(?:\s|$)`)
	// prose matches a line in a list that starts with several words, and has no comma after them.
	prose = regexp.MustCompile(`^\pL[^\s,]* +[^\s,#][^,]*$`)
	// lineTail is what may follow a value and is no part of it.
	lineTail = regexp.MustCompile(`,?\s*(?:\*/\s*|\s//[^"]*)?$`)
)

// CommentedScalars is Scalars for the settings that are commented out. It reads each
// line that holds only a comment as if it did not, and takes the keys above it from
// the indentation and the brackets around it. It skips prose, and a single value that
// goes on over several lines.
func (d *Document) CommentedScalars(match func(path []string, text string) bool) []*Node {
	var found []*Node
	inUse, inBrackets := d.layout()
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
		places := [][]string{
			all.pathTo(line.indent), all.pathTo(line.deepest), live.pathTo(line.indent), live.pathTo(line.deepest), inBrackets[number].path,
		}
		inList := inBrackets[number].isList || all.endsInOpenList(line.deepest)
		found = append(found, line.scalars(inList, func(path []string, text string) bool {
			return slices.ContainsFunc(places, func(place []string) bool { return match(slices.Concat(place, path), text) })
		})...)
		all = all.after(line)
	}
	return found
}

// brackets is a collection that is written in them.
type brackets struct {
	path   []string
	isList bool
}

// layout says, by their numbers, which lines hold a key or a value, and which are the
// innermost brackets around each line.
func (d *Document) layout() (inUse map[int]bool, inBrackets map[int]brackets) {
	inUse = map[int]bool{}
	inBrackets = map[int]brackets{}
	index := indexLines(d.Text)
	var walk func(n *Node, path []string)
	walk = func(n *Node, path []string) {
		for line := index.at(n.start); n.Kind == Scalar && line <= index.at(n.end-1); line++ {
			inUse[line] = true
		}
		for line := index.at(n.start) + 1; n.flow && line < index.at(n.end-1); line++ {
			inBrackets[line] = brackets{path, n.Kind == List}
		}
		for _, e := range slices.Concat(n.Entries, n.merged) {
			inUse[e.Line] = true
			if !e.alias && !e.inherited {
				walk(e.Value, append(slices.Clip(path), strings.ToLower(e.Key)))
			}
		}
	}
	walk(d.Root, nil)
	return inUse, inBrackets
}

// plainLine is a line without the marker that makes it a comment.
type plainLine struct {
	content   string // after the indentation and any dashes
	start     int    // of content, in the document
	indent    int    // of content, in columns, if the marker was put in front of it
	deepest   int    // the same, if the marker may have been typed over the indentation
	key       string // in lower case, if content starts with one
	isItem    bool   // it has a dash
	isProse   bool   // if it is in a list in brackets
	opensList bool   // it has a comment's marker, and leaves a "[" open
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
		content:   rest[:lineTail.FindStringIndex(rest)[0]],
		start:     offset + len(parts[0]) - len(rest),
		indent:    indent + len(dashes),
		deepest:   len(parts[0]) - len(rest),
		isItem:    dashes != "",
		isProse:   prose.MatchString(rest),
		opensList: marker != "" && strings.Count(rest, "[") > strings.Count(rest, "]"),
	}
	if settingKey.MatchString(rest) { // so that a setting after env is not taken for a variable
		line.deepest = line.indent
	}
	if key := lineKey.FindStringSubmatch(rest); key != nil {
		line.key = strings.ToLower(key[1] + key[2])
	}
	return line
}

// wrapping is the text around a line that makes a document of it.
type wrapping struct{ before, after string }

var (
	asBlockItem = wrapping{"line:\n- ", ""}
	asListStart = wrapping{"line:\n- ", "\n   ]"}
	asListItems = wrapping{"line: [", "\n ]"}
	asListEnd   = wrapping{"line: [", ""}
)

// wrappings returns the ways to read the line, the likeliest first. Prose has none.
func (l plainLine) wrappings(inList bool) []wrapping {
	switch {
	case inList && l.key == "" && !l.isItem && !l.isProse:
		return []wrapping{asListItems, asListEnd, asBlockItem}
	case l.key != "" || l.isItem || strings.IndexAny(l.content, `"'{`) == 0:
		return []wrapping{asBlockItem, asListItems, asListStart}
	}
	return nil
}

// scalars returns the line's values that match, with their places in the document.
// inList says that it lies in a list in brackets.
func (l plainLine) scalars(inList bool, match func(path []string, text string) bool) []*Node {
	for _, around := range l.wrappings(inList) {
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

// around returns the part of o under which a line with that indentation does lie.
func (o outline) around(indent int) outline {
	if i := slices.IndexFunc(o, func(above plainLine) bool { return above.indent >= indent }); i >= 0 {
		return o[:i]
	}
	return o
}

func (o outline) after(line plainLine) outline {
	if line.key == "" {
		if strings.HasSuffix(line.content, "]") && len(o) > 0 && o[len(o)-1].opensList {
			return o[:len(o)-1]
		}
		return o
	}
	outer := o.around(line.indent)
	return append(slices.Clone(outer[:min(len(outer), maxNesting)]), line)
}

func (o outline) pathTo(indent int) (path []string) {
	for _, above := range o.around(indent) {
		path = append(path, above.key)
	}
	return path
}

// endsInOpenList reports whether such a line lies in brackets that a comment has opened.
func (o outline) endsInOpenList(indent int) bool {
	outer := o.around(indent)
	return len(outer) > 0 && outer[len(outer)-1].opensList
}
