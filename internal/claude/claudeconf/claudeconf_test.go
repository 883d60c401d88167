package claudeconf

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
)

const entry = `{"type":"stdio","command":"/bin/iris","args":["mcp"]}`

func register(path string) (Change, error) {
	return Register(path, "iris", Server{Type: "stdio", Command: "/bin/iris", Args: []string{"mcp"}})
}

func unregister(path string) (Change, error) { return Unregister(path, "iris") }

var must = testbed.Must

func file(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), ".claude.json")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func expect(t *testing.T, edit func(string) (Change, error), path string, want Change, text string) {
	t.Helper()
	change, err := edit(path)
	must(t, err)
	if got, _ := os.ReadFile(path); change != want || string(got) != text {
		t.Fatalf("got %s:\n%s\nwant %s:\n%s", change, got, want, text)
	}
}

func TestOtherBytesStayAsTheyWere(t *testing.T) {
	// What is inserted, and then the entry, go where the mark is.
	for text, inserted := range map[string]string{
		`{"mcpServers":{§}}`: `"iris":`,
		"{\r\n\t\"n\": 12345678901234567890.0,\r\n\t\"mcpServers\": {\r\n\t\t\"a\": {}§\r\n\t}\r\n}\r\n":    ",\r\n\t\t\"iris\": ",
		bom + `{"z":"<\u00e9\ud800>" , "projects":{"/p":{"mcpServers":{"iris":1}}},"mcpServers":{"a":1§ }}`: `,"iris":`,
		`{"mcpServers":{},"mcp\u0053ervers":{§}}`:                                                           `"iris":`,
	} {
		before, after := strings.Replace(text, "§", "", 1), strings.Replace(text, "§", inserted+entry, 1)
		path := file(t, before)
		expect(t, register, path, Added, after)
		expect(t, register, path, Unchanged, after)
		expect(t, unregister, path, Removed, before)
		expect(t, unregister, path, Unchanged, before)
	}
}

func TestAnEarlierEntry(t *testing.T) {
	const reformatted = `{"mcpServers":{"iris":{"args": ["mcp"], "command": "/bin/iris", "type": "stdio"}}}`
	expect(t, register, file(t, reformatted), Unchanged, reformatted)
	path := file(t, `{"mcpServers":{"a":1 , "iris": {"command":"npx"} }}`)
	expect(t, register, path, Replaced, `{"mcpServers":{"a":1 , "iris": `+entry+` }}`)
	expect(t, unregister, path, Removed, `{"mcpServers":{"a":1  }}`)
}

func TestADamagedFileIsLeftAlone(t *testing.T) {
	for _, text := range []string{"", `{"a":`, `[]`, `{"a":1,}`, "{} // note", `{"mcpServers":[]}`, "\xff\xfe{\x00}\x00"} {
		for _, edit := range []func(string) (Change, error){register, unregister} {
			path := file(t, text)
			_, err := edit(path)
			if got, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), "damaged") || string(got) != text {
				t.Errorf("%q: %v, and now %q", text, err, got)
			}
		}
	}
}

func TestModeAndLinkAreKept(t *testing.T) {
	target, link := file(t, `{"a": 1}`), filepath.Join(t.TempDir(), "link")
	must(t, os.Chmod(target, 0o640))
	must(t, os.Symlink(target, link))
	expect(t, register, link, Added, `{"a": 1,"mcpServers": {"iris":`+entry+`}}`)
	if info, _ := os.Lstat(target); info.Mode() != 0o640 || info.Size() < int64(len(entry)) {
		t.Fatalf("the link's target has mode %s and size %d", info.Mode(), info.Size())
	}
}

func TestAMissingFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", ".claude.json")
	expect(t, unregister, path, Unchanged, "")
	expect(t, register, path, Added, `{"mcpServers":{"iris":`+entry+"}}\n")
	if info, _ := os.Stat(path); info.Mode() != 0o600 {
		t.Fatalf("mode %s", info.Mode())
	}
}

func TestClaudesLockIsWaitedForUntilStale(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path, began := file(t, "{}"), time.Now()
		must(t, os.Mkdir(path+".lock", 0o700))
		must(t, os.Chtimes(path+".lock", began, began))
		expect(t, register, path, Added, `{"mcpServers":{"iris":`+entry+"}}")
		if _, err := os.Stat(path + ".lock"); time.Since(began) < staleLock || err == nil {
			t.Fatalf("waited %s, and the lock: %v", time.Since(began), err)
		}
	})
}
