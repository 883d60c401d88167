package document

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

const (
	maxFileBytes  = 1 << 20
	byteOrderMark = "\ufeff"
)

// textEncoding is how a file was saved, so that an edit can save it the same way.
type textEncoding struct {
	charset encoding.Encoding
	bom     bool
	crlf    bool
}

// plainUTF8 passes bytes as they are, so that decodeText can name one that is not UTF-8.
var plainUTF8 = textEncoding{charset: encoding.Nop}

// decodeText returns a file as UTF-8 with "\n" line ends and no byte order mark.
func decodeText(data []byte) (string, textEncoding, *Mistake) {
	const remedy = "save the file as UTF-8"
	enc := plainUTF8
	switch {
	case len(data) > maxFileBytes:
		return "", enc, MistakeAt(0, "check that this is the config file", "the file is larger than 1 MB")
	case len(data) < 2:
	case bytes.HasPrefix(data, []byte{0xFF, 0xFE, 0, 0}), bytes.HasPrefix(data, []byte{0, 0, 0xFE, 0xFF}):
		return "", enc, MistakeAt(0, remedy, "the file is UTF-32")
	case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
		enc.charset = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
		enc.charset = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	// A decoder never fails. It replaces what it can't read, which a round trip shows.
	text, _ := enc.charset.NewDecoder().String(string(data))
	switch {
	case bytes.Equal(enc.encode(text), data):
	case len(data)%2 != 0:
		return "", enc, MistakeAt(0, remedy, "the file starts as UTF-16 but is cut short, or goes on in another encoding")
	default:
		return "", enc, MistakeAt(0, remedy, "the file starts as UTF-16 but holds half of a character")
	}
	text, enc.bom = strings.CutPrefix(text, byteOrderMark)
	enc.crlf = strings.Contains(text, "\r\n")
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)

	for i, r := range text {
		switch {
		case r == utf8.RuneError && !strings.HasPrefix(text[i:], "\ufffd"):
			return "", enc, MistakeAt(lineAt(text, i), remedy, "the byte 0x%02X is not UTF-8; the file is in another encoding", text[i])
		case r < ' ' && r != '\n' && r != '\t', r == '\ufeff', isSubstitute(r):
			return "", enc, MistakeAt(lineAt(text, i), "remove it, and "+remedy, "the line holds the invisible character %U", r)
		}
	}
	return text, enc, nil
}

func (e textEncoding) encode(text string) []byte {
	if e.crlf {
		text = strings.ReplaceAll(text, "\n", "\r\n")
	}
	if e.bom {
		text = byteOrderMark + text
	}
	data, _ := e.charset.NewEncoder().Bytes([]byte(text)) // each of them can write any character
	return data
}

func lineAt(text string, offset int) int { return 1 + strings.Count(text[:offset], "\n") }
