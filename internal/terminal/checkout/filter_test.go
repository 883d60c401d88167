package checkout

import (
	"errors"
	"testing"

	"github.com/iris-teams/iris/internal/host/commits"
	"github.com/iris-teams/iris/internal/testbed"
)

func TestAFailingFilterSendsNoPlainText(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	const setUp = `git config filter.e.clean 'tr a-z n-za-m'; git config filter.view.smudge cat; git config filter.off.clean ''
		printf 'secret* filter=e\na filter=view\nb filter=off\n' >.gitattributes; echo password >secret; save secret; echo x | tee a >b; `
	w.sh("desk", setUp)
	w.sh("job", setUp)
	w.sendCheckout()
	w.pull()
	for _, step := range []string{"echo new >secret.new", "rm secret.new; echo other >secret"} {
		step = "git config filter.e.clean 'echo key is locked >&2; false'; " + step
		w.sh("desk", step)
		_, err := w.open("desk").SendCheckout(w.dial, nil)
		wantError(t, err, "nothing was sent", "key is locked", "secret")
		w.sh("job", step)
		w.pullFails("key is locked", "secret")
	}
}

func TestOnlyFiltersNeedClaudesPath(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.plainPath = true
	w.sh("job", "git config filter.e.clean cat; echo '*.key filter=e' >.gitattributes")
	w.pull()
	w.sh("job", "echo x >sub/new.key")
	if _, err := w.open("desk").Pull(w.dial); !errors.Is(err, commits.ErrNeedsPath) {
		t.Fatal(err)
	}
}

func TestAPushThatFailsHalfwayIsUndone(t *testing.T) {
	t.Parallel()
	faults := []struct{ cause, mend, want string }{
		{"git config filter.x.smudge 'echo key is locked >&2; false'", "", "key is locked"},
		{"git config filter.x.required true", "git config filter.x.smudge cat", "key is locked"},
		{": >../main/.git/refs/heads/iris/fix.lock", "rm ../main/.git/refs/heads/iris/fix.lock", "cannot lock ref"},
	}
	try := func(w *world) {
		w.sh("job", `git config filter.x.clean cat; printf 'w\r\n' >'w "x'; ln -s a link; echo z >z; printf 'z filter=x\nw* text\n' >.gitattributes`)
		w.sh("desk", "git merge -q "+w.pull().Branch+`; rm -r b sub link; mkdir b new; echo x | tee -a a b/x new/x sub link 'w "x' z; save mine`)
		for _, f := range faults {
			w.sh("job", f.cause)
			w.pushFails("nothing was pushed", "as they were", f.want)
			w.want("job", "readlink link; test ! -e new; find ../main/.git -name 'tmp_*' -o -name index.lock; "+f.mend, "a")
		}
		w.push()
		w.want("job", "git status --porcelain; cat z", "z\nx")
	}
	testbed.EachShell(t, func(t *testing.T, program string, flags []string) {
		t.Parallel()
		w := newWorld(t)
		w.shell = append([]string{program}, flags...)
		try(w)
	})
}

func TestHiddenEditsAreNamedAndStay(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	const hide = "git update-index --assume-unchanged a b; git update-index --skip-worktree sub/s; echo secret | tee a >sub/s"
	const marked = ", which is marked assume-unchanged or skip-worktree"
	w.sh("desk", hide)
	w.sh("job", hide)
	sent, pulled := w.sendCheckout(), w.pull()
	wantList(t, sent.LeftOut, "changes to a"+marked, "changes to sub/s"+marked)
	wantList(t, pulled.LeftOut, sent.LeftOut...)
	if sent.Changes+pulled.Uncommitted != "" {
		t.Fatalf("%+v, %+v", sent, pulled)
	}
}
