//go:build pkcs11 && cgo

package keystore

import (
	"crypto/sha256"
	"encoding/hex"
	"os"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/atomicfile"
)

const maxRefusedPINs = 16

// refusedPINs remembers wrong PINs in a file, since every command may start a
// new process. A wrong PIN may be close to the right one, so the file has only
// two bytes of each one's hash, which many other PINs share.
type refusedPINs struct {
	path   string
	latest string // in case the file can't be written
}

func pinMark(serial, pin string) string {
	sum := sha256.Sum256([]byte(serial + "\x00" + pin))
	return hex.EncodeToString(sum[:2])
}

func (r *refusedPINs) marks() []string {
	data, _ := os.ReadFile(r.path)
	return strings.Fields(string(data))
}

func (r *refusedPINs) has(serial, pin string) bool {
	mark := pinMark(serial, pin)
	return mark == r.latest || slices.Contains(r.marks(), mark)
}

func (r *refusedPINs) add(serial, pin string) {
	r.latest = pinMark(serial, pin)
	marks := append(r.marks(), r.latest)
	_ = atomicfile.Write(r.path, []byte(strings.Join(marks[max(0, len(marks)-maxRefusedPINs):], "\n")+"\n"), 0o600)
}
