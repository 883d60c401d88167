//go:build unix

package claude

import (
	"context"
	"path/filepath"
	"slices"
	"testing"

	"github.com/iris-teams/iris/internal/testbed/model"
)

func TestSecurityARuleCoversOnlyTheFolderThatItNames(t *testing.T) {
	r := newRig(t)
	r.options.PermissionMode = "default" // some versions start in auto mode, and would ask the scripted model
	asked := make(chan string, 1)
	p := r.wake(Handlers{Permission: func(_ context.Context, use ToolUse, _ Suggestion) Decision {
		asked <- use.Name
		return Decision{}
	}})
	writesUnasked := func(folder string) bool {
		p.tell(model.Call("Write", map[string]string{"file_path": filepath.Join(r.home, "src", folder, "b"), "content": "text"}))
		select {
		case <-asked:
			return false
		default:
			return true
		}
	}
	for folder, other := range map[string]string{
		"c++": "cli", "[ab]": "a", "{a,b}": "a", "a (1))": "a 1", `^a|b.$`: "a", `!#@"é' 日`: "a",
	} {
		path, ok := RulePath(filepath.Join(r.home, "src", folder))
		must(t, p.SetRules(p.ctx, []string{"Edit(/" + path + "/**)"}))
		if !ok || !writesUnasked(folder) || writesUnasked(other) {
			t.Errorf("the rule for %q, written as %q, misses it or covers %q", folder, path, other)
		}
	}
	for _, path := range []string{"/src/a*", "/src/a?", "/src/a ", `/src/a\b`, "/src/a\n", "/src/\xff", "/", "//share/a", "C:/src"} {
		if written, ok := RulePath(path); ok {
			t.Errorf("%q is written as %q", path, written)
		}
	}
}

func TestSecurityAWildcardFromTheCallIsNotSuggested(t *testing.T) {
	r := newRig(t)
	suggested := make(chan []string, 1)
	p := r.wake(Handlers{Permission: func(_ context.Context, _ ToolUse, s Suggestion) Decision {
		suggested <- s.Rules
		return Decision{}
	}})
	read := func(folder string) string {
		return model.Call("Read", map[string]string{"file_path": r.write(folder+"/file", "text")})
	}
	for step, want := range map[string][]string{
		bash("npm test"):       {"Bash(npm test *)"},
		bash("sh -c 'a ? b'"):  {"Bash(sh -c 'a ? b')"},
		read("c++"):            {"Read(/" + r.home + `/c\\+\\+/**)`},
		bash("rm *.o"):         nil,
		bash("rm *"):           nil,
		bash("sh -c 'echo *'"): nil,
		read("a?"):             nil,
		read("a*"):             nil,
	} {
		p.tell(step)
		if len(suggested) == 0 {
			t.Fatalf("%s was not asked about", step)
		}
		if got := <-suggested; !slices.Equal(got, want) {
			t.Errorf("%s suggests %q, want %q", step, got, want)
		}
	}
}
