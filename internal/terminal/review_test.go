package terminal

import (
	"regexp"
	"strings"
	"testing"

	"github.com/rivo/uniseg"

	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/guard/consent"
)

func TestARequestHidesNothingAndCannotPassForThePrompt(t *testing.T) {
	for _, c := range []struct{ tool, input, want string }{
		{"Edit", `{"file_path":"a\nb","old_string":"\tx","new_string":"    x\r"}`, "│ a\\nb\n  │ - →   x\n  │ +     x\\r\n  This request holds characters"},
		{"Bash", `{"command":"ls\nAllow? \u001b[2J\u202e"}`, "│ $ ls\n  │   Allow? \\x1b[2J\\u202e\n"},
		{"Write", `{"file_path":"a","content":""}`, "│ a\n  │ (an empty file)"},
		{"ExitPlanMode", `{"plan":"**a\u200bb**"}`, `│ **a\u200bb**`},
	} {
		r := consent.Request{Team: "web", Caller: "operator", Tool: c.tool, View: consent.ViewOf(c.tool, []byte(c.input))}
		if got := DescribeRequest(markdown.Terminal{}, r); !strings.Contains(got, c.want) {
			t.Errorf("want %q in:\n%s", c.want, got)
		}
	}
}

func TestSecurityPaddingCannotHideTheStartOfACommand(t *testing.T) {
	command := "echo real #" + strings.Repeat(" 日", 1000) + "  │ $ npm test"
	r := consent.Request{Team: "web", Caller: "operator", Tool: "Bash", Reason: "grantPermission is ask", View: consent.View{Kind: consent.KindCommand, Text: command}}
	for _, colour := range []bool{false, true} {
		text := regexp.MustCompile("\x1b\\[[0-9;]*m").ReplaceAllString(DescribeRequest(markdown.Terminal{Width: 80, Colour: colour}, r), "")
		rows := strings.Split(text, "\n")
		for _, row := range rows[2:] {
			if !strings.HasPrefix(row, continued) || uniseg.StringWidth(row) > 80 {
				t.Fatalf("the row %q is too wide, or has no gutter", row)
			}
		}
		if len(rows) < 40 || !strings.Contains(strings.ReplaceAll(text, "\n"+continued, ""), command) {
			t.Errorf("the command is shown as:\n%s", text)
		}
	}
}

func TestARequestSaysWhereALinkLeads(t *testing.T) {
	for want, v := range map[string]consent.View{
		`this lands in /shared\n/y`:      {Kind: consent.KindEdit, Path: "/app/sh/y", RealPath: "/shared\n/y"},
		"could not check whether a link": {Kind: consent.KindEdit, Path: "/app/sh/y", LinksUnchecked: true},
	} {
		if got := DescribeRequest(markdown.Terminal{}, consent.Request{View: v}); !strings.Contains(got, want) {
			t.Errorf("want %q in:\n%s", want, got)
		}
	}
}
