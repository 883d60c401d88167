package config

import (
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
)

func TestATagMakesASettingAClaudeFlag(t *testing.T) {
	type section struct {
		Plain  string   `yaml:"plain"`
		Text   string   `yaml:"text" flag:"--text"`
		Number int      `yaml:"number" flag:"--number"`
		Switch bool     `yaml:"switch" flag:"--switch"`
		List   []string `yaml:"list" flag:"--list"`
	}
	for _, c := range []struct {
		section section
		want    []string
		refused int
	}{
		{section: section{Plain: "x", List: []string{}}},
		{section: section{"x", "a b", 3, true, []string{"c", "d"}}, want: []string{"--text=a b", "--number=3", "--switch", "--list=c,d"}},
		{section: section{Text: "--other", Number: -1, List: []string{"ok", "two\nlines"}}, refused: 3},
	} {
		var k checker
		got := claudeFlags(&k, "teams.a", &c.section)
		if same(t, len(k.errors), c.refused); c.refused == 0 {
			same(t, got, c.want)
		}
	}
	same(t, loadText(t, "teams: {a: {path: /x, model: opus}}").Teams["a"].ClaudeFlags, []string{"--model=opus"})
	_, err := parseText("teams: {a: {path: /x, model: --help}}")
	refused(t, err, problem.Invalid, "teams.a.model")
}
