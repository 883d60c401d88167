package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"reflect"
	"strings"
	"sync/atomic"
	"time"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/plain"
	"github.com/iris-teams/iris/internal/problem"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/certs"
	"github.com/iris-teams/iris/pkg/team"
	"github.com/iris-teams/iris/pkg/tunnel"
)

// The headers that a door takes.
const (
	KeyHeader     = "X-Iris-Api-Key"
	BindingHeader = "X-Iris-Session-Id"
)

// process implements team.Process.
type process struct {
	hosts   *Hosts
	link    *link
	team    config.Team // as it was at the start
	binding string
	chain   access.Chain
	door    *door                // nil if it has none
	trusts  []*certs.Certificate // the current one at its start comes last

	// Set under hosts.mu once the launch has printed them.
	record string
	handle handle

	cmd     *command
	exited  chan struct{}
	exitErr error       // set before exited closes
	ready   atomic.Bool // the Manager has begun to serve with it
	greeted bool        // it has been asked for its door, so it got through initialize
}

// Start implements team.Host.
func (h *Hosts) Start(ctx context.Context, l team.Launch) (team.Process, error) {
	name := l.Conversation.Team
	t, ok := h.Config().Teams[name]
	if !ok {
		return nil, problem.New(problem.NotFound, "there is no team named %s", name)
	}
	if h.DoorWanted(name) {
		if err := h.Trust.LoadKey(ctx, name); err != nil {
			return nil, failure(name, err)
		}
	}
	link, err := h.acquire(ctx, name, t)
	if err != nil {
		if link != nil {
			h.release(link)
		}
		return nil, failure(name, err)
	}
	p, err := h.launch(ctx, link, t, l)
	if err != nil {
		return nil, failure(name, err)
	}
	return p, nil
}

// launch takes over the caller's use of link.
func (h *Hosts) launch(ctx context.Context, link *link, t config.Team, l team.Launch) (*process, error) {
	p := &process{hosts: h, link: link, team: t, binding: l.Binding, chain: l.Conversation.Chain(), exited: make(chan struct{})}
	var bundle []byte
	h.mu.Lock()
	if p.door = link.door; p.door != nil {
		h.advanceCertificate(p.door)
		p.trusts = []*certs.Certificate{p.door.serving.Load()}
		if current := h.Certificate.Current(); current != p.trusts[0] {
			p.trusts = append(p.trusts, current)
		}
		for _, c := range p.trusts {
			bundle = append(bundle, c.PEM()...)
		}
		h.Trust.Bind(l.Binding, l.Conversation)
	}
	h.processes[p] = true
	h.mu.Unlock()

	var err error
	if p.cmd, err = link.start(ctx, launchScript(link.name, t, l.Args, bundle)); err != nil {
		p.detach()
		return nil, err
	}
	go func() { // ends with the command, which Stop sees to
		p.exitErr = p.cmd.Wait()
		close(p.exited)
	}()
	if err := p.enrol(ctx); err != nil {
		p.Stop(ctx)
		return nil, err
	}
	return p, nil
}

// enrol reads the launch's first line, and records the process so that it can
// be ended even after a crash.
func (p *process) enrol(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { _ = p.cmd.Close() })()
	word, record, _ := strings.Cut(readLine(p.cmd.stdout), " ")
	handle, ok := parseHandle(record)
	if word != started || !ok {
		return cmp.Or(ctx.Err(), p.link.Err(), p.launchError(word))
	}
	h := p.hosts
	h.mu.Lock()
	p.record, p.handle = record, handle
	h.mu.Unlock()
	if _, err := h.DB.Exec(`INSERT OR REPLACE INTO processes (team, place, handle) VALUES (?, ?, ?)`, p.link.name, p.link.place, record); err != nil {
		return problem.Private(problem.Unavailable, "cannot record the process: %w", err).WithHint("check the free space in the iris home")
	}
	return nil
}

// readLine reads no further than the line's end: what follows is Claude's.
func readLine(r io.Reader) string {
	var line []byte
	for b := make([]byte, 1); len(line) < 2048; line = append(line, b[0]) {
		if _, err := io.ReadFull(r, b); err != nil || b[0] == '\n' {
			break
		}
	}
	return string(line)
}

func (p *process) where() string {
	if !p.team.IsRemote() {
		return "this machine"
	}
	d, _ := tunnel.Parse(p.team.Remote) // it has been dialled
	return d.Host
}

func (p *process) launchError(word string) error {
	switch word {
	case missingFolder:
		return problem.Private(problem.Failed, "the folder %s does not exist on %s, or cannot be entered", p.team.Path, p.where()).
			WithHint("create it, or correct the team's path")
	case missingClaude:
		return problem.Private(problem.Failed, "%s was not found on %s", cmp.Or(p.team.ClaudePath, "claude"), p.where()).
			WithHint("install Claude Code there, or set the team's claudePath (--claude-path) to where it is")
	case missingTemp:
		return problem.Private(problem.Failed, "cannot make a temporary folder on %s", p.where()).
			WithHint("free some space in its /tmp, or set TMPDIR in the team's env")
	}
	return problem.Private(problem.Failed, "the shell on %s did not start claude%s", p.where(), p.lastWords()).
		WithHint("check that the account may run /bin/sh")
}

