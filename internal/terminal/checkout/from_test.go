package checkout

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/wire"
)

func (w *world) sendCheckout() *Sent {
	w.t.Helper()
	sent, err := w.open("desk/sub").SendCheckout(w.dial, func(Load, Kinship) error { return errors.New("it asked") })
	testbed.Must(w.t, err)
	return sent
}

func TestSendCheckout(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.ownFolder("main")
	w.sh("main", "head -c 500000 /dev/urandom >shared; save shared; git -C ../desk pull -q; echo m >m; save newer")
	w.sh("desk", `echo c >c; save unpushed; echo x >>shared; git add shared; rm b; head -c 100000 /dev/urandom >'new file'; echo secret >.env`)
	const refs = "git for-each-ref"
	before := w.checkoutOf("desk") + w.sh("desk", refs) + w.checkoutOf("main") + w.sh("main", refs)

	sent := w.sendCheckout()
	if sent.Bytes < 100000 || sent.Bytes > 102000 || len(sent.LeftOut) > 0 {
		t.Fatalf("%+v", sent)
	}
	w.want("main", "git log -1 --format=%s "+sent.Commit+"; git diff --name-status "+sent.Commit+" "+sent.Changes, "unpushed\nD\tb\nA\tnew file\nM\tshared")
	if w.checkoutOf("desk")+w.sh("desk", refs)+w.checkoutOf("main")+w.sh("main", refs) != before {
		t.Fatal("a checkout or a ref has changed")
	}
	w.sh("desk", "echo more >>c")
	if again := w.sendCheckout(); again.Bytes > 1000 {
		t.Fatalf("a second time: %+v", again)
	}
}

func TestSendCheckoutThenCommitAndPush(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh("desk", "echo mine >>a; echo n >n; echo draft >draft; rm b")
	sent := w.sendCheckout()
	w.sh("job", "git read-tree -u --reset "+sent.Changes+"; git reset -q")
	if p := w.pull(); p.Uncommitted != sent.Changes {
		t.Fatalf("the same work is %s there, and %s here", p.Uncommitted, sent.Changes)
	}
	w.folder.FromChanges = sent.Changes
	w.sh("job", "echo theirs >>n")
	w.sh("desk", "git add a n b; git commit -qm same; echo more >>a; git commit -qm more a")
	w.push()
	w.want("job", "git status --porcelain; tail -n 2 a; cat n", " M n\n?? draft\nmine\nmore\nn\ntheirs")
}

func TestSendCheckoutAsksBeforeAWholeHistory(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.ownFolder("main")
	w.sh(".", "rm -rf desk; git init -q desk; cd desk; head -c 50000 /dev/urandom >x; save one; echo y >y; save two")
	before := w.gitFolderOf("main")
	var asked Load
	_, err := w.open("desk").SendCheckout(w.dial, func(whole Load, _ Kinship) error {
		asked = whole
		return errors.New("no")
	})
	if err == nil || asked.Commits != 2 || w.gitFolderOf("main") != before {
		t.Fatalf("%v, %+v", err, asked)
	}
	sent, err := w.open("desk").SendCheckout(w.dial, func(Load, Kinship) error { return nil })
	if err != nil || sent.Bytes != asked.Bytes || sent.Changes != "" {
		t.Fatalf("%v, %+v", err, sent)
	}
	w.want("main", "git log --format=%s "+sent.Commit, "two\none")
}

func TestSendCheckoutNamesWhatStays(t *testing.T) {
	t.Parallel()
	testbed.Need(t, "git-lfs")
	w := newWorld(t)
	w.sh("desk", `for name in clean dirty ahead; do git submodule -q add "$PWD/../main" $name; done; save submodules
		echo x >dirty/x; (cd ahead; echo x >x; save x); git init -q nested; git lfs install --local; git lfs track '*.bin'; echo x >x.bin`)
	got := strings.Join(w.sendCheckout().LeftOut, "; ")
	if got != "the Git LFS content of x.bin; work in the submodule ahead; the nested repository nested; work in the submodule dirty" {
		t.Fatal(got)
	}
}

// cutStream fails once it has been written a part of a pack.
type cutStream struct {
	Stream
	room int
}

func (s *cutStream) Write(p []byte) (int, error) {
	if s.room -= len(p); s.room < 0 {
		return 0, io.ErrClosedPipe
	}
	return s.Stream.Write(p)
}

func TestACutLeavesNothingOnTheHost(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh("desk", "head -c 500000 /dev/urandom >big")
	before := w.gitFolderOf("main")
	_, err := w.open("desk").SendCheckout(func(args wire.StreamArgs) (Stream, error) {
		s, err := w.dial(args)
		return &cutStream{s, 200000}, err
	}, nil)
	if !errors.Is(err, io.ErrClosedPipe) || w.gitFolderOf("main") != before {
		t.Fatalf("%v, and the host has:\n%s", err, w.gitFolderOf("main"))
	}
	w.want(".", "ls -A tmp", "")
}
