package claude

import (
	"encoding/json"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Suggestion is what Claude proposes so that it need not ask about such a call again.
type Suggestion struct {
	Rules []string `json:",omitempty"` // in the syntax of its permission rules
	// EditInFolder marks an edit or a write of an ordinary file in its own folder.
	EditInFolder bool `json:",omitempty"`
}

// Decision is the answer to a permission request.
type Decision struct {
	Allow   bool
	Message string          // what the model is told of a denial
	Input   json.RawMessage // replaces the call's own, if set
}

const maxSuggestionBytes = 8 << 10

// ruleEscapes keeps a bracket in a command from ending its rule.
var ruleEscapes = strings.NewReplacer(`\`, `\\`, "(", `\(`, ")", `\)`)

// patternEscapes keeps square brackets in a name from being read as a set of characters.
var patternEscapes = strings.NewReplacer("[", `\[`, "]", `\]`)

// RulePath writes an absolute path so that it stands for itself in a permission rule.
// It returns false for a path that can't be written so. Claude reads "?" and "*" as
// wildcards, in places even behind a backslash, and drops a blank that ends a name.
func RulePath(path string) (string, bool) {
	switch {
	case !strings.HasPrefix(path, "/"), strings.HasSuffix(path, "/"), strings.Contains(path, "//"):
		return "", false
	case strings.ContainsAny(path, "*?\\\ufeff"), strings.ContainsFunc(path, unicode.IsControl):
		return "", false
	case path != strings.TrimSpace(path), !utf8.ValidString(path):
		return "", false
	}
	return ruleEscapes.Replace(patternEscapes.Replace(path)), true
}

// EditsUnder returns a rule for denying every edit under an absolute path. A character that
// could end the rule, or that it can't hold, becomes "?", which stands for any one.
func EditsUnder(folder string) string {
	pattern := strings.Map(func(r rune) rune {
		if strings.ContainsRune("*\\()[]\ufeff", r) || unicode.IsControl(r) {
			return '?'
		}
		return r
	}, folder)
	return "Edit(/" + strings.TrimSuffix(pattern, "/") + "/**)"
}

// suggestion returns what Claude proposes to allow from now on. It leaves out
// proposals to open another folder or to change the permission mode, which would
// allow much more than calls like this one.
func (r peerRequest) suggestion() (s Suggestion) {
	var updates []struct {
		Type, Behavior, Mode string
		Rules                []struct{ ToolName, RuleContent string }
	}
	if len(r.Suggestions) > maxSuggestionBytes || json.Unmarshal(r.Suggestions, &updates) != nil {
		return s
	}
	for _, u := range updates {
		// A reason is given for a file outside the folder, and for one that Claude counts as sensitive.
		if u.Mode == "acceptEdits" && len(r.ReasonType) == 0 && slices.Contains([]string{"Edit", "Write", "NotebookEdit"}, r.ToolName) {
			s.EditInFolder = true
		}
		if u.Type != "addRules" || u.Behavior != "allow" {
			continue
		}
		for _, rule := range u.Rules {
			// A path with one slash is relative to wherever its rule is kept, so SetRules would change its meaning.
			if path := rule.RuleContent; rule.ToolName != "Bash" && strings.HasPrefix(path, "/") && !strings.HasPrefix(path, "//") {
				continue
			}
			if r.hasStrayWildcard(rule.ToolName, rule.RuleContent) {
				continue
			}
			text := rule.ToolName
			if rule.RuleContent != "" {
				text += "(" + ruleEscapes.Replace(rule.RuleContent) + ")"
			}
			s.Rules = append(s.Rules, text)
		}
	}
	return s
}

// hasStrayWildcard reports a suggested rule into which Claude has copied a wildcard from
// the call itself. For the command "rm *.o" it suggests Bash(rm *.o), which also allows
// "rm -r src x.o". A wildcard that Claude means is always at the rule's end.
func (r peerRequest) hasStrayWildcard(tool, content string) bool {
	if tool != "Bash" && tool != "PowerShell" {
		name := strings.TrimSuffix(strings.TrimSuffix(content, "/**"), ":*")
		return strings.ContainsAny(name, "*?") || name != strings.TrimSpace(name)
	}
	var input struct{ Command string }
	_ = json.Unmarshal(r.Input, &input) // without a command, no rule is a copy of it
	start, isPrefix := strings.CutSuffix(content, "*")
	return strings.Contains(start, "*") || (isPrefix && strings.Contains(input.Command, content))
}
