package checkout

import (
	"errors"
	"fmt"
	"testing"
)

// asked returns what SendCheckout asks about, and Close if it sends without asking.
func (w *world) asked(dir string) (load Load, kinship Kinship) {
	w.t.Helper()
	kinship = Close
	declined := errors.New("no")
	sent, err := w.open(dir).SendCheckout(w.dial, func(l Load, k Kinship) error {
		load = l
		kinship = k
		return declined
	})
	if err == nil {
		return sent.Load, Close
	} else if !errors.Is(err, declined) {
		w.t.Fatal(err)
	}
	return load, kinship
}

func TestAHostMustShowTheHistoryThatItClaims(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	top := w.sh(".", `git init -q dots; cd dots; git config status.showUntrackedFiles no; git commit -q --allow-empty -m root
		echo 1 >rc; save one; echo 2 >rc; save two; echo 3 >rc; mkdir keys proj; echo k >keys/id; echo p >proj/p; pwd -P`)
	if load, kinship := w.asked("dots/proj"); kinship != Unrelated || load != (Load{top, 3, 1, 2, load.Bytes}) {
		t.Fatalf("%v, %+v", kinship, load)
	}
	for _, claim := range []string{"tail -n 1", "tail -n 2"} {
		w.prefix = `git() { case "$*" in *batch-check*) ` + claim + `;; *%T*) sed "s/$/ $(command git mktree </dev/null)/";; *) command git "$@";; esac; }`
		if _, kinship := w.asked("dots"); kinship != Unrelated {
			t.Fatalf("%s: %v", claim, kinship)
		}
	}
}

func TestOnlyAHostFarBehindIsAskedAbout(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	history := func(days ...int) (text string) {
		for _, day := range days {
			text += fmt.Sprintf("GIT_COMMITTER_DATE='%d +0000' git commit -q --allow-empty -m c; ", 2000000000+day*86400)
		}
		return text
	}
	const published = "git update-ref refs/remotes/origin/main HEAD"
	for _, c := range []struct {
		name, step string
		commits    int
		want       Kinship
	}{
		{"most, over months", history(1, 50, 100) + published, 3, Distant},
		{"most, over weeks", history(2, 20, 40) + published, 3, Close},
		{"unpushed", history(3, 50, 100), 3, Close},
		{"a small part", "git merge -q @{1}; " + history(200, 400) + published, 2, Close},
	} {
		w.sh("desk", "git reset -q --hard "+w.folder.Base+"; "+c.step)
		if load, kinship := w.asked("desk"); kinship != c.want || load.Commits != c.commits {
			t.Errorf("%s: %v, %+v", c.name, kinship, load)
		}
	}
}
