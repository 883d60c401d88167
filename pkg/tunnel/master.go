package tunnel

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"
)

// cancelLimit bounds a request that the master answers without asking the host.
const cancelLimit = 3 * time.Second

// master presents a ControlMaster that the user has opened as an ssh.Conn, so that
// a Client works through it as through a connection of its own, with the same
// limits and the same check of the forward.
//
// Each channel is a run of the ssh program that joins the master. Each remote
// forward leads to a Unix socket in a private folder here. Closing gives all of
// them back, and leaves the master running.
type master struct {
	ssh.ConnMetadata // nil: of its methods a Client uses only ServerVersion

	path, host   string
	forwardAgent bool
	control      net.Conn // idle; it keeps the master from timing out, and ends with it
	wire         *wireConn
	channels     chan ssh.NewChannel
	requests     chan *ssh.Request // never has any

	ctx     context.Context // ends at Close, which ends every ssh that was started
	end     context.CancelFunc
	workers sync.WaitGroup
	closing sync.Once

	mu       sync.Mutex // orders additions to workers and forwards with Close
	forwards []*masterForward
}

// shared reports whether the Client works through a ControlMaster.
func (c *Client) shared() bool {
	_, shared := c.conn.(*master)
	return shared
}

// masterForward is a remote forward that the master has been asked for.
type masterForward struct {
	spec     string // as for ssh -R
	port     uint32 // 0 until the host has granted one
	dir      string
	listener net.Listener
}

func (t *target) controlPath() string { return t.rehome(t.config.get("controlpath")) }

// masterAdvice says how to open a master for t.
func (t *target) masterAdvice() string {
	if t.controlPath() == "" {
		return fmt.Sprintf("let iris share a login of yours: add \"ControlPath ~/.ssh/cm-%%C\" for %s to ssh_config, then run `%s -fNM`", t.alias, t.sshCommand())
	}
	return fmt.Sprintf("let iris share a login of yours: run `%s -fNM`, which opens a ControlMaster", t.sshCommand())
}

func (t *target) dialMaster(ctx context.Context) (net.Conn, error) {
	if t.controlPath() == "" {
		return nil, os.ErrNotExist
	}
	return new(net.Dialer).DialContext(ctx, "unix", t.controlPath())
}

func (t *target) hasMaster(ctx context.Context) bool {
	conn, err := t.dialMaster(ctx)
	return err == nil && conn.Close() == nil
}

// joinMaster returns a Client that works through t's master, if there is one and
// the host still answers it.
func (t *target) joinMaster(ctx context.Context) (*Client, bool) {
	control, err := t.dialMaster(ctx)
	if err != nil {
		return nil, false
	}
	m := &master{
		path: t.controlPath(), host: t.host, forwardAgent: t.opts.ForwardAgent, control: control,
		channels: make(chan ssh.NewChannel), requests: make(chan *ssh.Request),
	}
	m.ctx, m.end = context.WithCancel(context.Background())
	m.wire = &wireConn{ReadWriteCloser: closeOnly{control, m}}
	c := newClient(t, m.wire, nil, m, m.channels, m.requests)
	c.spawn(func() {
		_, _ = io.Copy(io.Discard, control)
		_ = c.failLost(errors.New("its ControlMaster has ended"))
	})
	ctx, cancel := context.WithTimeout(ctx, min(t.opts.ConnectTimeout, defaultConnectTimeout))
	defer cancel()
	if _, _, err = c.request(ctx, "keepalive@openssh.com", nil); err != nil {
		_ = c.Close()
		return nil, false
	}
	return c, true
}

type closeOnly struct {
	io.ReadWriter
	io.Closer
}

// command returns an ssh command that goes through the master, with options, and
// then any words for the host. It reads no ssh_config, and can't fall back to a
// connection of its own.
func (m *master) command(ctx context.Context, options []string, words ...string) *exec.Cmd {
	args := []string{"-F", os.DevNull, "-S", strings.ReplaceAll(m.path, "%", "%%"), "-o", "ProxyCommand=false", "-o", "BatchMode=yes", "-T"}
	cmd := exec.CommandContext(ctx, "ssh", slices.Concat(args, options, []string{"--", m.host}, words)...)
	cmd.WaitDelay = 100 * time.Millisecond // the master holds copies of its pipes
	return cmd
}

// addWorker reports whether the master is still open. If it is, the caller must call
// workers.Done, which Close waits for.
func (m *master) addWorker() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ctx.Err() == nil {
		m.workers.Add(1)
	}
	return m.ctx.Err() == nil
}

func (m *master) ServerVersion() []byte { return nil }

func (m *master) Wait() error {
	<-m.ctx.Done()
	return net.ErrClosed
}

func (m *master) Close() error {
	m.closing.Do(func() {
		m.mu.Lock()
		m.end()
		forwards := m.forwards
		m.forwards = nil
		m.mu.Unlock()
		for _, f := range forwards {
			_ = f.listener.Close()
		}
		m.workers.Wait()
		for _, f := range forwards {
			m.cancel(f)
		}
		_ = m.control.Close()
		close(m.channels)
		close(m.requests)
	})
	return nil
}

