package consent

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"

	"github.com/rogpeppe/go-internal/diff"

	"github.com/iris-teams/iris/internal/guard/shape"
)

// Kind says how a request is best shown.
type Kind string

// The kinds of View.
const (
	KindEdit     Kind = "edit"     // Path, and Text is a line diff
	KindWrite    Kind = "write"    // Path, and Text is the content
	KindCommand  Kind = "command"  // Text is the command
	KindPlan     Kind = "plan"     // Text is Markdown
	KindQuestion Kind = "question" // Questions
	KindOther    Kind = "other"    // only Fields
)

// View is a tool's input, arranged for a person to read. The terminal, the
// dashboard and the API all show this one arrangement. Nothing in it is escaped.
type View struct {
	Kind Kind   `json:"kind"`
	Path string `json:"path,omitempty"`
	// RealPath is where a write or an edit lands, if a link makes that differ from Path.
	RealPath string `json:"realPath,omitempty"`
	// LinksUnchecked is set if the host was asked where Path leads, and could not say.
	LinksUnchecked bool `json:"linksUnchecked,omitempty"`
	// In a diff, each line of Text starts with "-", "+" or a space. A line that
	// is only "@" stands for lines that do not change.
	Text      string     `json:"text,omitempty"`
	Questions []Question `json:"questions,omitempty"`
	// Loss says, in iris's own words, what a write would destroy, or that iris could
	// not find out. It is empty only if nothing would be lost.
	Loss string `json:"loss,omitempty"`
	// Diff is a line diff from what a write replaces to Text, if that can be shown.
	Diff string `json:"diff,omitempty"`
	// DiffWithheld is set in place of Diff for a reader who may not answer the request.
	DiffWithheld bool `json:"diffWithheld,omitempty"`
	// Fields is the rest of the input, so that nothing is approved unseen.
	Fields []Field `json:"fields,omitempty"`
}

// LossUnknown is the Loss of a write whose target iris has not seen.
const LossUnknown = "iris could not check what is there now. Anything that is will be lost."

// Field is one member of an input. A Value that was no string is indented JSON.
type Field struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Question is one that Claude puts to the person.
type Question struct {
	Question    string   `json:"question"`
	Options     []Option `json:"options,omitempty"`
	MultiSelect bool     `json:"multiSelect,omitempty"`
}

// Option is an answer that Claude proposes.
type Option struct {
	Label       string `json:"label"`
	Description string `json:"description,omitempty"`
	Preview     string `json:"preview,omitempty"`
}

const (
	maxQuestions = 8 // Claude asks four at most

	// A value is shown unindented if it is nested deeper than maxIndentDepth, or if
	// indenting would add more than maxIndentBytes.
	maxIndentDepth = 12
	maxIndentBytes = 256 << 10
)

// ViewOf arranges a tool's input. One that lacks the shape expected of its tool
// is shown field by field, and one that parsers could read in two ways is shown raw.
func ViewOf(tool string, input json.RawMessage) View {
	input = bytes.TrimSpace(input)
	raw := View{Kind: KindOther, Fields: []Field{{"input", string(input)}}}
	if !json.Valid(input) {
		return raw
	}
	members, err := shape.Split(input)
	if err != nil {
		return raw
	}
	v, shown := arrange(tool, members)
	for _, m := range members {
		usual := v.Kind == KindEdit && m.Key == "replace_all" && string(m.Value) == "false"
		if !usual && !slices.Contains(shown, m.Key) {
			v.Fields = append(v.Fields, Field{m.Key, textOf(m.Value)})
		}
	}
	return v
}

// arrange returns the view of a tool that it knows, and the keys that went into it.
func arrange(tool string, members shape.Object) (View, []string) {
	text := func(key string) string { return shape.Unquote(members.Get(key)) }
	has := func(keys ...string) bool {
		return !slices.ContainsFunc(keys, func(key string) bool { return !bytes.HasPrefix(members.Get(key), []byte(`"`)) })
	}
	switch {
	case tool == "Edit" && has("file_path", "old_string", "new_string"):
		return View{Kind: KindEdit, Path: text("file_path"), Text: LineDiff(text("old_string"), text("new_string"))},
			[]string{"file_path", "old_string", "new_string"}
	case tool == "Write" && has("file_path", "content"):
		return View{Kind: KindWrite, Path: text("file_path"), Text: text("content"), Loss: LossUnknown}, []string{"file_path", "content"}
	case tool == "NotebookEdit" && has("notebook_path", "new_source"):
		return View{Kind: KindWrite, Path: text("notebook_path"), Text: text("new_source"), Loss: LossUnknown}, []string{"notebook_path", "new_source"}
	case (tool == "Bash" || tool == "PowerShell") && has("command"):
		shown := []string{"command"}
		if string(members.Get("timeout")) == "120000" { // Claude's default, which iris's plugin spells out in every call
			shown = append(shown, "timeout")
		}
		return View{Kind: KindCommand, Text: text("command")}, shown
	case tool == "ExitPlanMode" && has("plan"):
		return View{Kind: KindPlan, Text: text("plan")}, []string{"plan"}
	case tool == "AskUserQuestion":
		var questions []Question
		if json.Unmarshal(members.Get("questions"), &questions) == nil && len(questions) > 0 && len(questions) <= maxQuestions {
			return View{Kind: KindQuestion, Questions: questions}, []string{"questions"}
		}
	}
	return View{Kind: KindOther}, nil
}

func textOf(value json.RawMessage) string {
	if value[0] == '"' {
		return shape.Unquote(value)
	}
	// Indenting multiplies a value's size by its depth, and the asker chooses both.
	if shape.Check(value, 0, shape.Limits{Depth: maxIndentDepth, ArrayLength: len(value), StringLength: len(value)}) != nil {
		return string(value)
	}
	// Decoding first would let the second of two equal keys hide the first.
	var b bytes.Buffer
	_ = json.Indent(&b, value, "", "  ") // it is part of a valid document
	if b.Len() > len(value)+maxIndentBytes {
		return string(value)
	}
	return b.String()
}

// LineDiff returns the lines that an edit removes and adds, with a few around them.
func LineDiff(before, after string) string {
	if strings.HasSuffix(before, "\n") && strings.HasSuffix(after, "\n") {
		before, after = before[:len(before)-1], after[:len(after)-1]
	} else if before == "" && after != "" {
		return prefixLines("+", after)
	} else if after == "" && before != "" {
		return prefixLines("-", before)
	}
	if before == after {
		return prefixLines(" ", before)
	}
	// Adding a newline to both makes a difference in their final newline show as an
	// empty line.
	lines := strings.Split(string(diff.Diff("", []byte(before+"\n"), "", []byte(after+"\n"))), "\n")
	const heading = 4 // "diff", "---", "+++" and the first "@@"
	lines = lines[heading : len(lines)-1]
	for i, line := range lines {
		if strings.HasPrefix(line, "@") {
			lines[i] = "@"
		}
	}
	return strings.Join(lines, "\n")
}

func prefixLines(mark, text string) string {
	return mark + strings.ReplaceAll(strings.TrimSuffix(text, "\n"), "\n", "\n"+mark)
}
