package markdown

import (
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/iris-teams/iris/internal/base/plain"
)

func TestTerminal(t *testing.T) {
	for _, c := range []struct{ name, source, want string }{
		{"paragraphs", "# Title\n\nSome **bold** and `code`, wrapped at a space.\nA new line.", "# Title\n\nSome bold and `code`, wrapped\nat a space.\nA new line."},
		{"lists", "9. nine\n10. ten, which is long enough to wrap\n    - [x] done\n    - inner", "9. nine\n10. ten, which is long enough\n    to wrap\n    ☑ done\n    • inner"},
		{"quote", "> one\n>\n> ~~two~~", "│ one\n│\n│ ~~two~~"},
		{"code", "```go\n\tx := \"a line that is too long to fit, and stays whole\"\n```", "── go " + strings.Repeat("─", 24) + "\n\tx := \"a line that is too long to fit, and stays whole\"\n" + strings.Repeat("─", 30)},
		{"table", "| 名前 | n |\n|---|--:|\n| a | 100 |\n| b |", "名前 │   n\n─────┼────\na    │ 100\nb    │"},
		{"squeezed table", "a|b\n-|-\nkey|words that cannot all share one line", "a   │ b\n────┼─────────────────────────\nkey │ words that cannot all\n    │ share one line"},
		{"wide table", "a|b|c\n-|-|-\nxxxxxxxxxxx|yyyyyyyyyyy|zzzzzzzzzzz", "a: xxxxxxxxxxx\nb: yyyyyyyyyyy\nc: zzzzzzzzzzz"},
		{"surplus cells", "| a |\n|---|\n| x | y |", "a\n─────\nx | y"},
		{"link", "[docs](https://a.example/b)", "docs (https://a.example/b)"},
		{"long address", "https://a.example/" + strings.Repeat("b", 40), "https://a.example/" + strings.Repeat("b", 40)},
		{"image", "![x](http://a.example/x)", "image: x (http://a.example/x)"},
		{"html", "<!-- hi --> <b>x</b>", "<!-- hi --> <b>x</b>"},
		{"definition", "[a]: hidden", "[a]: hidden"},
		{"escapes", "\x1b[2J &#27;[2J &#x202e;", `\x1b[2J \x1b[2J \u202e`},
		{"nothing", "", ""},
	} {
		if got := (Terminal{Width: 30}).Render(c.source); got != c.want {
			t.Errorf("%s:\n%s\nwant:\n%s", c.name, got, c.want)
		}
	}
	if got, want := (Terminal{Colour: true}).Render("**a `b`** c"), "\x1b[1ma \x1b[0m\x1b[1;36mb\x1b[0m c"; got != want {
		t.Errorf("in colour: %q, want %q", got, want)
	}
}

func walk(nodes []Node, visit func(Node)) {
	for _, n := range nodes {
		visit(n)
		walk(n.Children, visit)
	}
}

func TestSecurityOnlyHonestWebAddressesAreLinks(t *testing.T) {
	for source, want := range map[string]string{
		"[https://bank.example](https://other.example/x)": "https://other.example/x",
		"see http://a.example/b?c=d.":                     "http://a.example/b?c=d",
		"<https://a.example>":                             "https://a.example",
		"[x](javascript:alert(1))":                        "",
		"[x](java&#115;cript:alert(1))":                   "",
		"[x](data:text/html,hi) <file:///etc/passwd>":     "",
		"[x](//a.example) [y](/api/config) me@a.example":  "",
		"[x](https://bank.example@other.example)":         "",
		"[x](https://b\u0430nk.example)":                  "",
		"[x](https://a.example/\u200b)":                   "",
	} {
		got := ""
		walk(Parse(source), func(n Node) {
			if n.Kind == Link {
				got += n.Text
			}
		})
		if got != want {
			t.Errorf("%q links to %q, want %q", source, got, want)
		}
	}
}

func TestSecurityNoTextDrivesTheTerminal(t *testing.T) {
	own := regexp.MustCompile("\x1b\\[[0-9;]+m")
	parts := strings.Split("\x1b]0;x\a,&#27;,&#13;,&#x9b;,\r,\xff,\u202e,\n,\n\n, ,\t,a,語,*,**,`,```,```go\n,```diff\n,~~,[,](,),![,<,>,|,-|-\n,- ,1. ,[x] ,# ,\",\\,http://a.example", ",")
	rapid.Check(t, func(t *rapid.T) {
		source := strings.Join(rapid.SliceOfN(rapid.SampledFrom(parts), 20, 80).Draw(t, "parts"), "")
		shown := own.ReplaceAllString(Terminal{Width: rapid.IntRange(0, 40).Draw(t, "width"), Colour: true}.Render(source), "")
		if plain.Text(shown) != shown {
			t.Fatalf("%q is shown as %q", source, shown)
		}
	})
}

func TestCostlyTextsAreShownAsWritten(t *testing.T) {
	for name, source := range map[string]string{
		"long":       strings.Repeat("a", MaxBytes+1),
		"open links": strings.Repeat("[a](", 20_000),
		"nested":     strings.Repeat("1. ", 20_000) + "a",
		"deep":       strings.Repeat("> ", 40) + "a",
		"cells":      strings.Repeat("a|", 1000) + "\n" + strings.Repeat("-|", 1000) + strings.Repeat("\nb", 1000),
		"short rows": strings.Repeat("a|", 300) + "\n" + strings.Repeat("-|", 300) + strings.Repeat("\nb", 300),
		"open lists": strings.Repeat("- ", 10) + "a" + strings.Repeat("\n", 250_000) + "b",
	} {
		if got := Parse(source); len(got) != 1 || got[0].Kind != Verbatim || got[0].Text != source {
			t.Errorf("%s: parsed as %s", name, got[0].Kind)
		}
	}
}

func TestSecurityWhatIsDrawnIsBounded(t *testing.T) {
	source := "a" + strings.Repeat("\u0301", 10_000) + strings.Repeat("|a", 30) + "\n-" + strings.Repeat("|-", 30) + strings.Repeat("\nb", 500)
	if got := (Terminal{}).Render(source); len(got) > len(source) || !strings.HasSuffix(got, "…: b") {
		t.Errorf("a table of %d bytes is drawn in %d", len(source), len(got))
	}
	lines := strings.Repeat("+\n-\n", MaxBytes)
	if got := (Terminal{Colour: true}).RenderCode("diff", lines+"\x1b"); got != lines+`\x1b` {
		t.Errorf("a long patch is drawn as %.20q…", got)
	}
}

func TestHighlight(t *testing.T) {
	for _, c := range []struct{ language, code, want string }{
		{"go", "func f2() { return \"a\\\"//\" + 42 } // end", `<keyword func> f2() { <keyword return> <string "a\"//"> + <number 42> } <comment // end>`},
		{"sh", "echo $# it's\n# note", "<keyword echo> $# it's\n<comment # note>"},
		{"SQL", "Select 'x' /* open", "<keyword Select> <string 'x'> <comment /* open>"},
		{"diff", "--- a\n-old\n+new", "<comment --- a\n><removed -old\n><added +new>"},
		{"", "if 1", "if 1"},
	} {
		var got strings.Builder
		for _, token := range Highlight(c.language, c.code) {
			if token.Kind != Text {
				token.Text = "<" + string(token.Kind) + " " + token.Text + ">"
			}
			got.WriteString(token.Text)
		}
		if got.String() != c.want {
			t.Errorf("%s: %s\nwant %s", c.language, &got, c.want)
		}
	}
}
