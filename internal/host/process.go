package host

import (
	"context"
	"io"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/team"
)

// The headers that a door takes.
const (
	KeyHeader     = "X-Iris-Api-Key"
	BindingHeader = "X-Iris-Session-Id"
)

// process implements team.Process.
type process struct {
	hosts    *Hosts
	link     *link
	team     config.Team // as it was at the start
	binding  string
	owner    team.Binding
	door     *door       // nil if it has none
	doorErr  error       // why an attached process has lost its door
	doorKept bool        // an attached process need not be handed its door again
	accepted atomic.Bool // the door has accepted a request since it was handed over
	setup    setup       // changed under hosts.mu

	knownVersion bool        // see KnownVersion
	streamPutOff atomic.Bool // see PutOffStream

	tokens    tokens
	keyOnHost atomic.Bool // the key of its client certificate is still in a file on the host

	// Set under hosts.mu once the launch has printed them.
	rawHandle string
	handle    handle

	cmd         *command
	spool       *spool // what is behind cmd, if the process is detached
	exited      chan struct{}
	exitErr     error       // set before exited closes
	ready       atomic.Bool // its wake has succeeded
	initialized bool        // it got through initialize, which is known once it is asked for its door
}

func (h *Hosts) newProcess(link *link, t config.Team, b team.Binding) *process {
	return &process{hosts: h, link: link, team: t, binding: b.ID, owner: b, exited: make(chan struct{})}
}

// watchExit starts a goroutine that closes exited when the command ends. Stop makes
// sure that it does.
func (p *process) watchExit() {
	go func() {
		p.exitErr = p.cmd.Wait()
		close(p.exited)
	}()
}

func (p *process) Stdin() io.WriteCloser { return p.cmd.stdin }
func (p *process) Stdout() io.Reader     { return p.cmd.stdout }

// KnownVersion implements team.Process. See versionLine.
func (p *process) KnownVersion() bool { return p.knownVersion }

func (p *process) IssueDoor(ctx context.Context) (*team.Door, error) {
	p.initialized = true
	if p.door == nil {
		return nil, p.doorErr
	}
	if p.hosts.moved(p.link) {
		return nil, problem.New(problem.Conflict, "%s has moved to another host", p.link.name)
	}
	key, err := p.hosts.Trust.KeyFor(ctx, p.link.name, p.binding)
	if err == nil {
		key, err = p.credential(ctx, key)
	}
	if err == nil && p.spool != nil {
		err = p.recordDoor()
	}
	if err != nil {
		return nil, err
	}
	return &team.Door{
		URL:     p.doorURL(),
		Headers: map[string]string{KeyHeader: key, BindingHeader: p.binding},
	}, nil
}

// recordDoor stores the port, the key's date and the binding that a detached process
// is about to be handed, so that a later attach knows what it has.
func (p *process) recordDoor() error {
	h, s, own := p.hosts, &p.setup, hash(p.binding)
	issuedAt := h.Trust.TeamAccess(p.link.name).KeyIssuedAt
	p.accepted.Store(false)
	h.mu.Lock()
	s.Port, s.KeyIssuedAt = p.door.port, issuedAt
	if !slices.Contains(s.Bindings, own) {
		if len(s.Bindings) == maxBindings {
			delete(p.link.bindings, s.Bindings[0])
			s.Bindings = s.Bindings[1:]
		}
		s.Bindings, p.link.bindings[own] = append(s.Bindings, own), p
	}
	h.mu.Unlock()
	return p.store()
}

// Awake implements team.Process.
func (p *process) Awake() { p.ready.Store(true) }

func (p *process) Needs() team.Need {
	h := p.hosts
	t := h.Config().Teams[p.link.name]
	h.mu.Lock()
	doorOpen := p.door != nil && p.door == p.link.door && !h.moved(p.link)
	h.mu.Unlock()
	need := team.NeedsNothing
	if doorOpen {
		if need = h.Trust.Needs(p.binding); need == team.NeedsNothing && p.tokenDue() && !h.Trust.TeamAccess(p.link.name).Revoked() {
			need = team.NeedsDoor
		}
	}
	hasDoor := p.door != nil
	if need != team.NeedsDoorNow && (hasDoor != h.DoorWanted(p.link.name) || hasDoor != doorOpen ||
		(hasDoor && p.setup.Trusts[len(p.setup.Trusts)-1] != h.Certificate.Current().Fingerprint()) ||
		settingsDigest(t) != p.setup.Settings || !reflect.DeepEqual(routeOf(t), p.link.route)) {
		return team.NeedsRestart
	}
	return need
}

func (p *process) Stop(ctx context.Context) {
	release := p.hosts.release
	defer func() {
		_ = p.cmd.Close()
		p.unbind(false)
		release(p.link)
	}()
	if p.rawHandle == "" {
		return
	}
	// Over 128 is a signal, which may have ended the shell and not Claude.
	if status, ended := p.exitStatus(); ended && status <= 128 && !detaches(p.team) && p.spool == nil {
		p.hosts.forget(p.link.name, p.rawHandle)
		return
	}
	if err := p.hosts.reap(ctx, p.link, p.rawHandle); err != nil {
		p.hosts.Log.Warn().Str("team", p.link.name).Err(err).Msg("a process is left for the next wake to end")
		return
	}
	if p.ready.Load() { // a failed wake keeps no link: the user's fix may take effect only at a new login
		release = p.hosts.releaseAndKeep
	}
	if p.spool != nil {
		return // a detached Claude's session does not end with it, so there is nothing to wait for
	}
	select {
	case <-p.exited:
	case <-ctx.Done():
	case <-time.After(time.Second):
	}
}

// deregister frees what the daemon holds for the process. running says that the
// process lives on, and may be attached to again.
func (p *process) deregister(running bool) {
	p.unbind(running)
	p.hosts.release(p.link)
}

// unbind is deregister, except that it does not release the link.
func (p *process) unbind(running bool) {
	h := p.hosts
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, hash := range p.setup.Bindings {
		if p.link.bindings[hash] = nil; !running {
			delete(p.link.bindings, hash)
		}
	}
	h.Trust.Unbind(p.binding)
	delete(h.processes, p)
	h.advanceCertificate(p.door)
}
