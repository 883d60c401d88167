package audit

import (
	"crypto/hmac"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/iris-teams/iris/internal/base/atomicfile"
)

// checkpoint records how far the log had reached. It is kept in a signed file
// outside the database.
type checkpoint struct {
	head link
	open []int64 // the intents up to head that had no outcome, so that recovery need not scan
}

type checkpointFile struct {
	ID        int64   `json:"id"`
	MAC       []byte  `json:"mac"`
	Open      []int64 `json:"open,omitempty"`
	Signature []byte  `json:"signature"`
}

const maxCheckpointBytes = 1 << 20

var (
	errNoCheckpoint  = errors.New("the checkpoint is missing")
	errBadCheckpoint = errors.New("the checkpoint was altered, or made with another key")
)

// siblingPath names a file that belongs to the log: audit.lock for audit.db.
func siblingPath(path, kind string) string {
	return strings.TrimSuffix(path, filepath.Ext(path)) + "." + kind
}

func checkpointPath(path string) string { return siblingPath(path, "checkpoint") }

func writeCheckpoint(path string, s *signer, c checkpoint) error {
	signature := s.sum(forCheckpoint, c.head, c.open)
	data, err := json.Marshal(checkpointFile{c.head.id, c.head.mac[:], c.open, signature[:]})
	if err != nil {
		return err
	}
	return atomicfile.Write(checkpointPath(path), append(data, '\n'), 0o600)
}

// readCheckpoint returns the checkpoint of the log at path, if s signed it.
func readCheckpoint(path string, s *signer) (checkpoint, error) {
	file, err := readCheckpointFile(path)
	if err != nil {
		return checkpoint{}, err
	}
	c := checkpoint{head: link{id: file.ID}, open: file.Open}
	copy(c.head.mac[:], file.MAC)
	if want := s.sum(forCheckpoint, c.head, c.open); !hmac.Equal(want[:], file.Signature) {
		return checkpoint{}, errBadCheckpoint
	}
	return c, nil
}

func readCheckpointFile(path string) (file checkpointFile, err error) {
	data, err := readBounded(checkpointPath(path), maxCheckpointBytes)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return file, errNoCheckpoint
	case err != nil:
		return file, err
	case json.Unmarshal(data, &file) != nil:
		return file, errBadCheckpoint
	}
	return file, nil
}

// lostCheckpoint reports whether the checkpoint is missing or forged, which is
// evidence of tampering. A failure to read the file is not.
func lostCheckpoint(err error) bool {
	return errors.Is(err, errNoCheckpoint) || errors.Is(err, errBadCheckpoint)
}

func readBounded(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	return io.ReadAll(io.LimitReader(f, limit))
}
