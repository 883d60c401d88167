package checkout

import (
	"strings"
	"testing"
)

func TestSubmodulesFollowAPush(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.addSubmodule(`m "é"`)
	bump := func(step string) []string {
		w.sh("desk", "(cd m*; "+step+"); save bump")
		return w.push().NotFollowed
	}
	wantNoWork := func() *Pulled {
		t.Helper()
		p := w.pull()
		if p.Uncommitted != "" {
			t.Fatalf("%+v", p)
		}
		return p
	}
	wantParts(t, strings.Join(bump("echo 2 >l; save two"), ""), "neither it nor the team's copy has the new one")
	p := wantNoWork()
	wantList(t, p.LeftOut)
	wantParts(t, strings.Join(p.Notes, ""), "is at an older commit")

	wantList(t, bump("echo 3 >l; save three; git -C ../../main/m* fetch -q \"$PWD\" HEAD:new"))
	w.want("job", "git status --porcelain; cat m*/l", "3")
	p = wantNoWork()
	wantList(t, append(p.LeftOut, p.Notes...))

	w.sh("job", "cd m*; echo theirs >>l")
	wantParts(t, strings.Join(bump("git checkout -q HEAD^"), ""), "it has work of its own")
	wantParts(t, strings.Join(wantNoWork().LeftOut, ""), "work in the submodule")

	w.sh("job", "cd m*; git checkout -q l; echo theirs >x.log")
	wantParts(t, strings.Join(bump("echo mine >x.log; git add -f x.log; save log; git -C ../../main/m* fetch -q \"$PWD\" HEAD:log"), ""), "could not be checked out")
	w.want("job", "cat m*/l m*/x.log; find . -name '*.lock'", "3\ntheirs")

	w.sh("desk", `git rm -qf m*; git submodule -q add "$PWD/../lib" other; save other`)
	wantParts(t, strings.Join(w.push().NotFollowed, ""), "the folder of the removed submodule", "the submodule other is not checked out")
}

func TestPushDeletesNoSubmodulesWork(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.addSubmodule("d/m")
	w.sh("job", "echo precious >d/m/new")
	for step, want := range map[string]string{
		"echo f >d/m": "replace the submodule d/m", "ln -s ../a d/m": "replace the submodule d/m",
		"rmdir d; echo f >d": "d/m", "mkdir d/m; echo f >d/m/new": "d/m/new",
	} {
		w.sh("desk", "git reset -q --hard origin/main; git rm -qf d/m; mkdir -p d; "+step+"; save replace")
		w.pushFails("nothing was pushed", want)
	}
	w.sh("job", "rm -rf d/m; mkdir d/m")
	w.push()
}
