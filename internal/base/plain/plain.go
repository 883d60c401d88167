// Package plain bounds untrusted text, and makes it safe to show on a terminal.
package plain

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Text returns s with control characters and invalid bytes shown as escapes
// such as \x1b. It keeps tabs and line feeds, and reads CR LF as a line feed.
func Text(s string) string {
	return escape(strings.ReplaceAll(s, "\r\n", "\n"), "\n\t")
}

// Line is Text for one line or table cell: it escapes tabs and line ends too.
func Line(s string) string { return escape(s, "") }

// Exact is Text for what a person is about to approve. It also escapes what
// would show as nothing, or as an ordinary space, and the CR of a CR LF.
func Exact(s string) string {
	var b strings.Builder
	for _, r := range escape(s, "\n\t") {
		if Hidden(r) {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// Hidden reports whether Exact shows r as an escape.
func Hidden(r rune) bool {
	const blankBraille = '\u2800'
	if r <= unicode.MaxASCII {
		return unicode.IsControl(r) && r != '\n' && r != '\t'
	}
	return Unsafe(r) || r == blankBraille ||
		unicode.In(r, unicode.Cf, unicode.Co, unicode.Zs, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point)
}

// Unsafe reports whether r can drive a terminal, break a line or reorder the
// text around it.
func Unsafe(r rune) bool {
	return unicode.IsControl(r) || r == '\u2028' || r == '\u2029' ||
		r > unicode.MaxLatin1 && unicode.Is(unicode.Bidi_Control, r)
}

func escape(s, keep string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, Unsafe) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&b, `\x%02x`, s[0])
		case !Unsafe(r) || strings.ContainsRune(keep, r):
			b.WriteString(s[:size])
		case r == '\n':
			b.WriteString(`\n`)
		case r == '\r':
			b.WriteString(`\r`)
		case r == '\t':
			b.WriteString(`\t`)
		case r < utf8.RuneSelf:
			fmt.Fprintf(&b, `\x%02x`, r)
		default:
			fmt.Fprintf(&b, `\u%04x`, r)
		}
		s = s[size:]
	}
	return b.String()
}