// SendRequest carries out the global requests that a Client makes.
func (m *master) SendRequest(name string, _ bool, payload []byte) (bool, []byte, error) {
	if !m.addWorker() {
		return false, nil, net.ErrClosed
	}
	defer m.workers.Done()
	var bound bindAddress
	switch {
	case name == "keepalive@openssh.com":
		return false, nil, m.ping()
	case ssh.Unmarshal(payload, &bound) != nil:
	case name == "tcpip-forward":
		return m.forward(bound)
	case name == "cancel-tcpip-forward":
		f := m.take(func(f *masterForward) bool { return f.port == bound.Port })
		return f != nil && m.cancel(f), nil, nil
	}
	return false, nil, nil
}

// ping checks that the host answers. "ssh -O check" asks only the master, and a
// master does not pass on keepalives, so ping runs a command. A refused session also
// counts as an answer.
func (m *master) ping() error {
	var stderr tail
	cmd := m.command(m.ctx, nil, "exit")
	cmd.Stderr = &stderr
	err := cmd.Run()
	exit, exited := errors.AsType[*exec.ExitError](err)
	if err == nil || errors.Is(err, exec.ErrWaitDelay) || exited && exit.Exited() && exit.ExitCode() != sshFailed || refusedSession(&stderr) {
		m.wire.reads.Add(1)
		return nil
	}
	return fmt.Errorf("its ControlMaster does not work: %w", err)
}

func (m *master) forward(bound bindAddress) (ok bool, reply []byte, err error) {
	f := &masterForward{}
	if f.dir, err = socketFolder(); err != nil {
		return false, nil, err
	}
	socket := filepath.Join(f.dir, "door")
	if f.listener, err = net.Listen("unix", socket); err != nil {
		return false, nil, errors.Join(err, os.RemoveAll(f.dir))
	}
	f.spec = fmt.Sprintf("%s:%d:%s", bound.Host, bound.Port, socket)
	out, err := m.command(m.ctx, []string{"-O", "forward", "-R", f.spec}).Output()
	port := int(bound.Port)
	if port == 0 {
		port = positive(string(bytes.TrimSpace(out)))
	}
	m.mu.Lock()
	granted := err == nil && m.ctx.Err() == nil
	if granted {
		f.port, m.forwards = uint32(port), append(m.forwards, f)
		m.workers.Go(func() { m.accept(f) })
	}
	m.mu.Unlock()
	if !granted {
		m.cancel(f) // if ssh was cut short, the host may have granted it all the same
		return false, nil, m.ctx.Err()
	}
	return true, ssh.Marshal(struct{ Port uint32 }{f.port}), nil
}

// socketFolder makes a private folder whose name suits a socket and ssh -R.
func socketFolder() (string, error) {
	parent := os.TempDir()
	if len(parent) > 60 || !filepath.IsAbs(parent) || !isPlainWord(parent, "/._-") {
		parent = "/tmp"
	}
	return os.MkdirTemp(parent, "iris-forward")
}

// take removes and returns the first forward that matches, or nil.
func (m *master) take(match func(*masterForward) bool) *masterForward {
	m.mu.Lock()
	defer m.mu.Unlock()
	i := slices.IndexFunc(m.forwards, match)
	if i < 0 {
		return nil
	}
	f := m.forwards[i]
	m.forwards = slices.Delete(m.forwards, i, i+1)
	return f
}

// cancel removes a forward from the master. The master outlives iris, and would
// otherwise keep the port open.
func (m *master) cancel(f *masterForward) bool {
	_ = f.listener.Close()
	ctx, cancel := context.WithTimeout(context.Background(), cancelLimit)
	defer cancel()
	err := m.command(ctx, []string{"-O", "cancel", "-R", f.spec}).Run()
	_ = os.RemoveAll(f.dir)
	return err == nil
}

// accept presents a forward's connections as channels that the host asks to open.
func (m *master) accept(f *masterForward) {
	for {
		conn, err := f.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil { // out of descriptors
			time.Sleep(50 * time.Millisecond)
			continue
		}
		ch := newSocketChannel(m.ctx, conn.(*net.UnixConn), f.port)
		select {
		case m.channels <- ch:
		case <-m.ctx.Done():
			_ = ch.Close()
		}
	}
}

// OpenChannel opens a session, or a connection onward from the host.
func (m *master) OpenChannel(kind string, data []byte) (ssh.Channel, <-chan *ssh.Request, error) {
	options, words := []string{"-a"}, []string{bootstrap}
	if m.forwardAgent {
		options[0] = "-A"
	}
	if kind == "direct-tcpip" {
		var to endpoints
		if err := ssh.Unmarshal(data, &to); err != nil {
			return nil, nil, err
		}
		options, words = []string{"-W", net.JoinHostPort(to.Host, strconv.Itoa(int(to.Port)))}, nil
	}
	p, err := m.startChannel(options, words)
	if err != nil {
		return nil, nil, err
	}
	return p, p.requests, nil
}
