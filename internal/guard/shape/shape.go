// Package shape checks the form of a JSON request, so that what is authorised
// can be read in only one way.
package shape

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Limits bound a JSON value. A value over a limit is refused, never shortened.
type Limits struct{ Depth, ArrayLength, StringLength int }

// Validate returns a document without the white space around it. The other functions
// of this package expect such a document, or a value from one.
func Validate(doc []byte) ([]byte, error) {
	if !utf8.Valid(doc) || !json.Valid(doc) {
		return nil, errors.New("the body is not valid JSON in UTF-8")
	}
	return bytes.TrimSpace(doc), nil
}

// IsControl reports a control character other than tab, CR and LF.
func IsControl(r rune) bool { return unicode.IsControl(r) && r != '\t' && r != '\n' && r != '\r' }

// HasControls reports whether Strip would change a value.
func HasControls(value []byte) bool {
	_, count := Strip(value)
	return count > 0
}

// Strip returns a document without the characters of its strings that IsControl
// reports, and how many there were.
func Strip(doc []byte) (stripped []byte, count int) {
	var out []byte // nil until something is stripped
	kept := 0
	for i := 0; i < len(doc); {
		r, size := rune(doc[i]), 1
		switch {
		case r == '\\':
			r, size = escaped(doc[i:])
		case r >= utf8.RuneSelf:
			r, size = utf8.DecodeRune(doc[i:])
		}
		if IsControl(r) {
			out = append(out, doc[kept:i]...)
			kept = i + size
			count++
		}
		i += size
	}
	if count == 0 {
		return doc, 0
	}
	return append(out, doc[kept:]...), count
}

// escaped reads the escape that s starts with. Only control characters matter.
func escaped(s []byte) (r rune, size int) {
	switch s[1] {
	case 'u':
		code, _ := strconv.ParseUint(string(s[2:6]), 16, 16)
		return rune(code), 6
	case 'b', 'f':
		return 0, 2
	}
	return ' ', 2
}

// Member is one key of an object, with its value as written.
type Member struct {
	Key   string
	Value json.RawMessage
}

// Object is an object's members, in order.
type Object []Member

// Split returns an object's members. It refuses keys that are the same but for
// case, since parsers differ on which one counts. A missing or null value is an
// empty object.
func Split(value []byte) (Object, error) {
	if len(value) == 0 || value[0] == 'n' {
		return nil, nil
	}
	if value[0] != '{' {
		return nil, errors.New("expected a JSON object")
	}
	var object Object
	seen := map[string]struct{}{}
	for rest := skip(value[1:]); rest[0] != '}'; {
		var key, v []byte
		key, rest = next(rest)
		v, rest = next(rest)
		m := Member{Unquote(key), v}
		folded := fold(m.Key)
		if _, twice := seen[folded]; twice {
			return nil, fmt.Errorf("the key %.40q is given twice, or in two spellings", m.Key)
		}
		seen[folded] = struct{}{}
		object = append(object, m)
	}
	return object, nil
}

// Get returns the value of exactly that key, or nil.
func (o Object) Get(key string) json.RawMessage {
	for _, m := range o {
		if m.Key == key {
			return m.Value
		}
	}
	return nil
}

// Exact refuses a key that differs from a known one only in case. encoding/json
// would accept it as that key.
func (o Object) Exact(known ...string) error {
	for _, m := range o {
		for _, k := range known {
			if m.Key != k && strings.EqualFold(m.Key, k) {
				return fmt.Errorf("the key %q must be spelled %q", m.Key, k)
			}
		}
	}
	return nil
}

// Check returns an error if a value is over the limits. depth is how many containers
// it is in.
func Check(value []byte, depth int, l Limits) error {
	if len(value) == 0 {
		return nil
	}
	if depth > l.Depth {
		return fmt.Errorf("the request is nested more than %d deep", l.Depth)
	}
	switch value[0] {
	case '"':
		if len(value)-2 > l.StringLength && utf8.RuneCountInString(Unquote(value)) > l.StringLength {
			return fmt.Errorf("a string is longer than %d characters", l.StringLength)
		}
	case '[', '{':
		for n, rest := 1, skip(value[1:]); len(rest) > 1; n++ {
			if value[0] == '[' && n > l.ArrayLength {
				return fmt.Errorf("an array has more than %d items", l.ArrayLength)
			}
			var item []byte
			item, rest = next(rest)
			if err := Check(item, depth+1, l); err != nil {
				return err
			}
		}
	}
	return nil
}

// Unquote returns the text of a JSON string, or "" for any other value.
func Unquote(value []byte) (s string) {
	switch {
	case len(value) < 2 || value[0] != '"':
	case bytes.IndexByte(value, '\\') < 0:
		s = string(value[1 : len(value)-1])
	default:
		_ = json.Unmarshal(value, &s) // it is part of a valid document
	}
	return s
}

// next cuts the value that s starts with from what follows it in its container.
func next(s []byte) (value, rest []byte) {
	depth := 0
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case '"':
			for i++; s[i] != '"'; i++ {
				if s[i] == '\\' {
					i++
				}
			}
		case '{', '[':
			depth++
		case '}', ']':
			if depth--; depth < 0 {
				return s[:i], s[i:]
			}
		case ',', ':', ' ', '\t', '\r', '\n':
			if depth == 0 {
				return s[:i], skip(s[i:])
			}
		}
	}
	return s, nil
}

func skip(s []byte) []byte { return bytes.TrimLeft(s, ",: \t\r\n") }

// fold maps all the spellings that strings.EqualFold equates to one.
func fold(s string) string {
	return strings.Map(func(r rune) rune {
		least := r
		for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
			least = min(least, other)
		}
		return least
	}, s)
}
