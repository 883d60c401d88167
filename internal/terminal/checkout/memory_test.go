package checkout

import (
	"bytes"
	"compress/zlib"
	"os"
	"path/filepath"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestASmallPackCannotTakeMuchMemory(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	// The start of a commit of 256 MB, and then empty blocks, which keep git holding it.
	pack := bytes.NewBufferString("PACK\x00\x00\x00\x02\x00\x00\x00\x01\x90\x80\x80\x80\x08")
	content, err := zlib.NewWriterLevel(pack, zlib.BestSpeed)
	testbed.Must(t, err)
	_, err = content.Write(make([]byte, 48<<20))
	testbed.Must(t, err)
	testbed.Must(t, content.Flush())
	testbed.Must(t, os.WriteFile(filepath.Join(w.root, "pack"), pack.Bytes(), 0o600))
	w.prefix = packing(`cat ../pack; for i in $(seq 400); do printf '\0\0\0\377\377' || exit; sleep 0.05; done`)

	before := w.gitFolderOf("desk")
	r := w.open("desk")
	r.memory = &memoryBound{}
	r.memory.left.Store(32 << 20)
	_, err = r.Pull(w.dial)
	wantError(t, err, "nothing was pulled", "far more memory")
	if w.gitFolderOf("desk") != before {
		t.Fatal("the git folder has changed")
	}
}
