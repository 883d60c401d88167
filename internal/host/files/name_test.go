package files

import (
	"bytes"
	"encoding/base64"
	"image"
	"image/gif"
	"image/jpeg"
	"image/png"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestSecuritySafeName(t *testing.T) {
	for name, want := range map[string]string{
		"shot (1).png": "shot (1).png", "отчёт हिन्दी 日本語 🙂.txt": "отчёт हिन्दी 日本語 🙂.txt", "at 9\u202fAM.png": "at 9 AM.png",
		"../../.git/hooks/pre-commit": "pre-commit", `C:\dir\a.txt`: "a.txt", "a/": "file", "..": "file", "": "file",
		".mcp.json": "_.mcp.json", " .envrc": "_.envrc", "-rf": "_-rf", "claude.local.md": "_claude.local.md", "AGENTS.md.": "_AGENTS.md", "NUL .txt": "_NUL .txt",
		"a\nb\x1b[2J\x00": "a_b__2J_", "`id`$HOME;'\"": "_id__HOME___", "a\u202egnp.exe": "a_gnp.exe", "caf\xe9": "caf_",
		strings.Repeat("é", 300) + ".tar.gz": strings.Repeat("é", 96) + ".tar.gz",
	} {
		if got := SafeName(name); got != want {
			t.Errorf("SafeName(%q) = %q, want %q", name, got, want)
		}
	}
	random, parts := rand.New(rand.NewPCG(1, 2)), []string{".", " ", "/", "-", "\n", "é", "\xff", "CLAUDE", ".md", ".tar", strings.Repeat("x", 97), strings.Repeat(" ", 190)}
	for range 20_000 {
		var name string
		for range random.IntN(8) {
			name += parts[random.IntN(len(parts))]
		}
		got := SafeName(name)
		if !filepath.IsLocal(got) || !utf8.ValidString(got) || len(got) > maxNameBytes || SafeName(got) != got {
			t.Fatalf("SafeName(%q) = %q", name, got)
		}
	}
}

func TestOnlyWholeRasterImagesAreShown(t *testing.T) {
	var pngs, jpegs, gifs, wide bytes.Buffer
	picture := image.NewGray(image.Rect(0, 0, 30, 20))
	testbed.Must(t, png.Encode(&pngs, picture))
	testbed.Must(t, jpeg.Encode(&jpegs, picture, nil))
	testbed.Must(t, gif.Encode(&gifs, picture, nil))
	testbed.Must(t, png.Encode(&wide, image.NewGray(image.Rect(0, 0, maxImageSide+1, 1))))
	webp, _ := base64.StdEncoding.DecodeString("UklGRhoAAABXRUJQVlA4TA0AAAAvAAAAEAcQERGIiP4HAA==") // one pixel
	for kind, data := range map[string][]byte{"image/png": pngs.Bytes(), "image/jpeg": jpegs.Bytes(), "image/gif": gifs.Bytes(), "image/webp": webp} {
		if got := imageType(bytes.NewReader(data)); got != kind || !modelAccepts(kind, data) || modelAccepts(kind, data[:len(data)-3]) {
			t.Errorf("%s was taken for %q, or refused whole, or accepted torn", kind, got)
		}
	}
	if modelAccepts("image/png", wide.Bytes()) || imageType(strings.NewReader(`<svg xmlns="http://www.w3.org/2000/svg"/>`)) != "" {
		t.Error("an image that is too wide, or an SVG, was accepted")
	}
}
