package config

import (
	"slices"
	"testing"
)

func TestColonInsideBracesIsText(t *testing.T) {
	cfg, err := Parse([]byte("teams: {a: {path: /p, description: 'x:y', allowedTools: [status:read, team:*]}}"), "config.yaml", t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	if a := cfg.Teams["a"]; !slices.Equal(a.AllowedTools, []string{"status:read", "team:*"}) || a.Description != "x:y" {
		t.Fatalf("got %+v", a)
	}
}
