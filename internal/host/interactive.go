package host

import (
	"cmp"
	"context"
	"io"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/team"
)

// A Claude that shows its own screen is started by the person's terminal, through
// the ssh program for a remote team. A command line can be read by other users, so
// all that the terminal is told is where to find a private folder on the host. A
// script on iris's own connection serves these from it:
//
//	script  a FIFO with the launch, which holds the team's env
//	door    a FIFO with the door's address and key, which Claude reads as its MCP config
//	news    a FIFO on which the launch says which process it has become
//	prompt  what to append to the system prompt

// terminalLoginTimeout is how long the person's terminal has to log in. That may
// need a passphrase, or a touch of a hardware key.
const terminalLoginTimeout = 3 * time.Minute

// The shell's own printf keeps the key out of every command line.
const interactiveFolderScript = `[ "$(command -v printf)" = printf ] && command -v mkfifo >/dev/null || { echo ` + missingTools + `; exit 0; }
` + folderScript + `mkfifo "$dir/script" "$dir/door" "$dir/news" || { rm -rf -- "$dir"; echo ` + missingTemp + `; exit 0; }
printf '%s\n' "$dir"
`

// serveInteractiveScript returns the script that serves the private folder. It reads
// the door's config from its stdin, and removes the folder when stdin ends. Before
// that it opens each FIFO once, to unblock the jobs that are still waiting for the
// terminal.
func serveInteractiveScript(dir, launch, prompt string) string {
	return "dir=" + quote(dir) + `
trap '' HUP PIPE
IFS= read -r door
printf '%s' ` + quote(prompt) + ` >"$dir/prompt"
printf '%s' ` + quote(launch) + ` >"$dir/script" &
printf '%s' "$door" >"$dir/door" &
{ IFS= read -r line <"$dir/news"; printf '%s\n' "$line"; } &
read -r _
for fifo in script door news; do : <>"$dir/$fifo"; done 2>/dev/null
rm -rf -- "$dir"
`
}

// RunInteractive runs a Claude that shows its own screen. It calls sendScript with
// the script that the person's terminal is to run on the team's host. It returns
// when ctx has ended or the host is lost, and ends that Claude first.
func (h *Hosts) RunInteractive(ctx context.Context, launchSpec team.InteractiveLaunch, sendScript func(script string)) error {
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
	p := h.newProcess(link, t, launchSpec.Binding)
	defer p.deregister(false)
	if err := h.openDoor(starting, link, t); err != nil {
		return failure(name, err)
	}
	bundle := p.chooseCertificates()
	if err := p.bind(); err != nil {
		return failure(name, err)
	}
	p.ready.Store(true)

	dir, err := p.serveInteractive(starting, t, launchSpec, bundle)
	if err != nil {
		return failure(name, err)
	}
	defer p.endInteractive(launchSpec.StopContext)
	sendScript(`eval "$(cat ` + quote(dir+"/script") + `)"`)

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

// serveInteractive makes the private folder, and starts the script that serves it.
func (p *process) serveInteractive(ctx context.Context, t config.Team, launchSpec team.InteractiveLaunch, bundle []byte) (dir string, err error) {
	door, err := p.IssueDoor(ctx)
	if err != nil {
		return "", err
	}
	out, err := p.link.runScript(ctx, interactiveFolderScript)
	if dir = strings.TrimSpace(out); !strings.HasPrefix(dir, "/") || !strings.Contains(dir, "/iris.") {
		return "", cmp.Or[error](p.link.Err(), ctx.Err(), problem.Private(problem.Failed, "cannot make a private folder with FIFOs on %s", p.where()).
			WithHint("it needs room in /tmp, mkfifo, and a /bin/sh with a printf of its own"))
	} else if err != nil {
		return "", err
	}
	options := launchSpec.Options
	options.Flags = append(slices.Clone(options.Flags), "--append-system-prompt-file="+dir+"/prompt")
	var config []byte
	if door != nil {
		options.Flags = append(options.Flags, "--mcp-config="+dir+"/door")
		config = claude.ServerConfig(door.URL, door.Headers)
	}
	// The launch script prints to the FIFO "news". Claude's own output goes to the
	// terminal.
	launch := "exec 4>&1 >" + quote(dir+"/news") + "\n" + redirectedLaunch(p.link.name, t, p.hosts.loginEnv(ctx, p.link, t), options, bundle, " >&4 4>&-")
	if p.cmd, err = p.link.start(ctx, serveInteractiveScript(dir, launch, launchSpec.Prompt)); err != nil {
		_, _ = p.link.runScript(ctx, "rm -rf -- "+quote(dir))
		return "", err
	}
	p.watchExit()
	_, _ = io.WriteString(p.cmd.stdin, string(config)+"\n") // a failure shows as the script's end
	return dir, nil
}

// endInteractive ends Claude, unless the person has, and then the script that served it.
func (p *process) endInteractive(parent context.Context) {
	ctx, cancel := context.WithTimeout(parent, 6*time.Second)
	defer cancel()
	defer func() { _ = p.cmd.Close() }()
	_ = p.cmd.stdin.Close()
	if p.rawHandle != "" {
		if err := p.hosts.reap(ctx, p.link, p.rawHandle); err != nil {
			p.hosts.Log.Warn().Str("team", p.link.name).Err(err).Msg("a process is left for the next wake to end")
		}
	}
	select {
	case <-p.exited:
	case <-ctx.Done():
	}
}
