package team

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/claude"
)

const maxStarts = 4

const afreshNotice = "Claude's own transcript of this conversation was gone, so it started afresh"

// process is a Claude that has been started, or attached to, for a conversation.
type process struct {
	Process
	detachable Process // the same, or nil
	c          *conversation
	runner     *runner
	binding    string
	specDigest string // a digest of what it was started with
	pid        int
	session    *claude.Session

	// alive ends, with the reason, when Claude exits or stops answering.
	alive    context.Context
	fail     context.CancelCauseFunc
	watching sync.WaitGroup
	// workChanged is signalled when the conversation's work changes.
	workChanged chan struct{}

	commitMu  sync.Mutex // orders commits, and guards the next two
	committed int64      // the offset of the last
	nextFlush time.Time  // the earliest time for the next, after a large one

	rulesMu sync.Mutex // orders changes to Claude's permission rules

	askedToStop map[string]time.Time // by task; belongs to the runner

	// Set while attaching, before any request is answered.
	foundEnded  bool            // it could not be taken back into service
	cutOff      map[string]bool // tool calls that were open while iris was away
	doorChanged bool
	doorless    bool

	// Guarded by m.mu.
	approvals   int       // permission requests without an answer yet
	silenceFrom time.Time // silence before this time does not count as a hang
}

func newProcess(c *conversation, r *runner) *process {
	p := &process{c: c, runner: r, binding: uuid.NewString(), workChanged: make(chan struct{}, 1), cutOff: map[string]bool{}}
	p.alive, p.fail = context.WithCancelCause(context.Background())
	return p
}

// launchSpec is what a process is started with, apart from its session.
type launchSpec struct {
	Options claude.Options
	Prompt  string
}

func (c *conversation) launchSpec(s Settings) launchSpec {
	return launchSpec{
		claude.Options{
			MaxBudgetUSD: s.MaxBudgetUSD, AllowedTools: s.AllowedTools, DisallowedTools: s.DisallowedTools,
			Flags: s.Flags, PermissionMode: c.m.policy.Mode(c.id), Guest: c.m.policy.IsGuest(c.id),
		},
		c.m.policy.Prompt(c.id),
	}
}

// digest is the same for any two specs that start the same Claude, in any run of
// iris.
func (s launchSpec) digest() string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q %q", s.Options.Args(), s.Prompt)))
}

func (p *process) outdated(s Settings) bool {
	return p.Needs() == NeedsRestart || p.doorless || p.specDigest != p.c.launchSpec(s).digest()
}

// wake takes a slot in the pool and starts a Claude in it, unless there is one
// to attach to.
func (c *conversation) wake(ctx context.Context, r *runner) (*process, error) {
	m := c.m
	m.mu.Lock()
	isUnattended := c.unattended != nil
	m.mu.Unlock()
	if isUnattended {
		return c.attach(ctx, r)
	}
	if err := m.policy.Allow(ctx, c.id, ""); err != nil {
		return nil, err
	}
	if err := c.takeSlot(ctx); err != nil {
		return nil, err
	}
	p, err := c.startWithRetries(ctx, r)
	if err != nil && c.dropPlugin(err) {
		p, err = c.startWithRetries(ctx, r)
	}
	if err != nil && c.correctSession(err) {
		p, err = c.startWithRetries(ctx, r)
	}
	if err != nil {
		c.leavePool()
		return nil, err
	}
	p.commit(nil)
	m.log.Info().Str("team", c.id.Team).Str("caller", c.id.Caller).Msg("awake")

	m.mu.Lock()
	defer m.mu.Unlock()
	if !c.recovering || len(c.wakers) > 0 {
		c.lastActivity = time.Now()
	}
	c.recovering = false
	c.setState(Idle, nil)
	if c.state == Idle {
		c.answerWakers(nil)
	}
	return p, nil
}

// startWithRetries starts a process, and tries again at once if the link broke
// during the start. A running process survives a brief loss of the link, so a wake
// should too. A host that timed out gets no second try.
func (c *conversation) startWithRetries(ctx context.Context, r *runner) (*process, error) {
	began := time.Now()
	for tries := 1; ; tries++ {
		p, err := c.start(ctx, r)
		slow := time.Since(began) > c.m.policy.Limits().SpawnTimeout/2
		if !temporary(err) || tries == maxStarts || slow || errors.Is(err, context.DeadlineExceeded) || ctx.Err() != nil {
			return p, err
		}
	}
}

// correctSession handles a start that failed because Claude and iris disagree on
// whether the session exists. It corrects iris's record, and reports whether another
// start could work.
func (c *conversation) correctSession(err error) bool {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	switch {
	case (c.spoken || c.forkOf != "") && claude.NoTranscript(err.Error()):
		c.beginAfresh(afreshNotice)
		c.m.log.Warn().Str("team", c.id.Team).Str("caller", c.id.Caller).Msg(afreshNotice)
	case !c.spoken && claude.SessionExists(err.Error()):
		c.spoken = true
	default:
		return false
	}
	return true
}

