package upstream

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mark3labs/mcp-go/client/transport"
)

const (
	// A process is given exitGrace after its input closes, then termGrace after SIGTERM.
	exitGrace = 300 * time.Millisecond
	termGrace = 2 * time.Second

	maxQueued      = 1024 // messages that a process has not read yet
	maxQueuedBytes = 32 << 20
	maxStderrLine  = 1024
	stderrTail     = 5 // lines quoted when the process exits
)

// child is a stdio upstream. iris starts it, rather than mcp-go, to bound
// what it reads and writes and to end the whole process group.
type child struct {
	*transport.Stdio
	s     *connection
	cmd   *exec.Cmd
	group group

	stdin, stdout, stderr *os.File // our ends

	queue  chan []byte
	queued atomic.Int64 // bytes

	workers sync.WaitGroup
	exited  chan struct{} // closed once cmd.ProcessState is set
	drained chan struct{} // closed once nobody holds stderr, and tail is set
	tail    []string
}

func (s *connection) spawn() (transport.Interface, error) {
	p := &child{s: s, queue: make(chan []byte, maxQueued), exited: make(chan struct{}), drained: make(chan struct{})}
	if err := p.start(); err != nil {
		p.closePipes()
		return nil, fmt.Errorf("%w: %w", errNotRunning, err)
	}
	p.workers.Go(p.feed)
	p.workers.Go(p.drain)
	p.Stdio = transport.NewIO(&lineReader{src: bufio.NewReader(p.stdout), limit: s.server.messageLimit(), failed: p.lost}, input{p}, nil)
	transport.WithCommandLogger(slog.New(slog.DiscardHandler))(p.Stdio)
	p.SetRequestHandler(s.answerRequest)
	return p, nil
}

func (p *child) start() (err error) {
	if p.cmd, err = command(p.s.server.cfg); err != nil {
		return err
	}
	var in, out, errOut *os.File
	defer func() { closeFiles(in, out, errOut) }()
	if in, p.stdin, err = os.Pipe(); err != nil {
		return err
	}
	if p.stdout, out, err = os.Pipe(); err != nil {
		return err
	}
	if p.stderr, errOut, err = os.Pipe(); err != nil {
		return err
	}
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = in, out, errOut
	started := make(chan error)
	p.workers.Go(func() { p.supervise(started) })
	return <-started
}

func (p *child) supervise(started chan<- error) {
	// Linux ties the parent-death signal to the thread that started the child.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var err error
	p.group, err = startGroup(p.cmd)
	started <- err
	if err != nil {
		return
	}
	_ = p.cmd.Wait()
	close(p.exited)
	// Its last answers may be unread, but a child could keep stdout open for ever.
	if p.s.sleep(termGrace) {
		p.lost(io.EOF)
	}
}

// lost ends the connection when the process's stdout has ended. The error quotes the
// last lines of its stderr.
func (p *child) lost(err error) {
	if errors.Is(err, transport.ErrMessageTooLarge) || p.s.ctx.Err() != nil {
		p.s.end(err)
		return
	}
	cause := "it closed its output"
	if closedWithin(p.exited, exitGrace) {
		cause = p.cmd.ProcessState.String()
	}
	if closedWithin(p.drained, exitGrace) && len(p.tail) > 0 {
		cause += ": " + strings.Join(p.tail, " | ")
	}
	p.s.end(fmt.Errorf("%w: %s", errNotRunning, cause))
}

// input queues messages for feed. The transport writes under a lock and with no
// deadline, so a write that blocked would outlast every caller's timeout.
type input struct{ p *child }

func (in input) Write(message []byte) (int, error) {
	select {
	case <-in.p.exited:
		<-in.p.s.ctx.Done() // the connection is about to end, with the cause of the exit
		return 0, errUnsent
	default:
	}
	size := int64(len(message))
	if in.p.queued.Add(size) <= maxQueuedBytes {
		select {
		case in.p.queue <- bytes.Clone(message):
			return len(message), nil
		default:
		}
	}
	in.p.queued.Add(-size)
	return 0, errBacklog
}

func (input) Close() error { return nil }

func (p *child) feed() {
	defer closeFiles(p.stdin)
	for {
		select {
		case <-p.s.ctx.Done():
			return
		case message := <-p.queue:
			if _, err := p.stdin.Write(message); err != nil {
				// Normally it has exited, and the reader is about to say so.
				if p.s.sleep(termGrace) {
					p.s.end(fmt.Errorf("%w: it closed its input", errNotRunning))
				}
				return
			}
			p.queued.Add(-int64(len(message)))
		}
	}
}

// drain reads stderr to its end. It logs the start of each line, subject to the
// upstream's rate limit, and keeps the last lines in tail.
func (p *child) drain() {
	defer close(p.drained)
	sv := p.s.server
	r := bufio.NewReaderSize(p.stderr, 8*maxStderrLine)
	for continued := false; ; {
		chunk, more, err := r.ReadLine()
		if err != nil {
			return
		}
		if !continued && len(chunk) > 0 {
			line := cut(sv.secrets.scrub(string(chunk)), maxStderrLine)
			p.tail = append(p.tail[max(len(p.tail)-stderrTail+1, 0):], line)
			sv.stderr.Info().Str("stderr", line).Msg("upstream wrote")
		}
		continued = more
	}
}

// Close ends the process and all its group. The connection must have ended, which
// makes feed close the process's input.
func (p *child) Close() error {
	err := p.Stdio.Close()
	closedWithin(p.exited, exitGrace)
	p.group.terminate()
	// Children inherit stderr, so its end shows that they have finished too.
	deadline := time.Now().Add(termGrace)
	closedWithin(p.exited, termGrace)
	closedWithin(p.drained, time.Until(deadline))
	p.group.kill()
	p.closePipes()
	p.workers.Wait()
	return err
}

func (p *child) closePipes() { closeFiles(p.stdin, p.stdout, p.stderr) }

func closeFiles(files ...*os.File) {
	for _, f := range files {
		_ = f.Close() // harmless on a nil or closed file
	}
}

func closedWithin(c <-chan struct{}, d time.Duration) bool {
	select {
	case <-c:
		return true
	case <-time.After(d):
		return false
	}
}
