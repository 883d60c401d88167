package changes

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
)

const commitFunction = `commit() { echo $1 >$1; git add $1; git commit -qm $1; }
`

func (a account) wantRemedy(folder string, q Query, words, remedy string) {
	a.Helper()
	if _, err := a.diff(folder, q); err == nil || !strings.Contains(err.Error(), words) || !strings.Contains(problem.Hint(err), remedy) {
		a.Errorf("%+v: got %v, want %q with the remedy %q", q, err, words, remedy)
	}
}

func TestSinceIsTheMergeBase(t *testing.T) {
	t.Parallel()
	a := newAccount(t, committed+commitFunction+`git branch work; commit other.js; git checkout -q work; commit mine
		git clone -q --depth 1 --no-single-branch "file://$PWD" ../shallow
		git tag unrelated $(git commit-tree -m unrelated HEAD^{tree})`)
	a.wantFiles("app", Query{Since: "main"}, `"mine"+1-0`)
	a.wantRemedy("shallow", Query{Since: "origin/main"}, "shallow clone", "git fetch --unshallow")
	a.wantRemedy("app", Query{Since: "unrelated"}, "shares no history", "name a commit")
}

func TestAPartialCloneFetchesNothing(t *testing.T) {
	t.Parallel()
	a := newAccount(t, committed+`echo x | tee a new sub/in; git add .; git commit -qm two; git config uploadpack.allowFilter true
		git clone -q --filter=blob:none "file://$PWD" ../blobless; git clone -q --filter=tree:0 "file://$PWD" ../treeless`)
	q := Query{Since: "HEAD~1"}
	a.wantLeftOut(a.wantFiles("blobless", q, `"new"+1-0`), "missing:a,sub/in")
	a.sh(`git clone -q --filter=blob:none --sparse "file://$PWD/app" sparse; cd sparse; git sparse-checkout set --cone --sparse-index none; echo y >a`)
	a.wantLeftOut(a.wantFiles("sparse", Query{}, `"a"+1-1`), "")
	a.wantLeftOut(a.wantFiles("sparse", q, `"new"+1-0`), "missing:a,sub/in")
	a.wantRemedy("treeless", q, "partial clone", "git diff --stat HEAD~1...")
	for _, clone := range []string{"blobless", "treeless"} {
		a.sh("git -C " + clone + " diff --stat HEAD~1...")
		a.wantLeftOut(a.wantFiles(clone, q, `"a"+1-1 "new"+1-0 "sub/in"+1-1`), "")
	}
}

func TestAJobsDiffHasItsOwnWork(t *testing.T) {
	t.Parallel()
	const own = `"loose"+1-0 "mine"+1-0`
	const pushed = `git checkout -q --detach; commit pushed; git checkout -q iris/job; git merge -q @{-1}`
	for name, c := range map[string]struct{ then, want string }{
		"main has moved on":        {"true", own},
		"it has merged main":       {"git merge -q --no-edit main", own},
		"it has rebased":           {"git rebase -q main", own},
		"onto a fetched main":      {"git update-ref refs/remotes/origin/main main; git -C ../app reset -q --hard HEAD~1; git rebase -q origin/main", own},
		"onto the team's branch":   {"git branch -m main trunk; git rebase -q trunk", own},
		"main has merged it":       {"git -C ../app merge -q --no-edit iris/job", own},
		"rebased, and then merged": {"git rebase -q main; git -C ../app merge -q iris/job", own},
		"each merged the other":    {"git merge -q --no-edit main; git -C ../app merge -q iris/job", own},
		"after a push":             {pushed, own + ` "pushed"+1-0`},
		"it has undone its base":   {"git reset -q --hard HEAD~2", `"base"+0-1 "loose"+1-0`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newAccount(t, committed+commitFunction+`commit base; git tag start; git worktree add -q -b iris/job ../job; commit other.js
				cd ../job; commit mine; echo x >loose; `+c.then)
			a.wantFiles("job", Query{Start: strings.TrimSpace(a.sh("git -C app rev-parse start")), Checkout: a.home + "/app"}, c.want)
		})
	}
}
