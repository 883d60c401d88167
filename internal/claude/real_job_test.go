package claude

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/iris-teams/iris/internal/testbed/model"
)

func TestSecurityEditsUnderAFolderOfAnyNameCanBeDenied(t *testing.T) {
	r := newRig(t)
	names := []string{"app", "my app, v2", "a (1), b) c", "[ab]", "{a,b}", "what?", "a*", `back\slash`, "blank ", "two\nlines", `!#@"é' 日🙂`, "c++"}
	r.options.PermissionMode = "default"
	r.options.AllowedTools = []string{"Write"}
	for _, name := range names {
		r.options.DisallowedTools = append(r.options.DisallowedTools, EditsUnder(filepath.Join(r.home, "src", name)))
	}
	p := r.wake(Handlers{})
	writes := func(folder string) bool {
		file := filepath.Join(r.home, "src", folder, "sub", ".b")
		p.tell(model.Call("Write", map[string]string{"file_path": file, "content": "text"}))
		_, err := os.Stat(file)
		return err == nil
	}
	for _, name := range names {
		if writes(name) {
			t.Errorf("the rule for %q does not hold", name)
		}
		if !writes(name + ".jobs/fix") {
			t.Errorf("the rule for %q covers its jobs too", name)
		}
	}
}
