package consent

import (
	"reflect"
	"strings"
	"testing"
)

func TestViewOf(t *testing.T) {
	for _, c := range []struct {
		name, tool, input string
		want              View
	}{
		{"an edit puts the old before the new", "Edit", `{"new_string":"a\nB\nc","old_string":"a\nb\nc","file_path":"/f","replace_all":false}`,
			View{Kind: KindEdit, Path: "/f", Text: " a\n-b\n+B\n c"}},
		{"replacing everywhere is pointed out", "Edit", `{"file_path":"/f","old_string":"a\n","new_string":"","replace_all":true}`,
			View{Kind: KindEdit, Path: "/f", Text: "-a", Fields: []Field{{"replace_all", "true"}}}},
		{"line ends count", "Edit", `{"file_path":"/f","old_string":"a\nb","new_string":"a\r\nb\n"}`,
			View{Kind: KindEdit, Path: "/f", Text: "-a\n+a\r\n b\n+"}},
		{"distant changes", "Edit", `{"file_path":"/f","old_string":"a\n1\n2\n3\n4\n5\n6\n7\n8\nz","new_string":"@\n1\n2\n3\n4\n5\n6\n7\n8\nZ"}`,
			View{Kind: KindEdit, Path: "/f", Text: "-a\n+@\n 1\n 2\n 3\n@\n 6\n 7\n 8\n-z\n+Z"}},
		{"no change", "Edit", `{"file_path":"/f","old_string":"","new_string":""}`, View{Kind: KindEdit, Path: "/f", Text: " "}},
		{"a write", "Write", `{"content":"x\n","file_path":"/f"}`, View{Kind: KindWrite, Path: "/f", Text: "x\n", Loss: LossUnknown}},
		{"a command keeps its other fields", "Bash", `{"command":"a && b > \"c\"","dangerouslyDisableSandbox":true}`,
			View{Kind: KindCommand, Text: `a && b > "c"`, Fields: []Field{{"dangerouslyDisableSandbox", "true"}}}},
		{"a plan", "ExitPlanMode", `{"plan":"# Steps"}`, View{Kind: KindPlan, Text: "# Steps"}},
		{"a question", "AskUserQuestion", `{"questions":[{"question":"Which?","options":[{"label":"A"}]}]}`,
			View{Kind: KindQuestion, Questions: []Question{{Question: "Which?", Options: []Option{{Label: "A"}}}}}},
		{"no question", "AskUserQuestion", `{}`, View{Kind: KindOther}},
		{"an unexpected type", "Bash", `{"command":["rm"]}`, View{Kind: KindOther, Fields: []Field{{"command", "[\n  \"rm\"\n]"}}}},
		{"a key given twice", "Bash", `{"command":"ls","command":"rm"}`, View{Kind: KindOther, Fields: []Field{{"input", `{"command":"ls","command":"rm"}`}}}},
		{"no JSON", "Bash", `{"command`, View{Kind: KindOther, Fields: []Field{{"input", `{"command`}}}},
	} {
		if got := ViewOf(c.tool, []byte(c.input)); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %#v, want %#v", c.name, got, c.want)
		}
	}
}

func TestSecurityAViewIsAboutAsLargeAsItsInput(t *testing.T) {
	for depth, items := range map[int]int{2000: 1000, 10: 50_000} {
		value := strings.Repeat("[", depth) + strings.Repeat("1,", items) + "1" + strings.Repeat("]", depth)
		if got := ViewOf("notes__write", []byte(`{"a":`+value+`}`)).Fields[0].Value; got != value {
			t.Errorf("%d bytes at depth %d are shown as %d", len(value), depth, len(got))
		}
	}
}
