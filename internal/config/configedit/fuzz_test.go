package configedit

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/config/document"
)

// FuzzParse checks that any file either loads or gets a one-line cause with a
// remedy, and that whatever loads can be masked and edited without harm.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		fixture(f, "config.yaml"), fixture(f, "config.json"), withSecrets, "teams: {a: &a {path: ${P:-/x}}, b: {<<: *a}}",
		"env:\n  # A: b, c\n#  - 'd' # e\n", "{\"env\": {\n /* \"A\": \"b\", */\n // \"c\", \"d\"\n}}",
		"teams:\n a:\n  path: !!str /x\n  env:\n   A: >-\n    b\n   C: 'd''e'\n  allowedTools:\n  - a\n   b\n",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := config.Parse(data, "config.yaml", "/iris"); err != nil {
			if problem.KindOf(err) != problem.Invalid || problem.Hint(err) == "" || strings.ContainsAny(err.Error(), "\n\x1b") {
				t.Fatalf("got %q with hint %q", err, problem.Hint(err))
			}
		}
		doc, err := document.Parse(data, "config.yaml")
		if err != nil {
			return
		}
		checkMasking(t, doc)
		wants := []*document.Node{doc.Root.With(document.Text("a: ${b"), "teams", "a", "path"), doc.Root.With(nil, "teams", "a")}
		for _, want := range wants {
			if edited, f := doc.Rewrite(want); f == nil && !document.Equal(edited.Root, want) {
				t.Fatalf("the edit gave %q", edited.Text)
			}
		}
	})
}

func checkMasking(t *testing.T, doc *document.Document) {
	masked, f := mask(doc)
	if f != nil || strings.Contains(doc.Text, placeholderPrefix) {
		return
	}
	text, f := unmask(masked, doc)
	if f != nil {
		t.Fatalf("cannot unmask %q: %v", masked.Text, f)
	}
	if again, f := document.ParseText(text); f != nil || !document.Equal(again.Root, doc.Root) {
		t.Fatalf("masking and saving gave %q", text)
	}
}
