package team

import (
	"context"
	"errors"
	"reflect"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/problem"
)

const afreshNotice = "Claude's own transcript of this conversation was gone, so it started afresh"

// process is a Claude that has been started for a conversation.
type process struct {
	Process
	c       *conversation
	life    *life
	binding string
	recipe  recipe
	session *claude.Session

	// alive ends, with the reason, when Claude exits or stops answering.
	alive    context.Context
	fail     context.CancelCauseFunc
	watching sync.WaitGroup

	turn turnState // guarded by m.mu
	// stirred is signalled when turn changes.
	stirred chan struct{}
}

// recipe is what a process was started with, apart from its session.
type recipe struct {
	options claude.Options
	prompt  string
}

func (c *conversation) recipe(s Settings) recipe {
	return recipe{
		claude.Options{Model: s.Model, MaxBudgetUSD: s.MaxBudgetUSD, AllowedTools: s.AllowedTools, DisallowedTools: s.DisallowedTools},
		c.m.policy.Prompt(c.id),
	}
}

func (p *process) outdated(s Settings) bool {
	return p.Needs() == NeedsRestart || !reflect.DeepEqual(p.recipe, p.c.recipe(s))
}

// wake takes a place in the pool and starts a Claude in it.
func (c *conversation) wake(ctx context.Context, l *life) (*process, error) {
	m := c.m
	if err := m.policy.Allow(ctx, c.id, ""); err != nil {
		return nil, err
	}
	if err := c.takePlace(ctx); err != nil {
		return nil, err
	}
	p, err := c.start(ctx, l)
	if err != nil && c.correctSession(err) {
		p, err = c.start(ctx, l)
	}
	if err != nil {
		c.leavePool()
		return nil, err
	}
	m.writeOrLog(c.save)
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

// correctSession handles a Claude that disagrees on whether the session
// exists, and reports whether another start could work.
func (c *conversation) correctSession(err error) bool {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	switch {
	case c.spoken && claude.NoTranscript(err.Error()):
		c.sessionID, c.spoken, c.notice = uuid.NewString(), false, afreshNotice
		c.m.log.Warn().Str("team", c.id.Team).Str("caller", c.id.Caller).Msg(afreshNotice)
	case !c.spoken && claude.SessionExists(err.Error()):
		c.spoken = true
	default:
		return false
	}
	return true
}

func (c *conversation) start(ctx context.Context, l *life) (*process, error) {
	m := c.m
	settings, _ := m.policy.Team(c.id.Team)
	p := &process{c: c, life: l, binding: uuid.NewString(), recipe: c.recipe(settings), stirred: make(chan struct{}, 1)}
	options := p.recipe.options
	m.mu.Lock()
	options.SessionID, options.Resume = c.sessionID, c.spoken
	m.mu.Unlock()

	limit := m.policy.Limits().SpawnTimeout
	spawning, cancel := context.WithTimeoutCause(ctx, limit, slowStart(limit))
	defer cancel()
	var err error
	if p.Process, err = m.host.Start(spawning, Launch{Conversation: c.id, Binding: p.binding, Args: options.Args()}); err != nil {
		return nil, err
	}
	handlers := claude.Handlers{Event: p.hear, Permission: p.permit}
	if len(c.caller) > 0 {
		handlers.MustAsk = p.mustAsk
	}
	p.alive, p.fail = context.WithCancelCause(context.Background())
	p.session = claude.Attach(p.Stdin(), p.Stdout(), handlers)

	pid, err := p.greet(ctx, settings.InitTimeout)
	if err != nil {
		if ctx.Err() == nil {
			err = p.Explain(ctx, err)
		}
		p.stop()
		return nil, err
	}
	p.watching.Go(p.watch)
	m.mu.Lock()
	c.pid, c.binding, c.hasProcess = pid, p.binding, true
	m.mu.Unlock()
	return p, nil
}

// slowStart is context.DeadlineExceeded in words for a person.
type slowStart time.Duration

func (d slowStart) Error() string {
	return "no answer within settings.spawnTimeout (" + time.Duration(d).String() + ")"
}

func (slowStart) Unwrap() error { return context.DeadlineExceeded }

// greet returns once Claude has answered, and has connected to its door.
func (p *process) greet(ctx context.Context, timeout time.Duration) (pid int, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	info, err := p.session.Initialize(ctx, p.recipe.prompt)
	if err == nil {
		err = p.handDoor(ctx)
	}
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		err = problem.New(problem.Failed, "claude was not ready within %s", timeout).
			WithHint("check that claude starts in the team's folder, or raise sessionInitTimeout")
	}
	return info.PID, err
}

func (p *process) handDoor(ctx context.Context) error {
	door, err := p.Door(ctx)
	if err != nil || door == nil {
		return err
	}
	return p.session.SetServer(ctx, door.URL, door.Headers)
}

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
		limits := p.c.m.policy.Limits()
		ctx, cancel := context.WithTimeout(p.alive, limits.ResponseTimeout)
		if err := p.session.Ping(ctx); err != nil && ctx.Err() != nil {
			p.fail(hung(limits.ResponseTimeout))
		}
		cancel()
	}
}

func hung(after time.Duration) error {
	return problem.New(problem.Failed, "claude was silent for %s, so iris ended it", after).
		WithHint("send the message again, or raise settings.responseTimeout")
}

// lose records that the process is of no more use, and returns the reason.
func (p *process) lose(ctx context.Context, seen error) error {
	err := p.Explain(ctx, seen)
	c := p.c
	c.m.log.Warn().Str("team", c.id.Team).Str("caller", c.id.Caller).Err(err).Msg("process lost")
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	if temporary(err) && ctx.Err() == nil {
		c.recovering = true
		c.setState(Offline, err)
	} else {
		c.setState(Stopping, err)
	}
	return err
}

func (p *process) stop() {
	ctx, cancel := context.WithTimeout(p.life.patient, stopPatience)
	defer cancel()
	p.fail(nil)
	p.session.Close()
	p.Stop(ctx)
	p.watching.Wait()
}
