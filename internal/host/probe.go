package host

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// Warning is a step's error that does not stop a Probe.
type Warning struct{ error }

func (w Warning) Unwrap() error { return w.error }

// Probe goes through a wake with a throwaway session, reporting each step. It
// stops at the first that fails, and spends no model turn.
func (h *Hosts) Probe(ctx context.Context, name string, report func(step, detail string, err error)) {
	t := h.Config().Teams[name]
	h.closeKeptLinks() // so that the login is tried too
	link, err := h.connect(ctx, name, t)
	if err != nil {
		report("ssh", "", err)
		return
	}
	doorStep := "door"
	if t.IsRemote() {
		doorStep = "forward"
		report("ssh", "connected to "+t.Remote, nil)
	}
	if err := h.openDoor(ctx, link, t); err != nil {
		h.disconnect(link)
		report(doorStep, "", err)
		return
	}
	if port := h.DoorPort(name); port != 0 {
		report(doorStep, fmt.Sprintf("listens on 127.0.0.1:%d only", port), nil)
	}

	h.probeLoginEnv(ctx, link, t, report)
	if t.IsRemote() && script.Detaches(t) {
		if out, _ := link.runScript(ctx, script.Logind); strings.Contains(out, "yes") {
			report("logind", "", Warning{problem.New(problem.Failed, "the host ends an account's processes when its SSH session does, so work will not survive a lost link").
				WithHint("set KillUserProcesses=no, or add the account to KillExcludeUsers, in that host's logind.conf")})
		}
	}

	id := team.ID{Caller: access.Operator, Team: name}
	p, err := h.launch(ctx, link, t, team.Launch{
		Binding: team.Binding{ID: uuid.NewString(), Conversation: id, Folder: t.Path},
		Options: claude.Options{SessionID: uuid.NewString()},
	})
	if err != nil {
		report("claude", "", err)
		return
	}
	p.probeGreeting(ctx, report)
}

// probeGreeting greets a Claude as a wake does, and then stops it.
func (p *hosted) probeGreeting(ctx context.Context, report func(step, detail string, err error)) {
	client := team.Listen(p, claude.Handlers{})
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
		defer cancel()
		client.Close()
		p.ready.Store(false) // so that its link is not kept
		p.Stop(ctx)
	}()
	answered := false
	_, err := team.Greet(ctx, p, client, team.Greeting{
		Timeout: p.team.SessionInitTimeout.D(),
		Answered: func(info claude.Info) {
			answered = true
			report("claude", "version "+info.Version+", logged in", nil)
		},
	})
	if !answered {
		report("claude", "", p.explain(ctx, err))
		return
	}
	if err != nil && p.doorIssued && !errors.Is(err, claude.ErrServerBlocked) {
		err = problem.Private(problem.Failed, "%w", err).
			WithHint("check that no wrapper, proxy or firewall on %s keeps claude from NODE_EXTRA_CA_CERTS or from 127.0.0.1", p.where())
	}
	if p.doorIssued || err != nil {
		report("call back", "claude connected to its door", err)
	}
}
