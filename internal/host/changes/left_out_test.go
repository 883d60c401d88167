package changes

import (
	"os"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

// encrypting puts *.key behind a filter, as git-crypt does.
const encrypting = `git config --global filter.crypt.clean 'tr a-z n-za-m'; git config --global filter.crypt.smudge 'tr a-z n-za-m'
	echo '*.key filter=crypt' >>.gitattributes
`

const committed = `git init -q -b main; mkdir sub; for f in a b sub/in; do echo $f >$f; done; git add .; git commit -qm one
`

func (a account) wantLeftOut(d *Diff, want string) {
	a.Helper()
	var got []string
	for _, l := range d.LeftOut {
		got = append(got, l.Reason+":"+strings.Join(l.Paths, ","))
	}
	if strings.Join(got, " ") != want {
		a.Errorf("left out are\n%s, want\n%s", strings.Join(got, " "), want)
	}
}

func TestWhatIsLeftOutIsNamed(t *testing.T) {
	t.Parallel()
	const module = `git init -q m; (cd m; git init -q deep; cd deep; echo d >d; git add d; git commit -qm d; cd ..; git add .; git commit -qm m)
		git add m; git commit -qm module;`
	const conflict = `git checkout -qb side; echo side >a; git rm -q b; git commit -qam side; git checkout -q main
		echo main | tee a b; git commit -qam main; git merge side;`
	for name, c := range map[string]struct{ setUp, folder, files, leftOut string }{
		"a clean submodule":          {setUp: module},
		"work in a submodule":        {setUp: module + "echo x >m/new", leftOut: "submodule:m"},
		"work two submodules down":   {setUp: module + "echo x >m/deep/d", leftOut: "submodule:m"},
		"a commit in a submodule":    {setUp: module + "git -C m commit -q --allow-empty -m more", files: `"m"+1-1`},
		"a submodule not there":      {setUp: module + "rm -rf m; mkdir m"},
		"files in such a submodule":  {setUp: module + "rm -rf m; mkdir m; echo x >m/new", leftOut: "submodule:m"},
		"a broken submodule":         {setUp: module + "rm -rf m/.git/*", leftOut: "submodule:m"},
		"a nested repository":        {setUp: `git init -q 'sub/"n'`, leftOut: `nested:sub/"n/`},
		"an ignored team folder":     {setUp: "echo t >>.git/info/exclude; mkdir -p t/u; echo x >t/u/x", folder: "t/u", leftOut: "ignored:."},
		"a team's files are ignored": {setUp: "echo 't/*' >>.git/info/exclude; mkdir t; echo x >t/x", folder: "t", leftOut: "ignored:."},
		"an untracked team folder":   {setUp: "mkdir '[t]*'; echo x >'[t]*/x'", folder: "'[t]*'", files: `"[t]*/x"+1-0`},
		"outside the team's folder":  {setUp: "mkdir subway; echo x | tee a sub/in subway/x; git rm -q b", folder: "sub", files: `"sub/in"+1-1`, leftOut: "outside:a,b,subway/"},
		"told not to look": {
			setUp:   "git update-index --assume-unchanged a sub/in; git update-index --skip-worktree b; echo x | tee a b",
			leftOut: "hidden:a,b",
		},
		"a sparse index":           {setUp: "git sparse-checkout set --cone --sparse-index none; echo x >a", files: `"a"+1-1`},
		"an edit outside the cone": {setUp: "git sparse-checkout set --cone --sparse-index none; mkdir sub; echo x >sub/in", files: `"sub/in"+1-1`},
		"staged and undone":        {setUp: "echo x | tee a new; git add .; echo a >a; rm new; git rm -q --cached b", leftOut: "staged:a,b,new"},
		"intent to add":            {setUp: "echo x >new; : >none; git add -N .", files: `"new"+1-0 "none"+0-0`},
		"conflicts":                {setUp: conflict, files: `"a"+4-0`, leftOut: "conflict:a,b"},
		"only line endings":        {setUp: `git config core.autocrlf input; printf 'a\r\n' >a`, leftOut: "listed:a"},
		"a pipe for a file":        {setUp: "rm a; mkfifo a", leftOut: "unreadable:a"},
		"ident and an encoding": {
			setUp: `printf 'id ident\nwide working-tree-encoding=UTF-16LE\n' >.gitattributes; echo '$Id$' >id; printf 'w\0\n\0' >wide
				git add .; git commit -qm two; rm id; git checkout -q id; touch -t 200101010000 id; printf 'x\0\n\0' >>wide`,
			files: `"wide"+1-0`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newAccount(t, committed+c.setUp+"\ntrue")
			a.wantLeftOut(a.wantFiles("app/"+c.folder, Query{}, c.files), c.leftOut)
		})
	}
}

