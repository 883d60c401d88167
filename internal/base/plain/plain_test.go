package plain

import "testing"

func TestEscapes(t *testing.T) {
	for _, c := range []struct{ in, text, line string }{
		{"naïve 日本 👩‍💻 \ufffd", "naïve 日本 👩‍💻 \ufffd", "naïve 日本 👩‍💻 \ufffd"},
		{"a\tb\r\nc", "a\tb\nc", `a\tb\r\nc`},
		{"ok\rfailed", `ok\rfailed`, `ok\rfailed`},
		{"\x1b]0;x\a\x00\x7f", `\x1b]0;x\x07\x00\x7f`, `\x1b]0;x\x07\x00\x7f`},
		{"\u009b2J\x9b", `\u009b2J\x9b`, `\u009b2J\x9b`},
		{"\u202etxt\u2066\u2028", `\u202etxt\u2066\u2028`, `\u202etxt\u2066\u2028`},
	} {
		if got := Text(c.in); got != c.text {
			t.Errorf("Text(%q) = %q, want %q", c.in, got, c.text)
		}
		if got := Line(c.in); got != c.line {
			t.Errorf("Line(%q) = %q, want %q", c.in, got, c.line)
		}
	}
}

func TestSecurityExactShowsHiddenText(t *testing.T) {
	if got, want := Exact("é a\u200bb\u00a0c\U000e0041\u2800\r\n"), `é a\u200bb\u00a0c\U000e0041\u2800\r`+"\n"; got != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}
