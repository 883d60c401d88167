package upstream

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"html"
	"iter"
	"regexp"
	"slices"
	"strings"
	"unicode/utf16"
)

const mask = "***"

// masker replaces credentials with the mask, however their punctuation is escaped.
type masker []credentialPattern

type credentialPattern struct {
	anchor  []byte // a part that every form has, and that is far quicker to look for
	pattern *regexp.Regexp
}

func newMasker(credentials []string) (m masker) {
	for _, credential := range longestFirst(credentials) {
		anchor := ""
		for run := range strings.FieldsFuncSeq(credential, isPunctuation) {
			if len(run) > len(anchor) {
				anchor = run
			}
		}
		var forms []string
		for _, r := range credential {
			forms = append(forms, formsOf(r))
		}
		m = append(m, credentialPattern{[]byte(anchor), regexp.MustCompile(strings.Join(forms, ""))})
	}
	return m
}

// longestFirst orders secrets so that one that holds another is not left half shown.
func longestFirst(secrets []string) []string {
	return slices.Compact(slices.SortedFunc(slices.Values(secrets), func(a, b string) int {
		return cmp.Or(cmp.Compare(len(b), len(a)), cmp.Compare(a, b))
	}))
}

// formsOf returns a pattern for r as it is, and as written in a URL, in HTML, and in
// JSON that is nested to any depth.
func formsOf(r rune) string {
	if !isPunctuation(r) {
		return string(r)
	}
	var inURL, inJSON string
	for _, b := range []byte(string(r)) {
		inURL += fmt.Sprintf("%%%02x", b)
	}
	for _, unit := range utf16.AppendRune(nil, r) {
		inJSON += fmt.Sprintf(`\\+u%04x`, unit)
	}
	forms := []string{inURL, inJSON, fmt.Sprintf("&#(?:%d|x%x);", r, r), regexp.QuoteMeta(html.EscapeString(string(r)))}
	switch r {
	case '"', '/', '\\':
		forms = append(forms, `\\*`+regexp.QuoteMeta(string(r)))
	case '\n':
		forms = append(forms, `\\+n`)
	case ' ':
		forms = append(forms, `\+`)
	}
	return "(?i:" + strings.Join(append(forms, regexp.QuoteMeta(string(r))), "|") + ")"
}

func (m masker) inText(text []byte) []byte {
	for _, c := range m {
		if bytes.Contains(text, c.anchor) {
			text = c.pattern.ReplaceAllLiteral(text, []byte(mask))
		}
	}
	return text
}

// inJSON masks the strings of valid JSON, keys included, and the content of a
// resource's blob. Every other byte stays as it was.
func (m masker) inJSON(raw []byte) []byte {
	if len(m) == 0 {
		return raw
	}
	var out, previous []byte
	copied := 0
	for start, end := range stringsIn(raw) {
		text := unquote(raw[start:end])
		masked := m.inText(text)
		if string(previous) == "blob" {
			masked = m.inBase64(masked)
		}
		previous = text
		if bytes.Equal(masked, text) {
			continue
		}
		quoted, _ := json.Marshal(string(masked)) // any string can be encoded
		out = append(append(out, raw[copied:start]...), quoted...)
		copied = end
	}
	if out == nil {
		return raw
	}
	return append(out, raw[copied:]...)
}

func (m masker) inBase64(text []byte) []byte {
	content, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil {
		return text
	}
	if masked := m.inText(content); !bytes.Equal(masked, content) {
		return base64.StdEncoding.AppendEncode(nil, masked)
	}
	return text
}

// stringsIn yields where each string of valid JSON starts and ends, with its quotes.
func stringsIn(raw []byte) iter.Seq2[int, int] {
	return func(yield func(start, end int) bool) {
		start := -1
		for i := 0; i < len(raw); i++ {
			switch {
			case raw[i] == '\\':
				i++
			case raw[i] != '"':
			case start < 0:
				start = i
			default:
				if !yield(start, i+1) {
					return
				}
				start = -1
			}
		}
	}
}

func unquote(quoted []byte) []byte {
	var text string
	if !bytes.ContainsRune(quoted, '\\') || json.Unmarshal(quoted, &text) != nil {
		return quoted[1 : len(quoted)-1]
	}
	return []byte(text)
}
