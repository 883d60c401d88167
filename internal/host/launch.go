package host

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/team"
	"github.com/iris-teams/iris/pkg/tunnel"
)

var errCertificateChanged = &lostError{"iris's certificate changed while claude was starting", "wake the team again"}

// Start implements team.Host.
func (h *Hosts) Start(ctx context.Context, l team.Launch) (team.Process, error) {
	name := l.Binding.Conversation.Team
	t, ok := h.Config().Teams[name]
	if !ok {
		return nil, problem.New(problem.NotFound, "there is no team named %s", name)
	}
	link, err := h.connectWithKey(ctx, name, t)
	if err != nil {
		return nil, failure(name, err)
	}
	p, err := h.launch(ctx, link, t, l)
	if err != nil {
		return nil, failure(name, err)
	}
	return p, nil
}

// launch starts Claude and opens the door concurrently, since each takes several
// round trips. It returns once both are done, so nothing can be written to Claude
// before the forward is verified. The process takes over the caller's use of link,
// and a failed launch releases it.
func (h *Hosts) launch(ctx context.Context, link *link, t config.Team, l team.Launch) (*process, error) {
	p := h.newProcess(link, t, l.Binding)
	p.setup = setup{Settings: settingsDigest(t), Beat: beatEvery(t)}

	opened := make(chan error, 1)
	go func() { opened <- h.openDoor(ctx, link, t) }()
	awaitDoor := sync.OnceValue(func() error { return <-opened })

	err := p.startScript(ctx, l.Options, awaitDoor)
	// The door's error comes first: an exposed forward closes the link, and so fails the script too.
	if err = cmp.Or(awaitDoor(), err); err == nil {
		err = p.bind()
	}
	if err != nil {
		if p.cmd != nil {
			_ = p.cmd.Close() // the host then ends Claude
			p.watchExit()
		}
		link.noteFailure(err)
		p.deregister(false)
		return nil, err
	}

	if err = p.recordStart(ctx); err == nil && detaches(t) {
		p.readVersion(ctx)
		_, _ = io.WriteString(p.cmd.stdin, "\n") // the go-ahead that detachedLaunch waits for
		p.useSpool(p.cmd, 0)
		p.spool.startHeartbeat(p.setup.Beat)
	}
	p.watchExit()
	if err != nil {
		p.Stop(ctx)
		return nil, err
	}
	return p, nil
}

// mayStartEarly reports whether Claude may start while its forward is still being
// verified. The team's last forward on this host must have passed. The launch must
// be a detached one, which ends itself if this forward fails. And it must carry no
// secrets: neither a team's env nor a client certificate.
func (p *process) mayStartEarly() bool {
	h := p.hosts
	h.mu.Lock()
	defer h.mu.Unlock()
	return p.link.slot.verifiedAt == p.link.place && detaches(p.team) && len(p.team.Env) == 0 && !p.team.MTLS
}

// startScript runs the launch script on the host.
func (p *process) startScript(ctx context.Context, options claude.Options, awaitDoor func() error) error {
	h, t := p.hosts, p.team
	credentials, err := p.issueCredentials()
	if err != nil {
		return err
	}
	if p.link.slot.fewSessions.Load() {
		if err := awaitDoor(); err != nil {
			return err
		}
	}
	if options.Guest {
		options.Private = h.noInstructions(ctx, p.link)
	}
	session := p.link.prepareIfRoom()
	defer session.close()
	terminal, err := h.queryLoginEnv(ctx, p.link, t)
	if errors.Is(err, tunnel.ErrSessionRefused) {
		return err
	}
	if !p.mayStartEarly() {
		if err := awaitDoor(); err != nil {
			return err
		}
	}
	bundle := p.chooseCertificates()
	if p.cmd, err = session.start(ctx, launchScript(p.link.name, t, terminal, options, bundle)); err != nil {
		return err
	}
	if bundle != nil && credentials != nil {
		_, _ = p.cmd.stdin.Write(credentials) // if the launch has failed, its first line says why
	}
	return nil
}

// chooseCertificates returns the certificates that the process is to trust, or nil
// if it is to have no door. The door need not be open yet.
func (p *process) chooseCertificates() (bundle []byte) {
	h := p.hosts
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.DoorWanted(p.link.name) {
		bundle, p.setup.Trusts = h.certificatesFor(p.link.door)
	}
	return bundle
}

// bind lists the process, and ties it to its link's door if it was given
// certificates for one. deregister must follow.
func (p *process) bind() error {
	h := p.hosts
	h.mu.Lock()
	defer h.mu.Unlock()
	if d := p.link.door; d != nil && p.setup.Trusts != nil {
		if !slices.Contains(p.setup.Trusts, d.serving.Load().Fingerprint()) {
			return errCertificateChanged
		}
		p.door = d
		h.Trust.Bind(p.owner)
	}
	h.processes[p] = true
	return nil
}

// recordStart reads the launch's first line, which has the process's handle. It
// stores that, so that the process can be ended even after a crash.
func (p *process) recordStart(ctx context.Context) error {
	cmd := p.cmd
	defer context.AfterFunc(ctx, func() { _ = cmd.Close() })()
	word, record, _ := strings.Cut(readLine(p.cmd.stdout), " ")
	handle, ok := parseHandle(record)
	if word != started || !ok {
		if word == missingClaude { // the user may install it, and so change the PATH
			p.hosts.loginEnvs.Forget(accountOf(p.team))
		}
		return cmp.Or(ctx.Err(), p.link.Err(), p.launchError(word))
	}
	h := p.hosts
	h.mu.Lock()
	p.rawHandle, p.handle = record, handle
	h.mu.Unlock()
	return p.store()
}

// readVersion reads the second line of a detached launch: see versionLine.
func (p *process) readVersion(ctx context.Context) {
	cmd := p.cmd
	defer context.AfterFunc(ctx, func() { _ = cmd.Close() })()
	p.knownVersion = claude.CheckVersion(readLine(cmd.stdout)) == nil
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
