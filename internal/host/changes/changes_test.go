package changes

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

// account is a scratch home, with a project at ~/app.
type account struct {
	*testing.T
	home  string
	shell []string // the program and its flags
}

func newAccount(t *testing.T, setUp string) account {
	testbed.Need(t, "git")
	a := account{t, t.TempDir(), []string{"/bin/sh"}}
	a.sh(`mkdir tmp app; git config --global user.name n; git config --global user.email n@example.com; cd app` + "\n" + setUp)
	return a
}

func (a account) sh(script string) string {
	a.Helper()
	cmd := exec.Command(a.shell[0], slices.Concat(a.shell[1:], []string{"-c", script})...)
	var stderr strings.Builder
	cmd.Dir, cmd.Stderr = a.home, &stderr
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + a.home, "TMPDIR=" + a.home + "/tmp", "GIT_CONFIG_NOSYSTEM=1", "GIT_CEILING_DIRECTORIES=" + a.home}
	out, err := cmd.Output()
	if err != nil {
		a.Fatalf("%v: %s%s", err, out, &stderr)
	}
	return string(out)
}

// diff runs a query in a folder, and fails the test if any file of the home changes.
func (a account) diff(folder string, q Query) (*Diff, error) {
	a.Helper()
	script, err := q.Script()
	if err != nil {
		return nil, err
	}
	before := a.files()
	out := a.sh("cd " + folder + "\n" + script)
	if after := a.files(); after != before {
		a.Fatalf("the files were:\n%s\nand are:\n%s", before, after)
	}
	return q.Parse("web", []byte(out))
}

func (a account) files() string {
	var list strings.Builder
	_ = filepath.WalkDir(a.home, func(path string, entry fs.DirEntry, _ error) error {
		if info, err := entry.Info(); err == nil && path != a.home+"/tmp" {
			fmt.Fprintln(&list, path, info.Size(), a.timeOf(path, info))
		}
		return nil
	})
	return list.String()
}

// timeOf leaves out the times of objects beside a sparse index. Any git command that expands
// that index renews them.
func (a account) timeOf(path string, info fs.FileInfo) int64 {
	if repository, _, isObject := strings.Cut(path, "/objects/"); isObject {
		if _, err := os.Stat(repository + "/info/sparse-checkout"); err == nil {
			return 0
		}
	}
	return info.ModTime().UnixNano()
}

func (a account) wantFiles(folder string, q Query, want string) *Diff {
	a.Helper()
	d, err := a.diff(folder, q)
	if err != nil {
		a.Fatal(err)
	}
	var got []string
	for _, f := range d.Files {
		got = append(got, fmt.Sprintf("%s%q+%d-%d", f.From, f.Path, f.Added, f.Removed))
	}
	if strings.Join(got, " ") != want {
		a.Fatalf("the changed files are\n%s, want\n%s", strings.Join(got, " "), want)
	}
	return d
}

func TestThePatchRebuildsTheFolder(t *testing.T) {
	t.Parallel()
	a := newAccount(t, `git init -q; mkdir sub; seq 20 >moved; for f in edited gone mode same sub/in typed; do echo $f >$f; done
		echo '*.log' >.gitignore; echo secret >>.git/info/exclude; mkdir -p ~/.config/git; echo mine >~/.config/git/ignore
		git add .; git commit -qm one; git clone -q . ../copy; git update-index --split-index
		echo more >>edited; git add edited; printf 'caf\351\r\n' >>edited; rm gone typed; chmod +x mode; touch -t 200101010000 same; mv moved sub/here
		ln -s same typed; printf '\0\1' >binary; : >empty; printf 'no end' >'a "語"
b'; echo run >tool; chmod +x tool; echo in >>sub/in; echo x | tee a.log secret mine; mkfifo pipe; git init -q nested`)
	d := a.wantFiles("app", Query{}, `"a \"語\"\nb"+1-0 "binary"+0-0 "edited"+2-0 "empty"+0-0 "gone"+0-1 "mode"+0-0 moved"sub/here"+0-0 "sub/in"+1-0 "tool"+1-0 "typed"+1-1`)
	if err := os.WriteFile(a.home+"/patch", d.Patch, 0o600); err != nil {
		t.Fatal(err)
	}
	a.sh(`cd copy && git apply ../patch && [ -x mode -a -x tool -a -L typed ] && diff -r -x .git -x a.log -x secret -x mine -x pipe -x nested . ../app`)
	if d := a.wantFiles("app/sub", Query{Stat: true}, `"sub/here"+20-0 "sub/in"+1-0`); len(d.Patch) > 0 {
		t.Errorf("a stat has a patch: %s", d.Patch)
	}
}

func TestSecurityNoConfiguredProgramRuns(t *testing.T) {
	t.Parallel()
	a := newAccount(t, `printf '#!/bin/sh\ntouch ~/ran; cat' >../trap; chmod +x ../trap
		git init -q; git init -q module; (cd module; echo a >a; git add a; git commit -qm one)
		echo a | tee tracked data; git add . 2>&1; git commit -qm one
		for config in '--global' '--local' '--file module/.git/config'; do
			for key in core.fsmonitor core.pager diff.external diff.x.command diff.x.textconv filter.x.clean filter.x.process core.sshCommand; do
				git config $config $key ~/trap
			done
		done
		git config diff.noprefix true; git config color.ui always; git config diff.submodule diff; cp ../trap .git/hooks/post-index-change
		git config remote.origin.url ssh://127.0.0.1/none; git config remote.origin.promisor true
		printf '* diff=x\n*a filter=x\n' | tee .git/info/attributes module/.gitattributes; echo bb | tee tracked data module/a new`)
	d := a.wantFiles("app", Query{}, `"new"+1-0 "tracked"+1-1`)
	a.wantLeftOut(d, "submodule:module filtered:data")
	if !strings.Contains(string(d.Patch), "\n+++ b/tracked\n") {
		t.Errorf("the config has shaped the patch:\n%s", d.Patch)
	}
	if _, err := a.diff("app", Query{Since: strings.Repeat("1", 40)}); err == nil {
		t.Error("a missing commit was found")
	}
	if _, err := os.Stat(a.home + "/ran"); err == nil {
		t.Error("a configured program ran")
	}
}

func TestWhatItIsComparedWith(t *testing.T) {
	t.Parallel()
	a := newAccount(t, "")
	wantError := func(q Query, words string) {
		t.Helper()
		if _, err := a.diff("app", q); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%+v: got %v, want %q", q, err, words)
		}
	}
	wantError(Query{}, "not in a git repository")
	a.sh("cd app; git init -q --object-format=sha256; echo a >a")
	a.wantFiles("app", Query{}, `"a"+1-0`)
	a.sh("cd app; git add a; git commit -qm one; echo b >b; git add b; git commit -qm two; git worktree add -q ../other; echo c >../other/c")
	a.wantFiles("app", Query{}, "")
	a.wantFiles("other", Query{Since: "HEAD~1"}, `"b"+1-0 "c"+1-0`)
	wantError(Query{Since: "it's; $(touch x)"}, "has no commit")
	wantError(Query{Since: "^HEAD"}, "has no commit")
	wantError(Query{Since: "--output=x"}, "not a revision")

	script, _ := Query{}.Script()
	out := a.sh("command() { false; }\n" + script)
	if _, err := (Query{}).Parse("web", []byte(out)); err == nil || !strings.Contains(err.Error(), "no git") {
		t.Errorf("without git: %v", err)
	}
}
