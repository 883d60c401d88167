package upstream

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/mark3labs/mcp-go/client/transport"
)

const (
	// codeTooLarge marks the error that stands in for an oversized response.
	codeTooLarge = -31413
	// A line that is this many times over the limit ends the stream.
	maxLineFactor = 32
)

// lineReader bounds the lines of a stream that many calls share. It skips an
// oversized response as it arrives and puts an error with the same id in its
// place, so only the call that asked for too much fails.
type lineReader struct {
	src     *bufio.Reader
	limit   int
	prefix  string                  // what precedes a message on its line
	inspect func(line []byte) error // optional
	failed  func(error)             // optional; told before the reader is

	pending []byte
	err     error
}

func (r *lineReader) Read(p []byte) (int, error) {
	for len(r.pending) == 0 {
		if r.err != nil {
			if r.failed != nil {
				r.failed(r.err)
			}
			return 0, r.err
		}
		r.pending, r.err = r.next()
		if r.inspect != nil && r.err == nil {
			if r.err = r.inspect(r.pending); r.err != nil {
				r.pending = nil
			}
		}
	}
	n := copy(p, r.pending)
	if r.pending = r.pending[n:]; len(r.pending) == 0 {
		r.pending = nil // an idle connection keeps no large line alive
	}
	return n, nil
}

func (r *lineReader) next() ([]byte, error) {
	var line []byte
	for {
		chunk, err := r.src.ReadSlice('\n')
		more := errors.Is(err, bufio.ErrBufferFull)
		switch {
		case len(line)+len(chunk) > r.limit:
			var o outline
			o.add(line)
			o.add(chunk)
			return r.skip(&o, err)
		case more:
			line = append(line, chunk...)
		case line == nil:
			return chunk, err
		default:
			return append(line, chunk...), err
		}
	}
}

// skip reads the rest of a line whose last read returned err.
func (r *lineReader) skip(o *outline, err error) ([]byte, error) {
	for skipped := 0; errors.Is(err, bufio.ErrBufferFull); {
		var chunk []byte
		chunk, err = r.src.ReadSlice('\n')
		if skipped += len(chunk); skipped/maxLineFactor > r.limit {
			return nil, transport.ErrMessageTooLarge
		}
		o.add(chunk)
	}
	var message struct {
		ID     *int64 `json:"id"`
		Method string `json:"method"`
	}
	if json.Unmarshal(bytes.TrimPrefix(o.text, []byte(r.prefix)), &message) != nil || message.ID == nil || message.Method != "" {
		return nil, err
	}
	return fmt.Appendf(nil, `%s{"jsonrpc":"2.0","id":%d,"error":{"code":%d,"message":"too large"}}`+"\n", r.prefix, *message.ID, codeTooLarge), err
}

// outline keeps only the top level of a JSON object, and empties the nested values.
// It finds the id of an oversized response, which may come after the result, without
// buffering that result as a decoder would.
type outline struct {
	text              []byte
	depth             int
	inString, escaped bool
}

func (o *outline) add(chunk []byte) {
	for _, c := range chunk {
		before := o.depth
		switch {
		case o.escaped:
			o.escaped = false
		case o.inString:
			o.escaped, o.inString = c == '\\', c != '"'
		case c == '"':
			o.inString = true
		case c == '{' || c == '[':
			o.depth++
		case c == '}' || c == ']':
			o.depth--
		}
		if min(before, o.depth) <= 1 && len(o.text) < 1024 {
			o.text = append(o.text, c)
		}
	}
}

// readCloser reads through a filter and closes what is beneath it.
type readCloser struct {
	io.Reader
	io.Closer
}
