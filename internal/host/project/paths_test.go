package project

import "testing"

func TestSecurityWindowsPathsAreRespelledOrRefused(t *testing.T) {
	for path, want := range map[string]string{
		`C:\Users\me\app\main.go`: "/c/Users/me/app/main.go", `D:/x`: "/d/x", `src\main.go`: "src/main.go", `.\a`: "./a",
		`..\secret`: "", `\\server\share\x`: "", `\\?\C:\x`: "", `\Windows`: "", `/c/app`: "", `C:x`: "",
		`a.txt:stream`: "", `link.\x`: "", `link \x`: "", `a\NUL`: "", `con.txt`: "",
	} {
		if got, ok := shellSpelling(path); ok != (want != "") || ok && got != want {
			t.Errorf("%s is %q, %v; want %q", path, got, ok, want)
		}
	}
}
