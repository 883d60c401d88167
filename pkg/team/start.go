package team

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/claude"
)

const maxStarts = 4

const (
	afreshNotice = "Claude's own transcript of this conversation was gone, so it started afresh"
	guestNotice  = "this conversation started afresh, because its caller is a guest and Claude's history held the user's private instructions"
)

// recipe is what a process is started with, apart from its session.
type recipe struct {
	folder  string
	options claude.Options
	prompt  string
}

func (c *conversation) recipe(s Settings) recipe {
	policy := c.m.policy
	own := policy.Choices(c.id)
	return recipe{
		folder: policy.Folder(c.id),
		prompt: policy.Prompt(c.id),
		options: claude.Options{
			MaxBudgetUSD: s.MaxBudgetUSD, AllowedTools: slices.Concat(s.AllowedTools, own.Allowed), DisallowedTools: slices.Concat(s.DisallowedTools, own.Disallowed),
			Flags: s.Flags, Model: own.Model, PermissionMode: own.Mode, Guest: policy.IsGuest(c.id),
		},
	}
}

// digest is the same for any two recipes that start the same Claude, in any folder and
// in any run of iris.
func (r recipe) digest() string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q %q", r.options.Args(), r.prompt)))
}

// runsAs reports whether the process was started with that recipe. Only the runner may
// call it.
func (c *conversation) runsAs(r recipe) bool {
	return c.process.Folder == r.folder && c.process.Recipe == r.digest()
}

// start takes a slot in the pool, and starts a Claude in it.
func (r *runner) start() error {
	c, m := r.c, r.c.m
	if err := m.policy.Allow(r.ctx, c.id, ""); err != nil {
		return err
	}
	if err := c.takeSlot(r.ctx); err != nil {
		return err
	}
	started, err := r.launchWithRetries()
	if err != nil && c.dropPlugin(err) {
		started, err = r.launchWithRetries()
	}
	if err != nil && c.correctSession(err) {
		started, err = r.launchWithRetries()
	}
	if err != nil {
		c.leavePool()
		return err
	}

	m.mu.Lock()
	started.Work = c.process.Work // from what it has said so far
	c.process = started
	if c.wish != wishRun || len(c.wakers) > 0 { // replacing a lost process is no activity
		c.lastActivity = time.Now()
	}
	if r.ctx.Err() == nil {
		c.wish = wishRun
	}
	m.mu.Unlock()
	c.commit()
	c.log().Info().Msg("awake")

	m.mu.Lock()
	defer m.mu.Unlock()
	c.setState(Idle, nil)
	if c.state == Idle {
		c.answerWakers(nil)
	}
	return nil
}

// launchWithRetries tries again at once if the link broke during a launch. A running
// process survives a brief loss of the link, so a wake should too. A host that timed
// out gets no second try.
func (r *runner) launchWithRetries() (process, error) {
	began := time.Now()
	for tries := 1; ; tries++ {
		started, err := r.launch()
		slow := time.Since(began) > r.c.m.policy.Limits().SpawnTimeout/2
		enoughLogins := tries == maxStarts || (errors.Is(err, ErrElsewhere) && r.setback.count > 0)
		if !temporary(err) || enoughLogins || slow || errors.Is(err, context.DeadlineExceeded) || r.ctx.Err() != nil {
			return started, err
		}
	}
}

// launch has the host start a Claude, and greets it.
func (r *runner) launch() (process, error) {
	c, m := r.c, r.c.m
	settings, _ := m.policy.Team(c.id.Team)
	recipe := c.recipe(settings)
	launch := c.launchOf(recipe)

	spawning, cancel := m.withSpawnTimeout(r.ctx)
	defer cancel()
	hosted, err := m.host.Start(spawning, launch)
	if err != nil {
		return process{}, err
	}
	conn := r.newConnection(hosted, launch.Binding)
	conn.claude = Listen(hosted, conn.handlers())
	info, err := Greet(r.ctx, hosted, conn.claude, Greeting{Prompt: recipe.prompt, Guest: recipe.options.Guest, Timeout: settings.InitTimeout})
	if err != nil {
		if r.ctx.Err() == nil {
			err = hosted.Explain(r.ctx, err)
		}
		conn.stop()
		m.mu.Lock()
		defer m.mu.Unlock()
		c.process = process{}
		return process{}, err
	}
	conn.watching.Go(conn.watch)
	return process{
		presence: attached, handle: hosted.Handle(), conn: conn,
		checkpoint: checkpoint{Recipe: recipe.digest(), Folder: recipe.folder, PID: info.PID},
	}, nil
}

// launchOf adds a binding and the conversation's session to a recipe. Claude keeps the
// instructions that it loaded in its transcript, so a guest can't resume a session that
// was ever run for anyone else.
func (c *conversation) launchOf(r recipe) Launch {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	s := &c.session
	o := r.options
	if o.Guest && !s.guestOnly && (s.spoken || s.forkOf != "") {
		c.beginAfresh(guestNotice)
	}
	s.guestOnly = o.Guest
	if s.spoken {
		s.forkOf = ""
	}
	o.SessionID = s.id
	o.Resume = s.spoken
	o.ForkOf = s.forkOf
	o.NoPlugin = c.noPlugin
	o.LongCommands = true // BackgroundTimeout bounds them
	return Launch{Binding: c.newBinding(r.folder), Options: o}
}

// dropPlugin handles a start that failed because managed policy forbids iris's
// plugins, and reports whether that was the cause. A guest's Claude without them is used
// only if the user has no hooks.
func (c *conversation) dropPlugin(err error) bool {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	c.noPlugin = claude.PluginForbidden(err.Error())
	return c.noPlugin
}

// correctSession handles a start that failed because Claude and iris disagree on
// whether the session exists. It corrects iris's record, and reports whether another
// start could work.
func (c *conversation) correctSession(err error) bool {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	switch s := &c.session; {
	case (s.spoken || s.forkOf != "") && claude.NoTranscript(err.Error()):
		c.beginAfresh(afreshNotice)
		c.log().Warn().Msg(afreshNotice)
	case !s.spoken && claude.SessionExists(err.Error()):
		s.spoken = true
	default:
		return false
	}
	return true
}

func (m *Manager) withSpawnTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	limit := m.policy.Limits().SpawnTimeout
	return waits.WithLimit(ctx, limit, slowStart(limit))
}

// slowStart is context.DeadlineExceeded in words for a person.
type slowStart time.Duration

func (d slowStart) Error() string {
	return "no answer within settings.spawnTimeout (" + time.Duration(d).String() + ")"
}

func (slowStart) Unwrap() error { return context.DeadlineExceeded }
