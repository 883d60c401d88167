package config

import (
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
)

func TestATeamsJobKeys(t *testing.T) {
	for written, want := range map[string]string{"~/work/": "~/work", "/srv//jobs/../work": "/srv/work"} {
		team := loadText(t, `teams: {a: {path: /x, remote: h, jobSetup: "npm ci\r\nmake\r\n", jobsPath: "`+written+`"}}`).Teams["a"]
		same(t, team.JobsPath, want)
		same(t, team.JobSetup, "npm ci\nmake")
	}
	for _, path := range []string{"work", "~bob/work", `"/a\nb"`} {
		_, err := parseText("teams: {a: {path: /x, remote: h, jobsPath: " + path + "}}")
		refused(t, err, problem.Invalid, "teams.a.jobsPath")
	}
}

func TestAJobsClaudeIsCheckedAsATeams(t *testing.T) {
	good := JobClaude{Model: "opus[1m]", Mode: "manual", Allow: []string{"Bash(npm test *)", "Edit"}}
	same(t, good.Check(), nil)
	same(t, good.Mode, "default")
	for words, bad := range map[string]JobClaude{
		"permission mode": {Mode: "acceptedits"}, "model": {Model: "--help"},
		`"" is not`: {Allow: []string{""}}, `"Bash(npm" is not`: {Allow: []string{"Bash(npm"}}, "at most": {Allow: make([]string, maxJobRules+1)},
	} {
		refused(t, bad.Check(), problem.Invalid, words)
	}
}
