package config

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"
)

func textNode(text string) *node { return &node{kind: scalarNode, text: text} }

// nodeOf is the decoder's inverse: what it returns loads as v, with the
// references in its strings filled in.
func nodeOf(v reflect.Value) *node {
	if v = reflect.Indirect(v); !v.IsValid() {
		return &node{}
	}
	if v.Type() == reflect.TypeFor[Duration]() || v.Type() == reflect.TypeFor[Interval]() {
		return textNode(Duration(time.Duration(v.Int())).String())
	}
	n := &node{kind: shapeOf(v)}
	switch v.Kind() {
	case reflect.Interface:
		return nodeOf(v.Elem())
	case reflect.Struct:
		for _, f := range fieldsOf(v) {
			// An empty list that is not nil says something: it allows nothing.
			empty := f.value.IsZero() || f.value.Kind() == reflect.Map && f.value.Len() == 0
			if !empty || !f.omitEmpty {
				n.entries = append(n.entries, entry{key: f.name, value: nodeOf(f.value)})
			}
		}
	case reflect.Map:
		for key, value := range v.Seq2() {
			n.entries = append(n.entries, entry{key: key.String(), value: nodeOf(value)})
		}
		slices.SortFunc(n.entries, func(a, b entry) int { return strings.Compare(a.key, b.key) })
	case reflect.Slice:
		for _, item := range v.Seq2() {
			n.entries = append(n.entries, entry{value: nodeOf(item)})
		}
	case reflect.String:
		n.text = v.String()
	default:
		n.text, n.bare = fmt.Sprint(v.Interface()), true
	}
	return n
}

// style is how a document writes its values.
type style struct {
	isJSON bool
	unit   string // one level of indentation
}

func (d *document) style() style {
	s := style{isJSON: d.isJSON, unit: "  "}
	for _, e := range d.root.entries {
		if e.alias || e.inherited || e.value.kind != mapNode || len(e.value.entries) == 0 {
			continue
		}
		outer, inner := indentAt(d.text, e.start), indentAt(d.text, e.value.entries[0].start)
		if unit, ok := strings.CutPrefix(inner, outer); ok && unit != "" {
			s.unit = unit
			break
		}
	}
	return s
}

// inline writes n on one line.
func (s style) inline(n *node) string {
	var parts []string
	switch {
	case n.kind == nullNode:
		return "null"
	case n.kind == scalarNode && n.bare:
		return n.text
	case n.kind == scalarNode:
		return s.word(n.text)
	case n.kind == listNode:
		for _, e := range n.entries {
			parts = append(parts, s.inline(e.value))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	}
	for _, e := range n.entries {
		parts = append(parts, s.word(e.key)+": "+s.inline(e.value))
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

// spreads reports whether n is best written on lines of its own.
func spreads(n *node) bool { return n.kind == mapNode && len(n.entries) > 0 }

// block writes a YAML map's entries, each starting a new line at indent.
func (s style) block(entries []entry, indent string) string {
	var out strings.Builder
	for _, e := range entries {
		out.WriteString("\n" + indent + s.word(e.key) + ":")
		if spreads(e.value) {
			out.WriteString(s.block(e.value.entries, indent+s.unit))
		} else {
			out.WriteString(" " + s.inline(e.value))
		}
	}
	return out.String()
}

// braced writes n in brackets, a map over several lines whose last is at indent.
func (s style) braced(n *node, indent string) string {
	if !spreads(n) {
		return s.inline(n)
	}
	var lines []string
	for _, e := range n.entries {
		lines = append(lines, indent+s.unit+s.word(e.key)+": "+s.braced(e.value, indent+s.unit))
	}
	return "{\n" + strings.Join(lines, ",\n") + "\n" + indent + "}"
}

// word writes a string, in YAML without quotes if no reader could take it for
// anything else.
func (s style) word(text string) string {
	_, isBool := parseBool(text)
	plain := !s.isJSON && !isBool && len(text) > 1 && !strings.EqualFold(text, "null") &&
		strings.Contains(letterChars+"/~", text[:1]) && !strings.HasSuffix(text, " ") && !strings.Contains(text, " -") &&
		strings.Trim(text, teamChars+"/~@ ") == ""
	if plain {
		return text
	}
	return quote(text)
}

// quote writes a string that means the same in JSON and in YAML.
func quote(text string) string {
	var out strings.Builder
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			out.WriteString(`\` + string(r))
		case r == '\n':
			out.WriteString(`\n`)
		case strconv.IsPrint(r) || utf16.RuneLen(r) == 2:
			out.WriteRune(r)
		default:
			fmt.Fprintf(&out, `\u%04X`, r)
		}
	}
	return `"` + out.String() + `"`
}
