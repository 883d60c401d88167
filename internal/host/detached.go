package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/pkg/team"
	"github.com/iris-teams/iris/pkg/tunnel"
)

func (p *hosted) Handle() string {
	if p.spool == nil {
		return ""
	}
	return p.rawHandle
}

func (p *hosted) Detach() {
	_ = p.cmd.Close()
	p.deregister(true)
}

// Attach implements team.Host.
func (h *Hosts) Attach(ctx context.Context, a team.Attachment) (team.Process, error) {
	name := a.Binding.Conversation.Team
	t := h.Config().Teams[name]
	r, recorded := h.record(recordKey{name, a.Handle})
	handle, ok := script.ParseHandle(a.Handle)
	if !recorded || r.place != t.Place() || !ok {
		return nil, problem.New(problem.Conflict, "%s has moved to another host: %w", name, team.ErrGone)
	}
	setup := r.setup
	setup.Caller = a.Binding.Conversation.Caller // which a record from an earlier release lacks
	h.changeRecord(r.recordKey, func(r *record) { r.setup.Caller = setup.Caller })
	if setup.Port != 0 && h.Trust.TeamAccess(name).Disabled {
		return nil, problem.New(problem.Forbidden, "the operator has withdrawn the access of %s", name)
	}
	link, err := h.connectWithKey(ctx, name, t)
	if err != nil {
		return nil, failure(name, err)
	}
	prepared := link.prepare()
	defer prepared.close()
	doorErr := h.openDoor(ctx, link, t)
	// The sshd of a dead connection may still hold the only permitted port. Attach
	// without a door then, so that Claude's output is not lost.
	if e, ok := errors.AsType[*tunnel.Error](doorErr); doorErr != nil && (!ok || e.Kind != tunnel.ForwardDenied) {
		h.disconnect(link)
		return nil, failure(name, doorErr)
	}

	p := h.newProcess(link, t, a.Binding, setup)
	p.rawHandle = a.Handle
	p.handle = handle
	p.initialized = true
	if err := p.client.ResumeTokens(ctx); err != nil {
		h.disconnect(link)
		return nil, failure(name, err)
	}
	p.ready.Store(true)
	p.register(doorErr)
	p.doorKept = p.client.KeepCredentials(ctx)
	attached, err := prepared.start(ctx, lasting, script.Plainly(handle.Attach(a.Offset)))
	if err == nil {
		p.useSpool(attached, a.Offset)
		err = p.spool.awaitHeader(ctx)
	}
	if err != nil {
		if errors.Is(err, team.ErrElsewhere) {
			h.stopOffering(link)
		}
		p.deregister(true)
		return nil, failure(name, err)
	}
	p.spool.startHeartbeat(setup.Beat)
	p.watchExit()
	return p, nil
}

// register lists an attached process, and gives it the link's door if it trusts that
// door's certificate. doorErr is why the link has no door, if it has none.
func (p *hosted) register(doorErr error) {
	h := p.hosts
	h.mu.Lock()
	defer h.mu.Unlock()
	h.processes[p] = true
	if !p.client.Rebind() {
		p.doorErr = cmp.Or(doorErr, errors.New("its door is closed, or has a certificate that it was not started with"))
	}
}

// useSpool takes over a script that has run attach.
func (p *hosted) useSpool(attached *command, offset int64) {
	p.spool = newSpool(p.link, p.handle, attached, offset)
	p.cmd = p.spool.command()
}

// endedByHost returns an error that says why the host ended the process. It returns
// nil if Claude exited by itself.
func (p *hosted) endedByHost() error {
	_, why := p.spool.current()
	fail := func(hint, format string, args ...any) error {
		return problem.Private(problem.Failed, "%s "+format, append([]any{p.where()}, args...)...).WithHint("%s", hint)
	}
	switch why {
	case "idle":
		return fail("", "ended its idle claude, since %w", team.ErrLeftAlone)
	case "timeout":
		return fail("raise detachTimeout", "ended claude at detachTimeout, since %w", team.ErrLeftAlone)
	case "full":
		return fail("free some space there, or set TMPDIR in the team's env", "could not store claude's output in %s: its disk is full", p.handle.Dir)
	case "size":
		return fail("split the work into several messages", "ended claude, whose output passed %s", fmt.Sprint(script.MaxSpoolBytes>>20, " MB"))
	case "lost":
		return fail("keep whatever cleans that folder away from it, or set TMPDIR in the team's env",
			"no longer has claude's output: the file in %s was deleted or cut short", p.handle.Dir)
	case "gone":
		return fail("if this happens whenever the link drops, run \"iris doctor\"", "no longer runs that claude: it has restarted, or the process was killed")
	}
	return nil
}
