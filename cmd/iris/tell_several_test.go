package main

import (
	"slices"
	"strings"
	"testing"
)

func TestAPatternLeavesOutTheTeamPrefixUnlessItHasIt(t *testing.T) {
	teams := []string{"team-web-1", "web-2", "team-test", "team-web"}
	for pattern, want := range map[string]string{
		"web-*":      "team-web-1 web-2",
		"team-web-*": "team-web-1",
		"t*":         "team-test",
		"*-web":      "",
		"web-[2-9]":  "web-2",
		"*":          strings.Join(teams, " "),
	} {
		got := slices.DeleteFunc(slices.Clone(teams), func(name string) bool { return !matchesTeam(pattern, name) })
		if strings.Join(got, " ") != want {
			t.Errorf("%s matches %q, want %q", pattern, got, want)
		}
	}
}
