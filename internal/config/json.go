package config

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/tailscale/hujson"
)

// maxBrackets bounds the parser's recursion, which has no bound of its own.
const maxBrackets = 20000

// parseJSON reads JSON that may have comments and trailing commas.
func parseJSON(text string) (*node, *flaw) {
	if strings.Count(text, "[")+strings.Count(text, "{") > maxBrackets {
		return nil, flawAt(0, "check that this is the config file", "the file has more than %d brackets", maxBrackets)
	}
	// Digits are valid in a string and out of one, so a reference may stand bare
	// where a number would. Values are then read from the real text.
	digits := replaceReferences(text, func(ref string) string {
		if strings.ContainsAny(ref, `"\`) || strings.Contains(ref, "*/") {
			return ref
		}
		return strings.Repeat("1", len(ref))
	})
	// The parser wants a line end after a final comment.
	value, err := hujson.Parse([]byte(digits + "\n"))
	if err != nil {
		return nil, jsonFlaw(err)
	}
	return jsonReader{text, indexLines(text)}.node(value, 0)
}

func jsonFlaw(err error) *flaw {
	var line, column int
	_, _ = fmt.Sscanf(err.Error(), "hujson: line %d, column %d:", &line, &column)
	cause := err.Error()
	if parts := strings.SplitN(cause, ": ", 3); len(parts) == 3 {
		cause = parts[2]
	}
	if strings.HasPrefix(cause, "invalid literal") { // the rest quotes the value, which may be a secret
		cause = "a value lacks its double quotes, or holds a line break or a lone backslash"
	}
	return flawAt(line, `look for a missing comma, quote or bracket; write a backslash as \\`, "not valid JSON: %s", cause)
}

type jsonReader struct {
	text  string
	lines lineIndex
}

func (r jsonReader) node(v hujson.Value, depth int) (*node, *flaw) {
	if depth > maxNesting {
		return nil, tooDeep(r.lines.at(v.StartOffset))
	}
	n := &node{span: span{v.StartOffset, v.EndOffset}, flow: true}
	add := func(e entry, v hujson.Value) (f *flaw) {
		e.end, e.line = v.EndOffset, r.lines.at(e.start)
		e.value, f = r.node(v, depth+1)
		n.entries = append(n.entries, e)
		return f
	}
	switch value := v.Value.(type) {
	case *hujson.Object:
		n.kind = mapNode
		for _, m := range value.Members {
			key, f := r.scalar(m.Name)
			if f == nil {
				f = add(entry{span: span{start: key.start}, key: key.text, colon: m.Name.EndOffset + len(m.Name.AfterExtra) + 1}, m.Value)
			}
			if f != nil {
				return nil, f
			}
		}
	case *hujson.Array:
		n.kind = listNode
		for _, item := range value.Elements {
			if f := add(entry{span: span{start: item.StartOffset}}, item); f != nil {
				return nil, f
			}
		}
	default:
		return r.scalar(v)
	}
	return n, n.finish()
}

func (r jsonReader) scalar(v hujson.Value) (*node, *flaw) {
	n := &node{span: span{v.StartOffset, v.EndOffset}, kind: scalarNode}
	switch raw := r.text[n.start:n.end]; {
	case raw == "null":
		n.kind = nullNode
	case raw[0] != '"':
		n.text, n.bare = raw, !strings.Contains(raw, "$")
	case json.Unmarshal([]byte(raw), &n.text) != nil:
		return nil, flawAt(r.lines.at(n.start), `write a tab as \t`, "not valid JSON: a string holds a control character")
	}
	return n, nil
}
