package commits

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/gitfacts"
)

func TestReadState(t *testing.T) {
	id := strings.Repeat("a", 40)
	in := strings.NewReader("format sha1\nhead " + id + "\nbranch \x1b[2J\nwork " + id + " " + id + "\nnested " + strings.Repeat("%s", 500) + "\nend\nthe pack")
	s, err := ReadState(in, "build")
	if err != nil || s.Head != id || s.Tree != id || s.Branch != `\x1b[2J` || len(s.LeftOut) != 1 || len(s.LeftOut[0]) > 400 {
		t.Fatalf("%+v, %v", s, err)
	}
	if rest, _ := io.ReadAll(in); string(rest) != "the pack" {
		t.Fatalf("it left %q", rest)
	}
	for _, said := range []string{
		"", "format sha1\n", "format md5\nend\n", "format sha1\nhead --all\nend\n", "format sha256\nhead " + id + "\nend\n",
		"format sha1\nwork " + id + " HEAD\nend\n", "format sha1\n" + strings.Repeat("nested x\n", 1000) + "end\n",
	} {
		if s, err := ReadState(strings.NewReader(said), "build"); !errors.Is(err, ErrNoState) {
			t.Errorf("%.60q gave %+v, %v", said, s, err)
		}
	}
}

func TestAReceiverNamesOnlyIDs(t *testing.T) {
	for _, have := range []string{"HEAD", "ab *", "ab'cd", "--all", strings.Repeat("a,", maxHave)} {
		if _, err := (Folder{}).Pull(gitfacts.Receiver{Have: have}, true); err == nil {
			t.Errorf("%.20q was accepted", have)
		}
	}
}