func TestSecurityAFilteredFileIsNamedAndNotShown(t *testing.T) {
	t.Parallel()
	testbed.EachShell(t, func(t *testing.T, program string, flags []string) {
		t.Parallel()
		// An index from before its files' times makes git distrust them all, as it does those of its own second.
		a := newAccount(t, encrypting+`for f in same touched edited swapped staged gone 'q"%\é'; do echo secret >"$f.key"; done; mv same.key 's"%\é.key'
			`+committed+`touch -t 200101010000 .git/index`)
		a.shell = append([]string{program}, flags...)
		a.wantLeftOut(a.wantFiles("app", Query{}, ""), "")

		a.sh(`cd app; echo secret too >staged.key; git add staged.key; touch -t 200101010000 .git/index touched.key
			echo secret too | tee edited.key new.key q*.key; echo SECRET >swapped.key; rm gone.key; echo x >a`)
		const want = `filtered:edited.key,gone.key,new.key,q"%\é.key,staged.key unchecked:swapped.key,touched.key`
		d := a.wantFiles("app", Query{}, `"a"+1-1`)
		a.wantLeftOut(d, want)
		if strings.Contains(strings.ToLower(string(d.Patch)), "secret") {
			t.Errorf("the patch has plain content:\n%s", d.Patch)
		}
		a.sh("rm app/.gitattributes")
		a.wantLeftOut(a.wantFiles("app", Query{}, `".gitattributes"+0-1 "a"+1-1`), want)
	})
}

func TestGitLFSFilesAreComparedByTheirHash(t *testing.T) {
	t.Parallel()
	testbed.Need(t, "git-lfs")
	a := newAccount(t, `git init -q; git lfs install; git lfs track '*.bin'; echo one | tee a.bin b.bin; git add .; git commit -qm one
		git worktree add -q ../job; touch -t 200101010000 a.bin; echo two >b.bin`)
	a.wantLeftOut(a.wantFiles("job", Query{}, ""), "")
	a.wantLeftOut(a.wantFiles("app", Query{}, ""), "filtered:b.bin")
}

func TestUnreadableFilesAreNamed(t *testing.T) {
	t.Parallel()
	a := newAccount(t, committed+`mkdir shut; echo x | tee a b new shut/new; git config --global safe.directory '*'`)
	if os.Getuid() == 0 {
		a.shell = []string{testbed.Need(t, "setpriv"), "--reuid=65534", "--regid=65534", "--clear-groups", "/bin/sh"}
		account{t, a.home, []string{"/bin/sh"}}.sh("chmod 755 ..; chown -R 65534 .")
	}
	a.sh("cd app; chmod 0 a new sub shut")
	defer a.sh("cd app; chmod 755 sub shut")
	a.wantLeftOut(a.wantFiles("app", Query{}, `"b"+1-1`), "unreadable:a,new,shut/,sub/,sub/in")
}

func TestTheIndexIsCopiedWhereModesCannotBe(t *testing.T) {
	t.Parallel()
	// The edit keeps the size and the second, so only the index's time gives it away.
	a := newAccount(t, committed+`git config core.trustctime false; touch -t 200101010000 a; git add a
		echo x >a; touch -t 200101010000 a .git/index`)
	a.wantFiles(`app; cp() { [ "$1" != -p ] && command cp "$@"; }`, Query{}, `"a"+1-1`)
}

func TestAHostCannotMakeUpReasons(t *testing.T) {
	header := "iris-diff " + strings.Repeat("a", 40) + "\n"
	for _, output := range []string{header, header + "nested x\n", header + "invented x\n\n", header + "nested\n\n"} {
		if d, err := (Query{}).Parse("web", []byte(output)); err == nil {
			t.Errorf("%q was read as %+v", output, d)
		}
	}
}
