package filename

import (
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestSecuritySafeName(t *testing.T) {
	for name, want := range map[string]string{
		"shot (1).png": "shot (1).png", "отчёт हिन्दी 日本語 🙂.txt": "отчёт हिन्दी 日本語 🙂.txt", "at 9\u202fAM.png": "at 9 AM.png",
		"../../.git/hooks/pre-commit": "pre-commit", `C:\dir\a.txt`: "a.txt", "a/": "file", "..": "file", "": "file",
		".mcp.json": "_.mcp.json", " .envrc": "_.envrc", "-rf": "_-rf", "claude.local.md": "_claude.local.md", "AGENTS.md.": "_AGENTS.md", "NUL .txt": "_NUL .txt",
		"a\nb\x1b[2J\x00": "a_b__2J_", "`id`$HOME;'\"": "_id__HOME___", "a\u202egnp.exe": "a_gnp.exe", "caf\xe9": "caf_",
		strings.Repeat("é", 300) + ".tar.gz": strings.Repeat("é", 96) + ".tar.gz",
	} {
		if got := Safe(name); got != want {
			t.Errorf("Safe(%q) = %q, want %q", name, got, want)
		}
	}
	random, parts := rand.New(rand.NewPCG(1, 2)), []string{".", " ", "/", "-", "\n", "é", "\xff", "CLAUDE", ".md", ".tar", strings.Repeat("x", 97), strings.Repeat(" ", 190)}
	for range 20_000 {
		var name string
		for range random.IntN(8) {
			name += parts[random.IntN(len(parts))]
		}
		got := Safe(name)
		if !filepath.IsLocal(got) || !utf8.ValidString(got) || len(got) > maxNameBytes || Safe(got) != got {
			t.Fatalf("Safe(%q) = %q", name, got)
		}
	}
}