func (p *process) lastWords() string {
	text := strings.Join(strings.Fields(p.cmd.Stderr()), " ")
	if text == "" {
		return ""
	}
	return ": " + plain.Line(text[max(0, len(text)-400):])
}

func (p *process) Stdin() io.WriteCloser { return p.cmd.stdin }
func (p *process) Stdout() io.Reader     { return p.cmd.stdout }

func (p *process) Door(ctx context.Context) (*team.Door, error) {
	p.greeted = true
	if p.door == nil {
		return nil, nil
	}
	if p.hosts.moved(p.link) {
		return nil, problem.New(problem.Conflict, "%s has moved to another host", p.link.name)
	}
	key, err := p.hosts.Trust.Hand(ctx, p.link.name, p.binding)
	if err != nil {
		return nil, err
	}
	return &team.Door{
		URL:     fmt.Sprintf("https://127.0.0.1:%d/mcp", p.door.port),
		Headers: map[string]string{KeyHeader: key, BindingHeader: p.binding},
	}, nil
}

func (p *process) Needs() team.Need {
	p.ready.Store(true)
	h, was := p.hosts, p.team
	t := h.Config().Teams[p.link.name]
	h.mu.Lock()
	doorOpen := p.door != nil && p.door == p.link.door && !h.moved(p.link)
	h.mu.Unlock()
	need := team.NeedsNothing
	if doorOpen {
		need = h.Trust.Needs(p.binding)
	}
	hasDoor := p.door != nil
	if need != team.NeedsDoorNow && (hasDoor != h.DoorWanted(p.link.name) || hasDoor != doorOpen ||
		(hasDoor && p.trusts[len(p.trusts)-1] != h.Certificate.Current()) ||
		t.Path != was.Path || t.ClaudePath != was.ClaudePath || !maps.Equal(t.Env, was.Env) ||
		!reflect.DeepEqual(routeOf(t), p.link.route)) {
		return team.NeedsRestart
	}
	return need
}

func (p *process) Explain(ctx context.Context, seen error) error {
	return failure(p.link.name, p.explain(ctx, seen))
}

func (p *process) explain(ctx context.Context, seen error) error {
	if errors.Is(seen, claude.ErrNotLoggedIn) || errors.Is(seen, claude.ErrTooOld) {
		return seen
	}
	if errors.Is(seen, claude.ErrNotConnected) {
		if err := p.hosts.Blocked(p.chain); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	select {
	case <-p.exited:
	case <-time.After(500 * time.Millisecond):
	case <-ctx.Done():
	}
	if _, ended := p.exitStatus(); !ended && p.team.IsRemote() {
		if err := p.probeLink(ctx); err != nil {
			return err
		}
	}
	if !p.greeted && !claude.NoTranscript(p.cmd.Stderr()) && !claude.SessionExists(p.cmd.Stderr()) {
		// An old claude fails in many ways, and none of them names its version.
		if out, err := p.link.errand(ctx, versionScript(p.team)); err == nil && strings.Contains(out, ".") {
			if err := claude.CheckVersion(out); err != nil {
				return err
			}
		}
	}
	if status, ended := p.exitStatus(); ended {
		return problem.Private(problem.Failed, "claude exited with status %d%s", status, cmp.Or(p.lastWords(), ": "+seen.Error())).
			WithHint("run \"iris doctor %s\"", p.link.name)
	}
	return seen
}

// probeLink tells a silent Claude from a silent host, and closes a dead link.
func (p *process) probeLink(ctx context.Context) error {
	if _, err := p.link.errand(ctx, "exit 0"); err == nil {
		return nil
	}
	if err := p.link.Err(); err != nil || errors.Is(ctx.Err(), context.Canceled) {
		return err
	}
	_ = p.link.Close()
	return &lostError{"the connection to " + p.where() + " stopped answering", "iris reconnects by itself; check the host and the network"}
}

// exitStatus reports a launch that ran to its end, and so has tidied up.
func (p *process) exitStatus() (status int, ended bool) {
	select {
	case <-p.exited:
	default:
		return 0, false
	}
	var exit interface{ ExitStatus() int }
	if errors.As(p.exitErr, &exit) {
		return exit.ExitStatus(), true
	}
	return 0, p.exitErr == nil
}

func (p *process) Stop(ctx context.Context) {
	defer p.detach()
	defer func() { _ = p.cmd.Close() }()
	if p.record == "" {
		return
	}
	// Over 128 is a signal, which may have ended the shell and not Claude.
	if status, ended := p.exitStatus(); ended && status <= 128 {
		p.hosts.forget(p.link.name, p.record)
		return
	}
	if err := p.hosts.reap(ctx, p.link, p.record); err != nil {
		p.hosts.Log.Warn().Str("team", p.link.name).Err(err).Msg("a process is left for the next wake to end")
		return
	}
	select {
	case <-p.exited:
	case <-ctx.Done():
	case <-time.After(time.Second):
	}
}

func (p *process) detach() {
	h := p.hosts
	h.Trust.Unbind(p.binding)
	h.mu.Lock()
	delete(h.processes, p)
	h.advanceCertificate(p.door)
	h.mu.Unlock()
	h.release(p.link)
}
