package host

import (
	"cmp"
	"context"
	"errors"
	"io"
	"strings"
	"sync"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/loginshell"
	"github.com/iris-teams/iris/internal/host/script"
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
	if err := h.checkSessionIsFree(link, l.Options.SessionID); err != nil {
		h.disconnect(link)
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
// and a failed launch ends that use.
func (h *Hosts) launch(ctx context.Context, link *link, t config.Team, l team.Launch) (*hosted, error) {
	p := h.newProcess(link, t, l.Binding, newSetup(t, l))

	opened := make(chan error, 1)
	go func() { opened <- h.openDoor(ctx, link, t) }()
	awaitDoor := sync.OnceValue(func() error { return <-opened })

	err := p.startScript(ctx, l.Options, awaitDoor)
	// The door's error comes first: an exposed forward closes the link, and so fails the script too.
	err = cmp.Or(awaitDoor(), err)
	if err == nil {
		err = p.bind()
	}
	if err != nil {
		if p.cmd != nil {
			_ = p.cmd.Close() // the host then ends Claude
			p.watchExit()
		}
		p.deregister(false)
		return nil, err
	}

	err = p.recordStart(ctx)
	if err == nil && script.Detaches(t) {
		p.readVersion(ctx)
		_, _ = io.WriteString(p.cmd.stdin, "\n") // the go-ahead that the script waits for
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
func (p *hosted) mayStartEarly() bool {
	h := p.hosts
	h.mu.Lock()
	defer h.mu.Unlock()
	return p.link.slot.startsEarlyAt == p.link.place && script.Detaches(p.team) && len(p.team.Env) == 0 && !p.team.MTLS
}

// startScript runs the launch script on the host.
func (p *hosted) startScript(ctx context.Context, options claude.Options, awaitDoor func() error) error {
	h, t := p.hosts, p.team
	clientCertificate, err := p.client.IssueCredentials(t, p.removeClientKey)
	if err != nil {
		return err
	}
	if options.Guest {
		options.Private = h.project(p.link.name, p.binding.Folder, p.link.runForOutput).NoInstructions(ctx)
	}
	prepared := p.link.prepare()
	defer prepared.close()
	account, err := h.queryLoginEnv(ctx, p.link, t)
	if errors.Is(err, tunnel.ErrSessionRefused) {
		return err
	}
	if !p.mayStartEarly() {
		if err := awaitDoor(); err != nil {
			return err
		}
	}
	launch := script.Launch{Workplace: p.workplace(account), Name: p.link.name, Options: options, Certificates: p.client.ChooseCertificates()}
	p.cmd, err = prepared.start(ctx, lasting, launch.Script())
	if err != nil {
		return err
	}
	if launch.ReadsClientCertificate() {
		_, _ = p.cmd.stdin.Write(clientCertificate) // if the launch has failed, its first line says why
	}
	return nil
}

func (p *hosted) workplace(account loginshell.Answer) script.Workplace {
	return script.Workplace{Team: p.team, Folder: p.binding.Folder, Account: account.Account}
}

// removeClientKey deletes the key of the process's client certificate from its host.
func (p *hosted) removeClientKey(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, p.team.SessionInitTimeout.D())
	defer cancel()
	p.hosts.mu.Lock()
	handle := p.handle
	p.hosts.mu.Unlock()
	_, err := p.link.runScript(ctx, handle.RemoveClientKey())
	return err
}

// bind lists a new process, and ties it to its link's door if it is to have one.
// deregister must follow.
func (p *hosted) bind() error {
	h := p.hosts
	h.mu.Lock()
	defer h.mu.Unlock()
	if !p.client.Bind() {
		return errCertificateChanged
	}
	h.processes[p] = true
	return nil
}

// recordStart reads the launch's first line, which has the process's handle. It
// stores that, so that the process can be ended even after a crash.
func (p *hosted) recordStart(ctx context.Context) error {
	cmd := p.cmd
	defer context.AfterFunc(ctx, func() { _ = cmd.Close() })()
	word, record, _ := strings.Cut(script.ReadLine(p.cmd.stdout), " ")
	handle, ok := script.ParseHandle(record)
	if word != script.Started || !ok {
		if word == script.MissingClaude { // the user may install it, and so change the PATH
			p.hosts.loginEnvs.Forget(accountOf(p.team))
		}
		return cmp.Or(ctx.Err(), p.link.Err(), p.launchError(word))
	}
	h := p.hosts
	if !p.team.IsRemote() {
		h.Local.Add(p.link.name, handle)
	}
	h.mu.Lock()
	p.rawHandle = record
	p.handle = handle
	h.mu.Unlock()
	return p.store()
}

// readVersion reads the second line of a detached launch, which may have Claude's version.
func (p *hosted) readVersion(ctx context.Context) {
	cmd := p.cmd
	defer context.AfterFunc(ctx, func() { _ = cmd.Close() })()
	p.knownVersion = claude.CheckVersion(script.ReadLine(cmd.stdout)) == nil
}
