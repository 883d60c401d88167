package host

import (
	"context"
	"io"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/door"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/pkg/team"
)

// hosted is a Claude on its host. It implements team.Process.
type hosted struct {
	hosts   *Hosts
	link    *link
	team    config.Team // as it was at the start
	binding team.Binding
	setup   setup

	client   *door.Client
	doorErr  error // why an attached process has lost its door
	doorKept bool  // an attached process need not be handed its door again

	knownVersion bool        // the launch has printed a version that is recent enough
	streamPutOff atomic.Bool // see PutOffStream

	// Set under hosts.mu once the launch has printed them.
	rawHandle string
	handle    script.Handle

	cmd         *command
	spool       *spool // what is behind cmd, if the process is detached
	exited      chan struct{}
	exitErr     error       // set before exited closes
	ready       atomic.Bool // its wake has succeeded
	initialized bool        // it got through initialize, which is known once it is asked for its door
	doorIssued  bool        // IssueDoor has returned a door
}

func (h *Hosts) newProcess(l *link, t config.Team, b team.Binding, s setup) *hosted {
	return &hosted{
		hosts: h, link: l, team: t, binding: b, setup: s,
		client: l.site.NewClient(b, s.Given), exited: make(chan struct{}),
	}
}

// watchExit starts a goroutine that closes exited when the command ends. Stop makes
// sure that it does.
func (p *hosted) watchExit() {
	go func() {
		p.exitErr = p.cmd.Wait()
		close(p.exited)
	}()
}

func (p *hosted) Stdin() io.WriteCloser { return p.cmd.stdin }
func (p *hosted) Stdout() io.Reader     { return p.cmd.stdout }

func (p *hosted) KnownVersion() bool       { return p.knownVersion }
func (p *hosted) DoorKept() bool           { return p.doorKept }
func (p *hosted) DoorAccepted() bool       { return p.client.Accepted() }
func (p *hosted) WatchesCalls() bool       { return p.client.WatchesCalls() }
func (p *hosted) Calling(toolUseID string) { p.client.Calling(toolUseID) }
func (p *hosted) Awake()                   { p.ready.Store(true) }

func (p *hosted) IssueDoor(ctx context.Context) (*team.Door, error) {
	p.initialized = true
	if !p.client.HasDoor() {
		return nil, p.doorErr
	}
	issued, err := p.client.Issue(ctx)
	if err != nil {
		return nil, err
	}
	if p.spool != nil {
		p.client.NoteHandover()
		if err := p.store(); err != nil {
			return nil, err
		}
	}
	p.doorIssued = true
	return issued, nil
}

func (p *hosted) Needs() team.Need {
	need := p.client.Needs()
	t := p.hosts.Config().Teams[p.link.name]
	outdated := settingsDigest(t, p.binding.Folder) != p.setup.Settings || !reflect.DeepEqual(routeOf(t), p.link.route)
	if outdated && need != team.NeedsDoorNow {
		return team.NeedsRestart
	}
	return need
}

func (p *hosted) RuleFolder(ctx context.Context, folder string) (string, error) {
	return p.hosts.project(p.link.name, folder, p.link.runForOutput).ForRule(ctx)
}

func (p *hosted) Stop(ctx context.Context) (confirmed bool) {
	disconnect := p.hosts.disconnect
	defer func() {
		_ = p.cmd.Close()
		p.unbind(false)
		disconnect(p.link)
		p.hosts.Sweep(p.link.name) // if the host has not confirmed the end
	}()
	if p.rawHandle == "" {
		return true
	}
	// Over 128 is a signal, which may have ended the shell and not Claude.
	if status, ended := p.exitStatus(); ended && status <= 128 && !script.Detaches(p.team) && p.spool == nil {
		p.hosts.forget(p.key())
		return true
	}
	if p.spool != nil {
		_ = p.cmd.Close() // which frees a session for the script, on a host that has few
	}
	if err := p.hosts.reap(ctx, p.link, p.rawHandle); err != nil {
		return false
	}
	if p.ready.Load() { // a failed wake keeps no link: the user's fix may take effect only at a new login
		disconnect = p.hosts.disconnectOrKeep
	}
	if p.spool != nil {
		return true // a detached Claude's channel does not end with it, so there is nothing to wait for
	}
	select {
	case <-p.exited:
	case <-ctx.Done():
	case <-time.After(time.Second):
	}
	return true
}

// deregister frees what the daemon holds for the process. running says that the
// process lives on, and may be attached to again.
func (p *hosted) deregister(running bool) {
	p.unbind(running)
	p.hosts.disconnect(p.link)
}

// unbind is deregister, except that the link keeps its user.
func (p *hosted) unbind(running bool) {
	h := p.hosts
	h.mu.Lock()
	defer h.mu.Unlock()
	p.client.Unbind(running)
	delete(h.processes, p)
}
