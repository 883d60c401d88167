//go:build unix

package claude

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed/model"
)

func TestSecurityASearchLeavesOutPrivateFilesThatAPersonCanStillAllow(t *testing.T) {
	r := newRig(t)
	// Each name would mean something else in a rule, in a glob or on a Mac.
	const folder = `it's "α" (1) [x] {a,b}`
	r.project = filepath.Join(r.home, folder)
	private := Private{Folder: r.project, Paths: []string{".env", "build/", "src/[a] *", "src/new\nline", "src/ends ", "src/cafe\u0301"}}
	for _, name := range []string{".env", "build/out", "src/[a] *", "src/new\nline", "src/ends ", "src/cafe\u0301"} {
		r.write(folder+"/"+name, "word private")
	}
	r.write(folder+"/src/build/main.go", "word public")
	r.write(folder+"/build/deep/.out", "word private")
	r.write(folder+"/BUILD", "text")
	many := Private{Folder: r.project}
	for i := range maxPrivatePatterns + 1 {
		many.Paths = append(many.Paths, fmt.Sprintf("objects/%d.o", i))
	}
	r.write(folder+"/objects/7.o", "other private")
	r.write(folder+"/objects/7.c", "other public")
	private.Paths = append(private.Paths, "objects")
	screen := func(_ context.Context, use ToolUse) Screening {
		if strings.Contains(string(use.Input), "objects") {
			return Screening{Hide: many}
		}
		return Screening{Ask: use.Name == "Read", Hide: private}
	}
	p := r.wake(Handlers{Screen: screen, Permission: func(context.Context, ToolUse, Suggestion) Decision { return Decision{Allow: true} }})

	type input = map[string]string
	for step, want := range map[string]string{
		model.Call("Glob", input{"pattern": "**/*[^D]"}):                                     "src/build/main.go",
		model.Call("Glob", input{"pattern": "BUILD"}):                                        "BUILD",
		model.Call("Grep", input{"pattern": "word", "glob": "**", "output_mode": "content"}): "src/build/main.go:1:word public",
		model.Call("Grep", input{"pattern": "word", "path": "src", "output_mode": "count"}):  "src/build/main.go:1\n\nFound 1 total occurrence across 1 file.",
	} {
		if got := p.tell(step).Text; got != want {
			t.Errorf("%s gave %q, want %q", step, got, want)
		}
	}
	if got := p.tell(model.Call("Grep", input{"pattern": "other", "path": "objects"})).Text; !strings.Contains(got, "7.c") || strings.Contains(got, "7.o") {
		t.Errorf("among many private files, it found %q", got)
	}
	contains(t, r.model.Last().Body, "This search left out everything named *.o")
	contains(t, p.tell(model.Call("Grep", input{"pattern": "word"}), model.Call("Read", input{"file_path": ".env"})).Text, "word private")

	// No hook is called after a search that fails.
	contains(t, p.tell(model.Call("Grep", input{"pattern": "("})).Text, "error: ")
	contains(t, p.tell(model.Call("Read", input{"file_path": "build/out"})).Text, "word private")
}

func TestTooManyKindsOfPrivateFilesAreRefused(t *testing.T) {
	var private Private
	for i := range maxPrivatePatterns + 1 {
		private.Paths = append(private.Paths, fmt.Sprint("file", i))
	}
	private.Folder = "/app"
	if _, err := newClient(Handlers{}).beginSearch(t.Context(), "id", private); !errors.Is(err, errTooMuchToHide) {
		t.Errorf("a search gave %v", err)
	}
	if got := private.memoryExcludes(); !slices.Equal(got, []string{"**"}) {
		t.Errorf("the excludes are %q", got)
	}
}

func TestSecurityMayReadFollowsEveryRule(t *testing.T) {
	r := newRig(t)
	wants := map[string]bool{"open.txt": true, "by-user.txt": false, "by-project/a": false, "by-flag.txt": false, "asked.txt": false}
	for name := range wants {
		r.write("project/"+name, "text")
	}
	mayRead := func(p *process, name string) bool {
		t.Helper()
		allowed, err := p.MayRead(p.ctx, filepath.Join(r.project, name))
		must(t, err)
		return allowed
	}
	r.write("project/app_1.0~1.deb", "text")
	if !mayRead(r.wake(Handlers{}), "app_1.0~1.deb") {
		t.Error("a file is refused with no rule")
	}

	r.options = Options{DisallowedTools: []string{"Read(./by-flag.txt)"}}
	r.write(".claude/settings.json", `{"permissions":{"deny":["Read(**/by-user.*)"],"ask":["Read(./asked.txt)"]}}`)
	r.write("project/.claude/settings.json", `{"permissions":{"deny":["Read(/by-project/**)"]}}`)
	p := r.wake(Handlers{})
	for name, want := range wants {
		if got := mayRead(p, name); got != want {
			t.Errorf("whether %s may be read is %t", name, got)
		}
	}
	r.options = Options{DisallowedTools: []string{"Read"}}
	if mayRead(r.wake(Handlers{}), "open.txt") {
		t.Error("a file may be read without the tool")
	}
}

func TestSecurityNoSubagentRunsInTheCloud(t *testing.T) {
	p := newRig(t).wake(Handlers{})
	contains(t, p.tell(model.Call("Agent", map[string]string{"description": "a job", "prompt": "hello", "isolation": "remote"})).Text, "has been denied")
}
