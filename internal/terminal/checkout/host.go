package checkout

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

// maxListBytes bounds one of a host's lists.
const maxListBytes = 32 << 20

// Stream is an open stream to one of a host's git services.
type Stream interface {
	io.ReadWriter
	CloseWrite() error
	// Wait returns how the stream ended.
	Wait() error
	Close()
}

// Dial opens a stream to the team or job that is meant. It fills in their names.
type Dial func(wire.StreamArgs) (Stream, error)

// host is the other repository. All that it says is untrusted.
type host struct {
	wire.Repository
	stream Stream
	in     *bufio.Reader
}

// connect opens a stream to a repository that can trade commits with r. The caller must close it.
func (r *Repo) connect(dial Dial, args wire.StreamArgs) (*host, error) {
	stream, err := dial(args)
	if err != nil {
		return nil, err
	}
	h := &host{stream: stream, in: bufio.NewReaderSize(stream, 256<<10)}
	first, err := h.in.ReadSlice('\n')
	if err == nil {
		err = json.Unmarshal(first, &h.Repository)
	}
	if err == nil && h.Format != r.format {
		err = problem.New(problem.Conflict, "the repository of %s names its objects by %s, and this one by %s, so they can share no commit", h.name(), h.Format, r.format).
			WithHint("use a clone of the same repository")
	}
	if err != nil {
		stream.Close()
		return nil, err
	}
	return h, nil
}

func (h *host) name() string { return access.FullName(h.Team, h.Job) }

func (h *host) request(verb string, list []string) error {
	_, err := io.WriteString(h.stream, verb+"\n"+lines("", list)+"\n")
	return err
}

// ask makes a request whose answer is a list.
func (h *host) ask(verb string, list []string) ([]string, error) {
	if err := h.request(verb, list); err != nil {
		return nil, err
	}
	return h.readList()
}

func (h *host) readList() (list []string, err error) {
	for size := 0; size < maxListBytes; {
		line, err := h.in.ReadSlice('\n')
		if errors.Is(err, io.EOF) || errors.Is(err, bufio.ErrBufferFull) {
			break
		} else if err != nil {
			return nil, err
		}
		if len(line) == 1 {
			return list, nil
		}
		size += len(line) + 16 // with what it takes to hold a string
		list = append(list, strings.TrimSuffix(string(line), "\n"))
	}
	return nil, h.garbled()
}

func (h *host) garbled() error {
	return problem.New(problem.Failed, "the host of %s sent something that is no answer", h.name()).WithHint(`run "iris doctor %s"`, h.Team)
}

// finish ends the stream in good order.
func (h *host) finish() error {
	if err := h.stream.CloseWrite(); err != nil {
		return err
	}
	return h.stream.Wait()
}
