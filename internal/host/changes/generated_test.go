package changes

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/testbed"
)

var seeds = flag.Uint64("seeds", 5, "how many repositories to generate")

var generatedNames = []string{
	"a", "b.txt", "d/c", "d/e/f", "with space ", "-dash", ":colon", "*", "語/é", "q\"\\%s", "new\nline", "t\tab", "one.key", "d/t w o.key", "x.log", "crlf.bat",
}

// generatedSteps are done to the file $f. $n differs each time, and $g is another file.
var generatedSteps = []string{
	`write`, `write`, `write; git add -f "$f"`, `write; git add -N "$f"`, `printf '\0%s' $n >>"$f"`, `printf 'a\r\n' >>"$f"`, `true >"$f"`,
	`rm -rf "$f"`, `git rm -qf "$f"`, `git rm -qf --cached "$f"`, `git mv "$f" "$g"`, `chmod +x "$f"`, `touch -c -t 200101010000 "$f"`,
	`rm -f "$f"; ln -s nowhere "$f"`, `rm -f "$f"; mkdir "$f"; echo $n >"$f/in"`, `rm -rf d; echo $n >d`,
	`cp "$f" ~/was && write && git add "$f" && cat ~/was >"$f"`,
	`git update-index --assume-unchanged "$f"; write`, `git update-index --skip-worktree "$f"; write`,
	`git add -A; git commit -qm $n`, `git update-index --split-index`, `git status`, `git init -q nested$n`,
	`write; git stash -q; echo other >>"$f"; git commit -qam $n; git stash pop`,
}

func generate(seed uint64) string {
	random := rand.New(rand.NewPCG(seed, 0))
	pick := func(list []string) string { return list[random.IntN(len(list))] }
	var text strings.Builder
	text.WriteString(encrypting + `export GIT_LITERAL_PATHSPECS=1; git init -q; echo '*.log' >.gitignore; echo '*.bat text eol=crlf' >>.gitattributes
		write() { mkdir -p "${f%/*}"; [ -L "$f" ] || case $f in *.key) echo secret $n ;; *) seq $n 30 ;; esac >>"$f"; }` + "\n")
	step := func(n int, name, command string) {
		other := pick(generatedNames)
		if strings.HasSuffix(name, ".key") != strings.HasSuffix(other, ".key") {
			other = name // git itself would store a secret that is moved from behind its filter
		}
		fmt.Fprintf(&text, "n=%d f=%s g=%s; %s\n", n, script.Quote("./"+name), script.Quote("./"+other), command)
	}
	for n, name := range generatedNames {
		if random.IntN(4) > 0 {
			step(n, name, "write")
		}
	}
	text.WriteString("git add .; git commit -qm one\n")
	if random.IntN(2) > 0 {
		text.WriteString("cd ..; mv app main; git -C main worktree add -q ../app; cd app\n")
	}
	for n := range 14 {
		step(n, pick(generatedNames), pick(generatedSteps))
	}
	return text.String() + "true"
}

func TestTheDiffAgreesWithGitStatus(t *testing.T) {
	t.Parallel()
	testbed.EachShell(t, func(t *testing.T, program string, flags []string) {
		t.Parallel()
		first := uint64(len(flags)+len(program)) << 32 // each shell has its own
		for seed := first; seed < first+*seeds; seed++ {
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				a := newAccount(t, generate(seed))
				a.shell = append([]string{program}, flags...)
				d, err := a.diff("app", Query{})
				testbed.Must(t, err)
				a.wantAgreement(d)
				a.wantRebuilt(d)
				if t.Failed() {
					t.Logf("%s\nleft out: %v", generate(seed), d.LeftOut)
				}
			})
		}
	})
}

func (d *Diff) paths() (paths []string) {
	for _, f := range d.Files {
		paths = append(paths, f.Path)
		if f.From != "" {
			paths = append(paths, f.From)
		}
	}
	return paths
}

func (a account) wantAgreement(d *Diff) {
	var listed []string
	for entry := range strings.SplitSeq(a.sh("git -C app status --porcelain -z --no-renames --untracked-files=all"), "\x00") {
		if entry != "" {
			listed = append(listed, entry[3:])
		}
	}
	claimed := d.paths()
	var doubted []string // git status says nothing of a file that it was told not to look at
	for entry := range strings.SplitSeq(a.sh("git -C app ls-files -v -z"), "\x00") {
		if entry != "" && strings.Contains("hsS", entry[:1]) {
			doubted = append(doubted, entry[2:])
		}
	}
	for _, l := range d.LeftOut {
		claimed = append(claimed, l.Paths...)
		if l.Reason == "unchecked" {
			doubted = append(doubted, l.Paths...)
		}
	}
	for _, path := range listed {
		if !slices.Contains(claimed, path) {
			a.Errorf("only git status has %q", path)
		}
	}
	for _, path := range claimed {
		if !slices.Contains(listed, path) && !slices.Contains(doubted, path) {
			a.Errorf("only the diff has %q", path)
		}
	}
}

// wantRebuilt applies the patch to a checkout of its base.
func (a account) wantRebuilt(d *Diff) {
	if strings.Contains(string(d.Patch), "secret") {
		a.Errorf("the patch has plain content:\n%s", d.Patch)
	}
	testbed.Must(a.T, os.WriteFile(a.home+"/patch", d.Patch, 0o600))
	paths := d.paths()
	for _, l := range d.LeftOut {
		paths = slices.DeleteFunc(paths, func(path string) bool { return l.Reason == "hidden" && slices.Contains(l.Paths, path) })
	}
	differing := a.sh(`git clone -q app copy && cd copy && { [ ! -s ../patch ] || git apply ../patch; } || exit
		show() { if [ -L "$1" ]; then readlink "$1"; elif [ -f "$1" ]; then tr -d '\r' <"$1" | cksum; [ ! -x "$1" ] || echo x; fi; }
		for f in ` + script.QuoteAll(paths...) + `; do [ "$(show "./$f")" = "$(show "../app/$f")" ] || echo "$f"; done`)
	if differing != "" {
		a.Errorf("the patch does not rebuild %s", differing)
	}
}
