package document

import (
	"strings"
	"testing"
)

func TestBrokenUTF16IsNamedNotReplaced(t *testing.T) {
	for data, want := range map[string]string{
		"\xff\xfea\x00\x00\xd8b\x00":         "half of a character",
		"\xff\xfea\x00\x00\xdc\x00\xdcb\x00": "half of a character",
		"\xff\xfea\x00\x00\xd8":              "half of a character",
		"\xfe\xff\x00ab":                     "cut short",
	} {
		if _, _, mistake := decodeText([]byte(data)); mistake == nil || !strings.Contains(mistake.Cause, want) {
			t.Errorf("%q: got %v, want %q", data, mistake, want)
		}
	}
}
