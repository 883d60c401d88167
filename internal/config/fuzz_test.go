package config

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/problem"
)

// FuzzParse checks that any file either loads or gets a one-line cause with a
// remedy, and that whatever loads can be masked and edited without harm.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		fixture(f, "config.yaml"), fixture(f, "config.json"), withSecrets, "teams: {a: &a {path: ${P:-/x}}, b: {<<: *a}}",
		"teams:\n a:\n  path: !!str /x\n  env:\n   A: >-\n    b\n   C: 'd''e'\n  allowedTools:\n  - a\n   b\n",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := Parse(data, "config.yaml", "/iris"); err != nil {
			if problem.KindOf(err) != problem.Invalid || problem.Hint(err) == "" || strings.ContainsAny(err.Error(), "\n\x1b") {
				t.Fatalf("got %q with hint %q", err, problem.Hint(err))
			}
		}
		doc, _, err := parseFile(data, "config.yaml")
		if err != nil {
			return
		}
		checkMasking(t, doc)
		wants := []*node{doc.root.with(textNode("a: ${b"), "teams", "a", "path"), doc.root.with(nil, "teams", "a")}
		for _, want := range wants {
			if edited, f := doc.rewrite(want); f == nil && !equal(edited.root, want) {
				t.Fatalf("the edit gave %q", edited.text)
			}
		}
	})
}

func checkMasking(t *testing.T, doc *document) {
	masked, f := doc.mask()
	if f != nil || strings.Contains(doc.text, placeholderPrefix) {
		return
	}
	text, f := masked.unmask(doc)
	if f != nil {
		t.Fatalf("cannot unmask %q: %v", masked.text, f)
	}
	if again, f := parseDocument(text); f != nil || !equal(again.root, doc.root) {
		t.Fatalf("masking and saving gave %q", text)
	}
}
