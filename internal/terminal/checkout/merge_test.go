package checkout

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestThePrintedMergeWorks(t *testing.T) {
	t.Parallel()
	const files = "head -n 1 a; tail -n 2 a; cat draft c; test ! -e later || cat later"
	for name, c := range map[string]struct{ since, want string }{
		"as it was sent": {"", "1\n50\nours\ndraft\nmore\nc"},
		"edited since":   {"{ echo top; cat a; } >x; mv x a; git add a; echo later >later", "top\n50\nours\ndraft\nmore\nc\nlater"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			w.sh("desk", "echo mine >>a; echo draft >draft")
			w.folder.FromChanges = w.sendCheckout().Changes
			w.sh("job", "git read-tree -u --reset "+w.folder.FromChanges+"; git reset -q; echo c >c; git add c; git commit -qm c; { seq 50; echo ours; } >a; echo more >>draft")
			w.sh("desk", c.since)
			before := w.checkoutOf("desk")
			p := w.pull()
			if w.checkoutOf("desk") != before || p.MergeCommitted != "git merge "+p.Head[:shortID] {
				t.Fatalf("%+v", p)
			}
			w.sh("desk", p.Merge)
			w.want("desk", files, c.want)
			w.want("desk", "git show stash:a | tail -n 1; git show stash^3:draft", "mine\ndraft")
		})
	}
}

func TestOnlyChangesInTheWayAreStashed(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh("job", "echo n >n; save n; echo c >c")
	w.sh("desk", "echo mine >>a")
	if p := w.pull(); p.Merge != "git merge "+jobBranch || p.Stashes {
		t.Fatalf("%+v", p)
	}
	w.sh("desk", "echo n >n")
	w.sh("desk", w.pull().MergeCommitted)
	w.want("desk", "git status --porcelain; git log -1 --format=%s", "M  a\nn")
}

func TestPullListsWhatAMergeBrings(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh("job", "echo c >c; save c")
	w.pull()
	w.sh("job", "git commit -q --amend -m reworded")
	if p := w.pull(); p.CommitCount != 1 || p.FileCount != 1 || p.Files[0] != (File{"A", "c"}) {
		t.Fatalf("%+v", p)
	}
	w.sh("job", "echo 1 >b; save one; (cd ../main; echo 2 >b; save two); git rebase main || :")
	if p := w.pull(); p.Merge+p.MergeCommitted != "" || !strings.Contains(strings.Join(p.Notes, ""), "finish that rebase") {
		t.Fatalf("%+v", p)
	}
}

func TestPersonalFilesStayOnTheirSide(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh("desk", "echo mine | tee .env >x.log")
	w.sh("job", `printf './.env\0' >"$(git rev-parse --git-path iris-copies)"; echo '!.env' >.gitignore; echo theirs | tee .env >x.log`)
	p := w.pull()
	w.want("desk", "git diff --name-only HEAD "+p.Branch, ".gitignore\nx.log")
	wantList(t, p.Notes, "warning: a merge would replace your ignored x.log without asking, so move that away first")
}

func TestThePrintedMergeWorksWithoutLFSContent(t *testing.T) {
	t.Parallel()
	testbed.Need(t, "git-lfs")
	w := newWorld(t)
	w.sh("job", "git lfs install --local; git lfs track '*.bin'; echo x >x.bin; save x")
	w.sh("desk", "git lfs install --local; git remote remove origin")
	w.sh("desk", w.pull().Merge)
	w.want("desk", "git status --porcelain; head -c 7 x.bin", "version")
}

func TestMergingAgainFollowsWhatTheJobDidWithItsUncommittedWork(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh("job", "echo debug >debug; echo first >>a")
	w.sh("desk", w.pull().Merge)
	w.sh("job", "rm debug; echo second >>a; save a; echo draft >draft")
	w.sh("desk", "echo mine >mine")
	w.sh("desk", w.pull().Merge)
	w.want("desk", "test ! -e debug && tail -n 2 a && cat draft mine", "first\nsecond\ndraft\nmine")

	w.sh("job", "rm draft")
	w.sh("desk", w.pull().Merge)
	w.want("desk", "test ! -e draft && cat mine", "mine")
	if p := w.pull(); !p.Merged {
		t.Fatalf("%+v", p)
	}
}
