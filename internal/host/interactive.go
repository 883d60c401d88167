package host

import (
	"cmp"
	"context"
	"io"
	"runtime"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/pkg/team"
)

// terminalLoginTimeout is how long the person's terminal has to log in. That may
// need a passphrase, or a touch of a hardware key.
const terminalLoginTimeout = 3 * time.Minute

// RunInteractive runs a Claude that shows its own screen. It calls sendScript with
// the script that the person's terminal is to run on the team's host. It returns
// when ctx has ended or the host is lost, and ends that Claude first.
func (h *Hosts) RunInteractive(ctx context.Context, launchSpec team.InteractiveLaunch, sendScript func(string)) error {
	name := launchSpec.Binding.Conversation.Team
	t := h.Config().Teams[name]
	if !t.IsRemote() && runtime.GOOS == "windows" {
		return problem.New(problem.Conflict, "Windows has no FIFO from which Claude could read its key").WithHint("use \"iris chat %s\"", name)
	}
	if h.DoorWanted(name) && (t.MTLS || t.TokenTTL > 0) {
		return problem.New(problem.Conflict, "%s has reverseMcpMtls or reverseMcpTokenTtl, which iris can't give to a Claude that it does not drive", name).
			WithHint("use \"iris chat %s\"", name)
	}
	t.DetachTimeout = 0 // it belongs to its terminal
	starting, cancel := waits.WithLimit(ctx, h.Config().Settings.SpawnTimeout.D(), nil)
	defer cancel()
	link, err := h.connect(starting, name, t)
	if err != nil {
		return failure(name, err)
	}
	p := h.newProcess(link, t, launchSpec.Binding, newSetup(t, launchSpec.Launch))
	defer h.Sweep(name) // if the host has not confirmed the end
	defer p.deregister(false)
	if err := h.checkSessionIsFree(link, launchSpec.Options.SessionID); err != nil {
		return failure(name, err)
	}
	if err := h.openDoor(starting, link, t); err != nil {
		return failure(name, err)
	}
	certificates := p.client.ChooseCertificates()
	if err := p.bind(); err != nil {
		return failure(name, err)
	}
	p.ready.Store(true)

	folder, err := p.serveInteractive(starting, launchSpec, certificates)
	if err != nil {
		return failure(name, err)
	}
	defer p.endInteractive(launchSpec.StopContext)
	sendScript(folder.Start())

	loggingIn, cancel := context.WithTimeout(ctx, terminalLoginTimeout)
	defer cancel()
	if err := p.recordStart(loggingIn); err != nil && ctx.Err() == nil {
		return failure(name, err)
	}
	select {
	case <-ctx.Done():
		return nil
	case <-p.exited:
		return problem.Private(problem.Failed, "iris lost its connection to %s, and with it the door", p.where()).
			WithHint("run \"iris team open %s\" again; the conversation is kept", name)
	}
}

// serveInteractive makes the folder that the terminal starts Claude from, and starts the
// script that serves it.
func (p *hosted) serveInteractive(ctx context.Context, launchSpec team.InteractiveLaunch, certificates []byte) (script.TerminalFolder, error) {
	door, err := p.IssueDoor(ctx)
	if err != nil {
		return "", err
	}
	out, err := p.link.runScript(ctx, script.MakeTerminalFolder)
	dir := strings.TrimSpace(out)
	if !strings.HasPrefix(dir, "/") || !strings.Contains(dir, "/iris.") {
		return "", cmp.Or[error](p.link.Err(), ctx.Err(), problem.Private(problem.Failed, "cannot make a private folder with FIFOs on %s", p.where()).
			WithHint("it needs room in /tmp, mkfifo, and a /bin/sh with a printf of its own"))
	}
	if err != nil {
		return "", err
	}
	folder := script.TerminalFolder(dir)
	options := launchSpec.Options
	options.PromptFile = folder.PromptFile()
	var serverConfig []byte
	if door != nil {
		options.ServerFile = folder.ServerFile()
		serverConfig = claude.ServerConfig(door.URL, door.Headers)
	}
	account := p.hosts.loginEnv(ctx, p.link, p.team)
	launch := script.Launch{Workplace: p.workplace(account), Name: p.link.name, Options: options, Certificates: certificates}
	p.cmd, err = p.link.start(ctx, lasting, folder.Serve(launch, launchSpec.Prompt))
	if err != nil {
		_, _ = p.link.runScript(ctx, folder.Remove())
		return "", err
	}
	p.watchExit()
	_, _ = io.WriteString(p.cmd.stdin, string(serverConfig)+"\n") // a failure shows as the script's end
	return folder, nil
}

// endInteractive ends Claude, unless the person has, and then the script that served it.
func (p *hosted) endInteractive(parent context.Context) {
	ctx, cancel := context.WithTimeout(parent, 6*time.Second)
	defer cancel()
	defer func() { _ = p.cmd.Close() }()
	_ = p.cmd.stdin.Close()
	if p.rawHandle != "" {
		_ = p.hosts.reap(ctx, p.link, p.rawHandle) // after a failure it is a leftover
	}
	select {
	case <-p.exited:
	case <-ctx.Done():
	}
}
