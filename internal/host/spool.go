package host

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/host/script"
)

var errDropped = &lostError{"the session that was attached to claude ended", "iris attaches again by itself"}

// spool makes a detached Claude look like a command on this link: its output
// is read from a file on the host, and its input goes to a FIFO there. The
// scripts in script/sh are the other side.
type spool struct {
	link   *link
	handle script.Handle

	// Only the goroutine that reads uses these.
	offset     int64
	headerRead bool

	open    context.Context // ends at Close, or when the input is closed
	close   context.CancelFunc
	writing sync.Mutex

	mu  sync.Mutex
	cmd *command
	why string // set if the host has said that Claude has ended

	finish sync.Once
	done   chan struct{}
	err    error // how Claude ended, or the link; set before done closes
}

// newSpool takes over a script that has run attach, and has to be closed.
func newSpool(l *link, h script.Handle, cmd *command, offset int64) *spool {
	s := &spool{link: l, handle: h, cmd: cmd, offset: offset, done: make(chan struct{})}
	s.open, s.close = context.WithCancel(context.Background())
	return s
}

// awaitHeader waits for the host's answer to attach. Without it, the first Read does.
func (s *spool) awaitHeader(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { _ = s.Close() })()
	if err := s.readHeader(s.cmd); err != nil {
		_ = s.Close()
		return cmp.Or(ctx.Err(), err)
	}
	return nil
}

// startHeartbeat tells the host at every beat that iris is still attached, until the
// spool is closed.
func (s *spool) startHeartbeat(beat time.Duration) {
	s.send([]byte("!\n")) // so that relay drops a line that an earlier attachment left unfinished
	go func() {
		tick := time.NewTicker(beat)
		defer tick.Stop()
		for {
			s.send([]byte("beat\n"))
			select {
			case <-tick.C:
			case <-s.open.Done():
				return
			}
		}
	}()
}

func (s *spool) readHeader(cmd *command) error {
	s.headerRead = true
	word, why, _ := strings.Cut(script.ReadLine(cmd.stdout), " ")
	if word == script.Elsewhere {
		return &elsewhereError{s.link.name, s.handle.Machine(), why}
	}
	if word != script.Attached && word != script.Ended {
		return cmp.Or[error](s.link.Err(), errDropped)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if word == script.Ended {
		s.why = cmp.Or(why, "gone")
	}
	return nil
}

func (s *spool) current() (cmd *command, why string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.cmd, s.why
}

// Read ends with io.EOF only if Claude has ended and all its output has been read.
func (s *spool) Read(p []byte) (int, error) {
	if !s.headerRead {
		if err := s.readHeader(s.cmd); err != nil {
			s.end(err)
			return 0, err
		}
	}
	for {
		cmd, why := s.current()
		n, err := cmd.stdout.Read(p)
		if s.offset += int64(n); n > 0 || err == nil {
			return n, nil
		}
		if why != "" {
			var exit interface{ ExitStatus() int }
			if err = cmd.Wait(); err == nil || errors.As(err, &exit) {
				s.end(err)
				return 0, io.EOF
			}
		} else if err = s.fetchRest(); err == nil {
			continue
		}
		s.end(err)
		return 0, err
	}
}

// fetchRest attaches again after the script has ended on a link that is still
// alive. The host ends the script when Claude exits, possibly before the last lines
// have been sent.
func (s *spool) fetchRest() error {
	ctx, cancel := context.WithTimeout(s.open, 30*time.Second)
	defer cancel()
	old, _ := s.current()
	if _ = old.Close(); ctx.Err() != nil {
		return net.ErrClosed
	}
	cmd, err := s.link.start(ctx, lasting, s.handle.Attach(s.offset))
	if err != nil {
		return err
	}
	s.mu.Lock()
	s.cmd = cmd
	s.mu.Unlock()
	context.AfterFunc(s.open, func() { _ = cmd.Close() })
	if err := s.readHeader(cmd); err != nil {
		return err
	}
	if _, why := s.current(); why == "" {
		return errDropped // Claude still runs, but input may have been lost; a full attach repairs that
	}
	return nil
}

// spoolInput takes one whole line of JSON in each Write.
type spoolInput struct{ *spool }

func (in spoolInput) Write(line []byte) (int, error) {
	in.send(append(asciiJSON(bytes.TrimSuffix(line, []byte("\n"))), "\t\n"...))
	return len(line), nil
}

// send writes to the script. It ignores a failure, since Read will meet the cause
// and report it.
func (s *spool) send(data []byte) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if cmd, why := s.current(); why == "" {
		_, _ = cmd.stdin.Write(data)
	}
}

// asciiJSON escapes what some shells' read would mangle.
func asciiJSON(text []byte) []byte {
	out := make([]byte, 0, len(text)+2)
	for _, r := range string(text) {
		if r < utf8.RuneSelf {
			out = append(out, byte(r))
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}

func (s *spool) end(err error) {
	s.finish.Do(func() {
		s.err = err
		close(s.done)
	})
}

func (s *spool) Wait() error {
	<-s.done
	return s.err
}

func (s *spool) Stderr() string {
	cmd, _ := s.current()
	return cmd.Stderr()
}

// Close leaves Claude running.
func (s *spool) Close() error {
	s.close()
	s.end(net.ErrClosed)
	cmd, _ := s.current()
	return cmd.Close()
}

func (s *spool) command() *command { return &command{spoolInput{s}, s, s} }