func (c *conversation) start(ctx context.Context, r *runner) (*process, error) {
	m := c.m
	settings, _ := m.policy.Team(c.id.Team)
	p, spec := newProcess(c, r), c.launchSpec(settings)
	options := spec.Options
	p.specDigest = spec.digest()
	m.mu.Lock()
	c.chooseSession(&options)
	options.NoPlugin = c.noPlugin
	m.mu.Unlock()

	limit := m.policy.Limits().SpawnTimeout
	spawning, cancel := waits.WithLimit(ctx, limit, slowStart(limit))
	defer cancel()
	var err error
	if p.Process, err = m.host.Start(spawning, Launch{Binding: Binding{p.binding, c.id, m.policy.Folder(c.id)}, Options: options}); err != nil {
		return nil, err
	}
	handle := ""
	if handle = p.Handle(); handle != "" {
		p.detachable = p.Process
	}
	p.session = Listen(p.Process, p.handlers())
	info, err := Greet(ctx, p.Process, p.session, Greeting{Prompt: spec.Prompt, Guest: options.Guest, Timeout: settings.InitTimeout})
	pid := info.PID
	if err != nil {
		if ctx.Err() == nil {
			err = p.Explain(ctx, err)
		}
		p.stop()
		m.mu.Lock()
		defer m.mu.Unlock()
		c.work = work{}
		return nil, err
	}
	p.watching.Go(p.watch)
	m.mu.Lock()
	p.pid = pid
	c.pid, c.binding, c.handle, c.process = pid, p.binding, handle, p
	m.mu.Unlock()
	return p, nil
}

// slowStart is context.DeadlineExceeded in words for a person.
type slowStart time.Duration

func (d slowStart) Error() string {
	return "no answer within settings.spawnTimeout (" + time.Duration(d).String() + ")"
}

func (slowStart) Unwrap() error { return context.DeadlineExceeded }

// watch ends p.alive when Claude exits or leaves a ping unanswered.
func (p *process) watch() {
	for {
		select {
		case <-p.alive.Done():
			return
		case <-p.session.Done():
			p.fail(p.session.Err())
			return
		case <-time.After(p.c.m.policy.Limits().HealthInterval):
		}
		p.ping(p.alive)
	}
}

// The answer to a ping comes after any backlog in the spool. So a ping that times
// out is repeated, up to maxPings times, as long as output keeps arriving.
const (
	minProgress = 64 << 10 // in each ResponseTimeout
	maxPings    = 30
)

// ping returns once Claude has answered, or else p.alive or ctx has ended. The
// answer comes after all that Claude wrote before.
func (p *process) ping(ctx context.Context) {
	m := p.c.m
	limit := m.policy.Limits().ResponseTimeout
	m.mu.Lock()
	withdrawn := p.c.work.Withdrawn != ""
	m.mu.Unlock()
	for pings := 1; ; pings++ {
		before := p.session.Offset()
		pinging, cancel := context.WithTimeout(ctx, limit)
		err := p.session.Ping(pinging)
		timedOut := pinging.Err() != nil
		cancel()
		switch {
		case err == nil && withdrawn:
			m.mu.Lock()
			p.c.work.Withdrawn, p.c.unsaved.changed = "", true
			m.mu.Unlock()
			p.signalWorkChanged()
			return
		case err == nil || ctx.Err() != nil:
			return
		case !timedOut:
			p.fail(err)
			return
		case p.detachable == nil || p.session.Offset() < before+minProgress || pings == maxPings:
			p.fail(hung(limit))
			return
		}
	}
}

func hung(after time.Duration) error {
	return problem.New(problem.Failed, "claude was silent for %s, so iris ended it", after).
		WithHint("send the message again, or raise settings.responseTimeout")
}

// markLost records that the process can no longer be used, and returns the reason.
func (p *process) markLost(ctx context.Context, seen error) error {
	err := p.Explain(ctx, seen)
	c := p.c
	c.m.log.Warn().Str("team", c.id.Team).Str("caller", c.id.Caller).Err(err).Msg("process lost")
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	switch {
	case temporary(err) && ctx.Err() == nil:
		c.recovering = true
		c.setState(Offline, err)
	case p.foundEnded && ctx.Err() == nil: // the runner goes on, perhaps with another process
	default:
		c.setState(Stopping, err)
	}
	return err
}

// disconnect stops listening to Claude, and withdraws what it was waiting on.
func (p *process) disconnect() {
	p.fail(nil)
	p.session.Freeze()
}

func (p *process) stop() {
	ctx, cancel := context.WithTimeout(p.runner.stopCtx, stopTimeout)
	defer cancel()
	p.disconnect()
	p.Stop(ctx)
	p.watching.Wait()
}
