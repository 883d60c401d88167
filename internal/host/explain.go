package host

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/pkg/tunnel"
)

// failure adds the team's name to an error from its host. The operator sees the
// cause, and other teams see only a general message.
func failure(name string, err error) error {
	err = withRemedy(err)
	kind := problem.KindOf(err)
	if kind == problem.Internal {
		kind = problem.Failed
	}
	public := "%s could not be woken; the operator can see why"
	if e, ok := errors.AsType[*tunnel.Error](err); ok && e.Temporary() {
		public = "the host of %s cannot be reached"
	}
	return problem.Private(kind, "%s: %w", name, err).Saying(public, name)
}

// withRemedy puts a timeout into words.
func withRemedy(err error) error {
	if errors.Is(err, context.DeadlineExceeded) && problem.Hint(err) == "" {
		return &lostError{"the host did not answer in time", "check the host and the network, or raise settings.spawnTimeout"}
	}
	return err
}

// lostError reports a host that has stopped answering, and may come back.
type lostError struct{ cause, hint string }

func (e *lostError) Error() string   { return e.cause }
func (e *lostError) Hint() string    { return e.hint }
func (e *lostError) Temporary() bool { return true }

func (p *hosted) where() string {
	if !p.team.IsRemote() {
		return "this machine"
	}
	d, _ := tunnel.Parse(p.team.Remote) // it has been dialled
	return d.Host
}

func (p *hosted) launchError(word string) error {
	if word == "" && p.team.IsRemote() { // a link's channels close a moment before its loss is known
		ended := make(chan struct{})
		go func(cmd *command) { _ = cmd.Wait(); close(ended) }(p.cmd) // it ends when the command is closed
		select {
		case <-ended:
		case <-time.After(time.Second):
		}
		if err := p.link.Err(); err != nil {
			return err
		}
	}
	switch word {
	case script.MissingFolder:
		hint := "create it, or correct the team's path"
		if id := p.binding.Conversation; id.Job() != "" && p.binding.Folder != p.team.Path {
			hint = `if its worktree was deleted, run "iris job remove ` + id.Name() + `", which keeps a branch that has work`
		}
		return problem.Private(problem.Failed, "the folder %s does not exist on %s, or cannot be entered", p.binding.Folder, p.where()).
			WithHint("%s", hint)
	case script.MissingClaude:
		return problem.Private(problem.Failed, "%s was not found on %s", cmp.Or(p.team.ClaudePath, "claude"), p.where()).
			WithHint("install Claude Code there, or set the team's claudePath (--claude-path) to where it is")
	case script.HasClientCertificate:
		return problem.Private(problem.Failed, "claude on %s already has a client certificate (%s), which reverseMcpMtls would displace", p.where(), claude.ClientCertificateVariable).
			WithHint("turn reverseMcpMtls off for this team; reverseMcpTokenTtl works beside such a certificate")
	case script.UncheckedTLS:
		return problem.Private(problem.Failed, "Claude's managed settings on %s set NODE_TLS_REJECT_UNAUTHORIZED, so it would give the team's key to anyone who poses as iris", p.where()).
			WithHint("have that replaced with NODE_EXTRA_CA_CERTS, or set the team's enableReverseMcp to false")
	case script.MissingTemp:
		return problem.Private(problem.Failed, "cannot make a temporary folder on %s", p.where()).
			WithHint("free some space in its /tmp, or set TMPDIR in the team's env")
	case script.MissingTools:
		return problem.Private(problem.Failed, "%s has no mkfifo, or a /bin/sh with no printf of its own, so claude could not outlive the connection", p.where()).
			WithHint("set the team's detachTimeout to 0")
	}
	return problem.Private(problem.Failed, "the shell on %s did not start claude%s", p.where(), p.stderrSuffix()).
		WithHint("check that the account may run /bin/sh")
}

func (p *hosted) stderrSuffix() string {
	text := strings.Join(strings.Fields(p.cmd.Stderr()), " ")
	if text == "" {
		return ""
	}
	return ": " + plain.Line(text[max(0, len(text)-400):])
}

func (p *hosted) Explain(ctx context.Context, seen error) error {
	return failure(p.link.name, p.explain(ctx, seen))
}

func (p *hosted) explain(ctx context.Context, seen error) error {
	if errors.Is(seen, claude.ErrNotLoggedIn) || errors.Is(seen, claude.ErrTooOld) || errors.Is(seen, claude.ErrServerBlocked) ||
		errors.Is(seen, claude.ErrHooksExposed) {
		return seen
	}
	if errors.Is(seen, claude.ErrNotConnected) {
		if err := p.hosts.Blocked(p.binding.Conversation.Chain()); err != nil {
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
	if _, ended := p.exitStatus(); ended && p.spool != nil {
		if err := p.endedByHost(); err != nil {
			return err
		}
	}
	if !p.initialized && !claude.NoTranscript(p.cmd.Stderr()) && !claude.SessionExists(p.cmd.Stderr()) {
		// An old claude fails in many ways, and none of them names its version.
		account := p.hosts.loginEnv(ctx, p.link, p.team)
		if out, err := p.link.runScript(ctx, p.workplace(account).Version()); err == nil && strings.Contains(out, ".") {
			if err := claude.CheckVersion(out); err != nil {
				return err
			}
		}
	}
	if status, ended := p.exitStatus(); ended {
		return problem.Private(problem.Failed, "claude exited with status %d%s", status, cmp.Or(p.stderrSuffix(), ": "+seen.Error())).
			WithHint("run \"iris doctor %s\"", p.link.name)
	}
	return seen
}

// probeLink checks whether the host still answers, to tell a silent Claude from a
// silent host. It closes a dead link.
func (p *hosted) probeLink(ctx context.Context) error {
	if err := p.link.Ping(ctx); err == nil {
		return nil
	}
	if err := p.link.Err(); err != nil || errors.Is(ctx.Err(), context.Canceled) {
		return err
	}
	_ = p.link.Close()
	return &lostError{"the connection to " + p.where() + " stopped answering", "iris reconnects by itself; check the host and the network"}
}

// exitStatus reports whether the launch script has exited, and with what status. A
// script that has exited has removed its own folder. A lost link does not count as
// an exit.
func (p *hosted) exitStatus() (status int, ended bool) {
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
