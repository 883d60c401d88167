package approval

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/host/project"
)

func TestAWriteShowsWhatWillBeLost(t *testing.T) {
	file := func(content string) project.Existing {
		return project.Existing{Kind: project.RegularFile, Size: int64(len(content)), Content: content}
	}
	notebook := file(`{"cells":[{"id":"a","source":["x = 1\n","y = 2"],"outputs":[{}]},{"source":"# Notes"}]}`)
	const (
		write = `Write {"file_path":"/f","content":"new"}`
		edit  = `NotebookEdit {"notebook_path":"/f","new_source":"x = 1",`
	)
	for _, c := range []struct {
		call       string
		old        project.Existing
		loss, diff string
	}{
		{write, file(strings.Repeat("old\n", 40)), "a file of 40 lines, and 40 lines will be lost", strings.Repeat("-old\n", 40) + "+new"},
		{write, file("-a\nnew\n"), "a file of 2 lines, and 1 line will be lost", "--a\n new"},
		{write, file("new\n"), "a file of 1 line, and 0 lines will be lost", " new"},
		{`Write {"file_path":"/f","content":""}`, file("a\n"), "1 line will be lost", "-a"},
		{write, file(strings.Repeat("old\n", 200_000)), "200000 lines will be lost. The change is too long to show", ""},
		{write, file(""), "", ""},
		{write, project.Existing{Kind: project.NoFile}, "", ""},
		{write, file("a\x00b"), "a binary file of 3 bytes", ""},
		{write, file("caf\xe9"), "a binary file of 4 bytes", ""},
		{write, project.Existing{Kind: project.LargeFile, Size: 5_000_000}, "a file of 5000000 bytes", ""},
		{write, project.Existing{Kind: project.UnreadableFile}, "cannot read", ""},
		{write, project.Existing{Kind: project.SpecialFile}, "not to a regular file", ""},
		{write, project.Existing{}, "could not check", ""},
		{edit + `"cell_id":"a"}`, notebook, "replaces a cell of 2 lines, and 1 line will be lost. The cell's output goes too", " x = 1\n-y = 2"},
		{edit + `"cell_id":"cell-1","edit_mode":"delete"}`, notebook, "deletes a cell of 1 line", "-# Notes"},
		{edit + `"cell_id":"a","edit_mode":"insert"}`, notebook, "", ""},
		{edit + `"cell_id":"cell-2"}`, notebook, "could not show", ""},
		{edit + `"cell_id":"a"}`, project.Existing{}, "could not show", ""},
	} {
		tool, input, _ := strings.Cut(c.call, " ")
		v := ViewWithLoss(tool, []byte(input), func(string, int) project.Existing { return c.old })
		if v.Diff != c.diff || !strings.Contains(v.Loss, c.loss) || (c.loss == "") != (v.Loss == "") {
			t.Errorf("%s over %.40q says %q, with the diff %q", c.call, c.old.Content, v.Loss, v.Diff)
		}
	}
	if v := consent.ViewOf("Write", []byte(`{"file_path":"/f","content":"new"}`)); v.Loss != consent.LossUnknown {
		t.Errorf("a write that no host was asked about says %q", v.Loss)
	}
}

func TestSecurityAChangeThroughALinkShowsWhereItLands(t *testing.T) {
	for _, call := range []string{
		`Write {"file_path":"/app/sh/y","content":"new"}`,
		`Edit {"file_path":"/app/sh/y","old_string":"a","new_string":"b"}`,
		`NotebookEdit {"notebook_path":"/app/sh/y","new_source":"b","cell_id":"a"}`,
		`NotebookEdit {"notebook_path":"/app/sh/y","new_source":"b","edit_mode":"insert"}`,
	} {
		tool, input, _ := strings.Cut(call, " ")
		view := func(old project.Existing) consent.View {
			return ViewWithLoss(tool, []byte(input), func(string, int) project.Existing { return old })
		}
		if v := view(project.Existing{Kind: project.NoFile, RealPath: "/shared/y"}); v.Path != "/app/sh/y" || v.RealPath != "/shared/y" || v.LinksUnchecked {
			t.Errorf("%s is shown as %+v", call, v)
		}
		if v := view(project.Existing{}); !v.LinksUnchecked {
			t.Errorf("%s, on a host that does not answer, is shown as %+v", call, v)
		}
	}
}
